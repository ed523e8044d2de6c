"""Run a grid's sampler, and hold its draws against an exact posterior."""

import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import stats

from custom_steps import LatentGridStep
from custom_steps.core.tensors import INTERPRETED

# A right sampler fails somewhere in this folder for fewer than one random stream in a thousand.
FAMILY_LEVEL, COMPARISONS, BATCHES = 1e-3, 1000, 80
LIMIT = stats.t.isf(FAMILY_LEVEL / COMPARISONS / 2, BATCHES - 1)
# Batch means give an honest error only if each batch holds several independent draws.
LEAST_EFFECTIVE = 5 * BATCHES


def start_of(model):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return model.initial_point(0)


def sampler_of(model):
    (sampler,) = LatentGridStep(model=model, initial_point=start_of(model)).samplers
    return sampler


def names(variables):
    return {variable.name for variable in variables}


def positions_of(sampler, draws, sweeps, tune=True):
    rng = np.random.default_rng(1)
    state = sampler.init(sampler.match_intensities(sampler.start))
    for _ in range(300):  # Some moves need the history of many draws of tuning.
        sampler.sweep(state, rng, tune=tune, sweeps=4)
    positions = np.empty((draws, len(state.position)))
    for position in positions:
        sampler.sweep(state, rng, sweeps=sweeps)
        position[:] = state.position
    return positions


def draws_of(sampler, draws=6400, sweeps=4, tune=True):
    """By name. No transform may depend on another variable: `flat.constrain` is for those."""
    positions, model, found = positions_of(sampler, draws, sweeps, tune), sampler.flat.model, {}
    for rv, place in sampler.flat.places.items():
        values, transform = positions[:, place], model.rvs_to_transforms[rv]
        if transform is not None and rv not in sampler.conjugate:
            values = transform.backward(pt.constant(values), *rv.owner.inputs)
            values = values.eval(mode=INTERPRETED)
        found[rv.name] = values
    return found


def _columns(values, keys):
    return {
        f"{key}{list(index) or ''}": values[key][(slice(None), *index)]
        for key in keys
        for index in np.ndindex(values[key].shape[1:])
    }


def _statistics(draws, exact):
    """Each one's name, its series in the chain, and its exact mean with the error of that."""
    found, wanted = _columns(draws, exact.values), _columns(exact.values, exact.values)
    centres = {name: exact.mean(values)[0] for name, values in wanted.items()}
    for name in wanted:
        yield name, found[name], *exact.mean(wanted[name])
        series, values = ((x[name] - centres[name]) ** 2 for x in (found, wanted))
        yield f"variance of {name}", series, *exact.mean(values)
    if len(wanted) <= 4:
        for a, b in itertools.combinations(wanted, 2):
            series, values = ((x[a] - centres[a]) * (x[b] - centres[b]) for x in (found, wanted))
            yield f"{a} with {b}", series, *exact.mean(values)
    for name, mean in exact.means.items():
        yield name, draws[name], mean, 0.0
    if exact.states is not None:
        states = draws["classes"]
        for c, mean in enumerate(exact.chances @ exact.states):
            yield f"class {c}", states[:, c], mean, 0.0
        # States in order of probability, in bins that are each visited often.
        order = np.argsort(-exact.chances)
        bins = ((exact.chances[order].cumsum() - exact.chances[order]) * 25).astype(int).clip(0, 23)
        bin_of = dict(zip(map(tuple, exact.states[order].tolist()), bins.tolist(), strict=True))
        visited = np.array([bin_of.get(state, 23) for state in map(tuple, states.tolist())])
        for k in np.unique(bins):
            yield f"states {k}", visited == k, exact.chances[order][bins == k].sum(), 0.0


def disagreements(draws, exact):
    """What lies further from the posterior than chance allows, in standard errors."""
    found = {}
    for name, series, mean, error in _statistics(draws, exact):
        batches = series.reshape(BATCHES, -1).mean(axis=1)
        variance = batches.var(ddof=1) / BATCHES
        distance = (batches.mean() - mean) / max(np.sqrt(variance + error**2), 1e-9)
        if not abs(distance) < LIMIT:
            found[name] = f"{batches.mean():.4g} for {mean:.4g}, {distance:+.1f} standard errors"
        else:
            assert series.var() >= LEAST_EFFECTIVE * variance, f"{name} mixes too slowly to judge."
    return found
