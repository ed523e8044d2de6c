"""A variable whose density is known only up to a constant that depends on its parameters."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from custom_steps.core.tensors import dist_params, joint_variable, tag_ancestors, with_static_shape
from custom_steps.mcmc.adapter import register
from custom_steps.mcmc.flat_model import sources
from custom_steps.mcmc.guard import Unnormalised
from custom_steps.samplers.intractable.law import Law, Method, UsersLaw


def Intractable(
    name: str,
    *parameters: Any,
    log_density: Callable[..., float],
    observed: Any,
    simulate: Callable[..., Any] | None = None,
    simulate_exactly: Callable[..., Any] | None = None,
    method: str = "mcmh",
    samples: int | None = None,
) -> Any:
    """Observe a value whose density lacks its normalising constant.

    ``pm.sample()`` gives the variables behind the parameters to `MCMHStep`. The three functions
    take and give NumPy values.

    Parameters
    ----------
    name : str
    *parameters : numbers, arrays or tensors
    log_density : function
        ``log_density(value, *parameters)``, less any term that does not depend on the value.
    observed : array
    simulate : function, optional
        ``simulate(rng, value, *parameters)`` runs a Markov chain on from a value, for long enough
        that the one which it returns is nearly independent of that.
    simulate_exactly : function, optional
        ``simulate_exactly(rng, *parameters)`` gives an exact, independent draw.
    method : {"mcmh", "double", "exchange"}
        Exchange is exact, and needs `simulate_exactly`. Double Metropolis–Hastings is exchange
        with the last value of a short chain, and is as exact as that is. MCMH weighs many values.
    samples : int, optional
        How many values to simulate at a time: by default 100 for MCMH, and 3 for double.
    """
    if simulate is None and simulate_exactly is None:
        raise ValueError("Intractable needs a simulator: give simulate= or simulate_exactly=.")
    observed = np.array(observed)
    if observed.dtype.kind not in "biuf" or not np.isfinite(observed).all():
        raise ValueError("observed must be finite numbers.")
    observed = observed.astype(float if observed.dtype.kind == "f" else np.int64)
    chosen = Method(UsersLaw(log_density, simulate, simulate_exactly), method, samples)
    return add_variable(name, chosen, parameters, observed, observed=observed)


def add_variable(
    name: str, method: Method, parameters: Sequence[Any], start: np.ndarray, **options: Any
) -> Any:
    model, parameters = pm.modelcontext(None), [with_static_shape(each) for each in parameters]
    behind = sources(model, parameters)
    if odd := [rv for rv in behind if not rv.dtype.startswith("float") or method_of(rv)]:
        raise ValueError(
            f"The parameters of {name} depend on {odd[0].name}, but MCMHStep can sample only "
            "continuous variables with ordinary densities."
        )
    logp, random = (partial(function, method.law) for function in (_logp, _random))
    variable = joint_variable(
        name, parameters, start, logp, random, class_name="Intractable", **options
    )
    # Each CustomDist has a class of its own, which unlike a tag survives changes to the model.
    type(variable.owner.op).intractable_method = method
    tag_ancestors(parameters, "mcmh_model")
    register("mcmh", variable)
    return variable


def method_of(variable: Any) -> Method | None:
    return getattr(variable.owner.op, "intractable_method", None)


def parameters_of(variable: Any) -> list[Any]:
    """Of a `joint_variable`, without its start."""
    return dist_params(variable)[:-1]


def _logp(law: Law, value: Any, *parameters: Any) -> Any:
    return Unnormalised(law)(value, *parameters[:-1])


def _random(law: Law, *parameters: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
    return law.draw(parameters[-1], [np.asarray(each) for each in parameters[:-1]], rng)
