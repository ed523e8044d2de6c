"""Look inside a model without compiling or sampling it."""

from dataclasses import dataclass

import arviz as az
import numpy as np
import xarray as xr

from ptecol.survey_model import attached_to

MODE = "FAST_COMPILE"


def random_point(model, seed=0):
    rng = np.random.default_rng(seed)
    start = model.initial_point()
    return {name: value + rng.uniform(-1, 1, np.shape(value)) for name, value in start.items()}


@dataclass
class Probe:
    """A model at one random point."""

    values: xr.Dataset
    log_likelihood: float
    pointwise: np.ndarray

    def __call__(self, name, **labels):
        return self.values[name].sel(labels).to_numpy()


def probe(model, seed=0):
    named = model.free_RVs + model.deterministics
    outputs = [model.observedlogp, *model.replace_rvs_by_values(named)]
    function = model.compile_fn(
        outputs, inputs=model.value_vars, mode=MODE, on_unused_input="ignore"
    )
    log_likelihood, *found = function(random_point(model, seed))
    values = xr.Dataset(
        {
            variable.name: (model.named_vars_to_dims.get(variable.name, ()), value)
            for variable, value in zip(named, found, strict=True)
        },
        {dim: list(labels) for dim, labels in model.coords.items()},
    )
    (survey,) = attached_to(model)
    pointwise = survey.log_likelihood(repeated(values, 1), slice(None))[0, survey.units().distinct]
    return Probe(values, float(log_likelihood), pointwise)


def repeated(values, draws):
    """A posterior that holds one point."""
    return values.expand_dims(chain=[0], draw=range(draws))


def assert_gradient_matches_differences(model, mode=MODE):
    point = random_point(model, seed=1)
    logp, gradient = model.compile_logp(mode=mode), model.compile_dlogp(mode=mode)(point)
    step, differences = 1e-5, []
    for name, value in point.items():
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
