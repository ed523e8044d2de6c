"""Drive `pm.sample` for a model whose only discrete variables are the indicators of trees."""

import pymc as pm
from pymc.step_methods.compound import Competence

from custom_steps import OptionalTreeStep
from ptecol.core.compat import Fit
from ptecol.sampling.job import Job
from ptecol.sampling.nuts import CurvedHMC
from ptecol.sampling.processes import sample_in_processes


def has_only_indicators(model: pm.Model) -> bool:
    discrete = [model.values_to_rvs[value] for value in model.discrete_value_vars]
    return {OptionalTreeStep.competence(rv) for rv in discrete} == {Competence.IDEAL}


def sample_optional(model: pm.Model, job: Job, target_accept: float) -> Fit:
    hamiltonian = CurvedHMC.of(model, model.initial_point(job.seed), job.tune, target_accept)
    return sample_in_processes(model, job, step=[hamiltonian, OptionalTreeStep(model=model)])
