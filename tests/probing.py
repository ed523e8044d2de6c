"""Look inside a model without compiling it, and compare draws within their errors."""

import warnings
from dataclasses import dataclass

import arviz as az
import numpy as np
import xarray as xr
from scipy import stats

import ptecol
from ptecol.families.survey_model import attached_to

MODE = "FAST_COMPILE"


def random_point(model, seed=0):
    rng = np.random.default_rng(seed)
    start = model.initial_point()
    return {
        name: value + rng.uniform(-1, 1, np.shape(value)) if value.dtype.kind == "f" else value
        for name, value in start.items()
    }


@dataclass
class Probe:
    """A model at one random point."""

    values: xr.Dataset
    log_likelihood: float
    pointwise: np.ndarray

    def __call__(self, name, **labels):
        return self.values[name].sel(labels).to_numpy()


def probe(model, seed=0, *, pointwise=True, held=None):
    """`pointwise` needs a model whose variables hold all that its units depend on.

    `held` gives some of the point's values.
    """
    named = model.free_RVs + model.deterministics
    outputs = [model.observedlogp, *model.replace_rvs_by_values(named)]
    function = model.compile_fn(
        outputs, inputs=model.value_vars, mode=MODE, on_unused_input="ignore"
    )
    log_likelihood, *found = function(random_point(model, seed) | (held or {}))
    values = xr.Dataset(
        {
            variable.name: (model.named_vars_to_dims.get(variable.name, ()), value)
            for variable, value in zip(named, found, strict=True)
        },
        {dim: list(labels) for dim, labels in model.coords.items()},
    )
    if not pointwise:
        return Probe(values, float(log_likelihood), np.empty(0))
    (survey,) = attached_to(model)
    by_unit = survey.log_likelihood(repeated(values, 1), slice(None))[0, survey.units().distinct]
    return Probe(values, float(log_likelihood), by_unit)


def repeated(values, draws):
    """A posterior that holds one point."""
    return values.expand_dims(chain=[0], draw=range(draws))


def assert_gradient_matches_differences(model, mode=MODE):
    point = random_point(model, seed=1)
    continuous = [rv for rv in model.free_RVs if rv.dtype.startswith("float")]
    logp, gradient = (
        model.compile_logp(mode=mode),
        model.compile_dlogp(continuous, mode=mode)(point),
    )
    step, differences = 1e-5, []
    for name in (model.rvs_to_values[rv].name for rv in continuous):
        value = point[name]
        for index in np.ndindex(np.shape(value)):
            shift = np.zeros(np.shape(value))
            shift[index] = step
            up, down = (logp(point | {name: value + sign * shift}) for sign in (1, -1))
            differences.append((up - down) / (2 * step))
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)


def standard_errors_from(draws, expected, error=0.0):
    """How far a posterior mean lies from `expected`, which may have its own `error`."""
    mcse = float(az.mcse(draws.to_dataset(name="x"))["x"])
    return abs(float(draws.mean()) - expected) / np.hypot(mcse, error)


def quiet_fit(model, **keywords):
    """For a test that judges convergence, and the priors' part, for itself."""
    with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
        return ptecol.fit(model, **{"random_seed": 1, "progressbar": False, **keywords})


def mean_and_error(draws):
    """For each value of a posterior variable: its mean, and the Monte Carlo error of that."""
    error = az.mcse(draws.astype(float).to_dataset(name="x"))["x"].fillna(0)
    return draws.mean(("chain", "draw")).to_numpy().ravel(), error.to_numpy().ravel()


def weighted_mean_and_error(draws, weights):
    """The same from importance sampling, with the draws along the first axis."""
    draws, weights = draws.reshape(len(weights), -1), weights / weights.sum()
    mean = weights @ draws
    return mean, np.sqrt(weights**2 @ (draws - mean) ** 2)


def disagreements(ours, theirs, level=1e-4):
    """The names whose (means, errors) differ, in tests with this level for all of them together."""
    limit = stats.norm.isf(level / 2 / sum(len(mean) for mean, _ in ours.values()))
    return [
        name
        for name, (mean, error) in ours.items()
        if (abs(mean - theirs[name][0]) > limit * np.hypot(error, theirs[name][1]) + 1e-9).any()
    ]


def assert_matches(idata, draws, weights):
    """A fit's means are those of importance sampling."""
    ours = {name: mean_and_error(idata.posterior[name]) for name in draws}
    theirs = {name: weighted_mean_and_error(values, weights) for name, values in draws.items()}
    assert disagreements(ours, theirs) == []


def assert_covers(posterior, truth, names, level=1e-3):
    """Every true value lies within its interval, at this level for all of them together."""
    tail = level / 2 / sum(np.size(truth[name]) for name in names)
    for name in names:
        draws = posterior[name].stack(sample=("chain", "draw"))
        mean, spread = draws.mean("sample"), draws.std("sample")
        # Such a tail is beyond the draws' own quantiles. Half an animal allows for whole numbers.
        allowed = stats.norm.isf(tail) * spread + 0.5 * (draws.dtype.kind == "i")
        assert (abs(truth[name] - mean) <= allowed).all(), name
