"""Run the step without compiling, and hold its draws against a reference."""

import numpy as np
import pytensor
from scipy import optimize, special, stats

from custom_steps import PolyaGammaStep
from custom_steps.core.tensors import INTERPRETED

# A right sampler fails somewhere in this folder for fewer than one random stream in a thousand.
FAMILY_LEVEL, COMPARISONS, BATCHES = 1e-3, 2000, 40
LIMIT = stats.t.isf(FAMILY_LEVEL / COMPARISONS / 2, BATCHES - 1)
# Batch means give an honest error only if each batch holds several independent draws.
LEAST_EFFECTIVE = 4 * BATCHES
# Still interpreted, but rid of the nodes that do nothing.
SIMPLIFIED = pytensor.compile.Mode("py", "o2")


def start_of(model):
    """Zero for every variable, as transformed."""
    with pytensor.config.change_flags(mode=INTERPRETED):
        shapes = {rv: rv.type.shape for rv in model.free_RVs}
        if any(None in shape for shape in shapes.values()):
            return model.initial_point(0)
    values = model.rvs_to_values
    return {values[rv].name: np.zeros(shape, rv.dtype) for rv, shape in shapes.items()}


def step_of(model, names=None, collapse=None, **options):
    def listed(names):
        return None if names is None else [model[name] for name in names.split()]

    return PolyaGammaStep(
        listed(names),
        collapse=listed(collapse),
        model=model,
        initial_point=start_of(model),
        compile_kwargs={"mode": SIMPLIFIED},
        **options,
    )


def chain_of(step, point, draws=2000, tune=200, seed=1, others=None):
    """Shape (draws, values), in the order of the point. `others` moves the other variables."""
    rng, rows = np.random.default_rng(seed), []
    step.set_rng(rng)
    for k in range(tune + draws):
        if k == tune:
            step.stop_tuning()
        point, _ = step.step(point | (others(point, rng) if others else {}))
        rows.append(np.concatenate(list(point.values()), axis=None))
    return np.array(rows[tune:])


def draws_of(model, names=None, collapse=None, *, hamiltonian=True, **options):
    step = step_of(model, names, collapse, hamiltonian=hamiltonian)
    return chain_of(step, start_of(model), **options)


def binomial(successes, trials, logits):
    """Summed over the last axis."""
    return (successes * logits - trials * np.logaddexp(0, logits)).sum(axis=-1)


def multinomial(counts, logits):
    """Summed over the last two axes."""
    logs = np.where(counts > 0, special.log_softmax(logits, axis=-1), 0)
    return (counts * logs).sum(axis=(-2, -1))


def normal(value, mean=0.0, sigma=1.0):
    return -(((value - mean) / sigma) ** 2) / 2 - np.log(sigma)


class Reference:
    """Weighted points. With `batched` they are random, and so have a Monte Carlo error."""

    def __init__(self, points, log_weights=0.0, batched=True):
        weights = np.exp(log_weights - np.max(log_weights)) * np.ones(len(points))
        self.points, self.weights, self.batched = points, weights / weights.sum(), batched

    def mean(self, values):
        """And the variance of its error."""
        mean = self.weights @ values
        shares = np.array_split(self.weights * (values - mean), BATCHES)
        return mean, self.batched * BATCHES * np.var([each.sum() for each in shares], ddof=1)


def by_quadrature(log_density, *axes):
    """`log_density` takes a column for each axis."""
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    return Reference(points, np.ravel(log_density(*points.T[..., None])), batched=False)


def by_importance(log_density, size, draws=40_000):
    """From a heavy-tailed law around the mode. `log_density` takes rows of values."""
    peak = optimize.minimize(lambda x: -log_density(x[None])[0], np.zeros(size)).x
    steps = 1e-3 * np.eye(size)
    curvature = sum(
        a * b * log_density((peak + a * steps[:, None] + b * steps).reshape(-1, size))
        for a in (-1, 1)
        for b in (-1, 1)
    )
    law = stats.multivariate_t(peak, np.linalg.inv(-curvature.reshape(size, size) / 4e-6), df=5)
    points = law.rvs(draws, random_state=np.random.default_rng(0))
    return Reference(points, log_density(points) - law.logpdf(points))


def disagreements(draws, reference):
    """The means and covariances that lie further from the reference than chance allows."""
    centre = reference.weights @ reference.points
    ours, theirs = draws - centre, reference.points - centre
    size, found = len(centre), {}
    for columns in [[k] for k in range(size)] + [[k, j] for k in range(size) for j in {k, 0}]:
        series = ours[:, columns].prod(axis=1)
        mean, error = reference.mean(theirs[:, columns].prod(axis=1))
        variance = series.reshape(BATCHES, -1).mean(axis=1).var(ddof=1) / BATCHES
        distance = (series.mean() - mean) / np.sqrt(variance + error + 1e-24)
        if not abs(distance) < LIMIT:
            found[tuple(columns)] = f"{distance:+.1f} standard errors"
        else:
            assert series.var() >= LEAST_EFFECTIVE * variance, f"{columns} mixes too slowly."
    return found
