"""Drive `pm.sample` for a model whose only discrete variables are the indicators of trees."""

import logging
import os
from typing import Any

import pymc as pm
from pymc.step_methods.compound import Competence

from custom_steps import OptionalTreeStep
from ptecol.compat import Fit
from ptecol.sampling.curvature import CurvedHMC


def has_only_indicators(model: pm.Model) -> bool:
    discrete = [model.values_to_rvs[value] for value in model.discrete_value_vars]
    return {OptionalTreeStep.competence(rv) for rv in discrete} == {Competence.IDEAL}


def sample_optional(
    model: pm.Model,
    *,
    seed: int,
    tune: int,
    chains: int,
    target_accept: float,
    cores: int | None = None,
    **settings: Any,
) -> Fit:
    start, variables = model.initial_point(seed), model.continuous_value_vars
    hamiltonian = CurvedHMC(
        variables,
        sizes=[start[value.name].size for value in variables],
        tune=tune,
        model=model,
        target_accept=target_accept,
    )
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        return pm.sample(
            model=model,
            step=[hamiltonian, OptionalTreeStep(model=model)],
            tune=tune,
            chains=chains,
            cores=cores or min(chains, os.cpu_count() or 1),
            random_seed=seed,
            compute_convergence_checks=False,
            **settings,
        )
    finally:
        logger.setLevel(level)
