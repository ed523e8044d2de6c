"""A small model for each way in which `fit` runs its chains, and for each step that tunes."""

import numpy as np
import pymc as pm

import custom_steps
import ptecol
from ptecol import simulate
from tests import examples


def grid():
    return ptecol.cjs(simulate.cjs(300, 6, random_seed=1)[0], latents="sampled")


def point_process():
    survey = simulate.softcore_scr((5, 5), 10, baseline=0.2, random_seed=1)[0]
    return ptecol.softcore_scr(survey, buffer=6)


def optional_tree():
    counts = simulate.long_series_counts(60, years=[2011, 2012], random_seed=1)[0]
    return ptecol.long_series_counts(counts, periods=(4, 2))


def pymc_steps():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean") + pm.Poisson("shift", 2), observed=[2.0, 3.5])
    return model


def polya_gamma():
    with pm.Model() as model:
        spread = custom_steps.mark_collapsed(pm.HalfNormal("spread"))
        effects = custom_steps.Coefficients("effects", 0, spread, shape=3)
        pm.Binomial("seen", 20, logit_p=effects, observed=np.array([3, 9, 14]))
    return model


def with_a_users_variable(build):
    """PyMC then runs the family's step beside its own."""

    def extended():
        with build() as model:
            pm.Poisson("unrelated", 3)
        return model

    return extended


IN_THREADS = {
    "grid": grid,
    "mixture": examples.mixture_jolly_seber,
    "random mixture": examples.temporary_emigration,
    "hddp": examples.hddp_mixture,
}
BY_PYMC = {
    "nuts": examples.cjs,
    "pymc's steps": pymc_steps,
    "point process": point_process,
    "optional tree": optional_tree,
    "polya-gamma": with_a_users_variable(polya_gamma),
    "changepoints": lambda: ptecol.temporary_emigration(examples.visitors()[0], latents="sampled"),
    **{f"{name} step": with_a_users_variable(build) for name, build in IN_THREADS.items()},
}
