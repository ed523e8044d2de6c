"""Drive `pm.sample` for a model whose only discrete variables are the indicators of trees."""

from typing import Any

import pymc as pm
from pymc.step_methods.compound import Competence

from custom_steps import OptionalTreeStep
from ptecol.compat import Fit
from ptecol.sampling.curvature import CurvedHMC
from ptecol.sampling.processes import sample_in_processes


def has_only_indicators(model: pm.Model) -> bool:
    discrete = [model.values_to_rvs[value] for value in model.discrete_value_vars]
    return {OptionalTreeStep.competence(rv) for rv in discrete} == {Competence.IDEAL}


def sample_optional(
    model: pm.Model, *, seed: int, tune: int, target_accept: float, **settings: Any
) -> Fit:
    start, variables = model.initial_point(seed), model.continuous_value_vars
    hamiltonian = CurvedHMC(
        variables,
        sizes=[start[value.name].size for value in variables],
        tune=tune,
        model=model,
        target_accept=target_accept,
    )
    steps = [hamiltonian, OptionalTreeStep(model=model)]
    return sample_in_processes(model, seed=seed, step=steps, tune=tune, **settings)
