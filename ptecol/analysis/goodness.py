"""Posterior predictive goodness of fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptecol.arguments import whole
from ptecol.compat import Fit, groups_of
from ptecol.discrepancy import CHECK_LEVEL, Discrepancy
from ptecol.draws import as_one_chain
from ptecol.records import survey_models


def check(idata: Fit, *, max_draws: int = 1000, random_seed: Any = 0) -> pd.DataFrame:
    """Compare the data with surveys simulated from the fitted model.

    Parameters
    ----------
    idata
        A fit.
    max_draws : int
        How many posterior draws to simulate from, at most.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    DataFrame
        One row per test. `observed` and `replicated` are the mean misfit of the data and of the
        simulations. `p_value` is the share of simulations that fit worse than the data. Below
        `level`, `fits` is False, and `meaning` says what is amiss. The tests of a survey share a
        level of 0.05 equally, so that a true model fails any of them in 5% of surveys at most.
    """
    return tabulate(discrepancies(idata, whole("max_draws", max_draws), random_seed))


def discrepancies(idata: Fit, draws: int = 1000, random_seed: Any = 0) -> list[Discrepancy]:
    """The draws behind `check`."""
    posterior = as_one_chain(groups_of(idata)["posterior"], draws)
    rng = np.random.default_rng(random_seed)
    found = []
    for survey in survey_models(idata):
        # Without any misfit, the survey is too short for the test.
        made = survey.discrepancies(posterior, rng)
        tests = [test for test in made if test.observed.any() or test.replicated.any()]
        found += [
            replace(test, name=survey.prefix + test.name, level=CHECK_LEVEL / len(tests))
            for test in tests
        ]
    return found


def tabulate(found: list[Discrepancy]) -> pd.DataFrame:
    rows = [
        (x.observed.mean(), x.replicated.mean(), x.p_value, x.level, x.fits, x.meaning)
        for x in found
    ]
    columns = ["observed", "replicated", "p_value", "level", "fits", "meaning"]
    return pd.DataFrame(rows, pd.Index([test.name for test in found], name="test"), columns)
