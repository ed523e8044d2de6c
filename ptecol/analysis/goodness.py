"""Posterior predictive goodness of fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ptecol.compat import Fit, groups_of
from ptecol.draws import as_one_chain
from ptecol.records import survey_models
from ptecol.survey_model import Discrepancy

LEVEL = 0.05


def check(idata: Fit, *, draws: int = 1000, random_seed: Any = 0) -> pd.DataFrame:
    """Compare the data with surveys simulated from the fitted model.

    Parameters
    ----------
    idata
        A fit.
    draws : int
        How many posterior draws to simulate from, at most.
    random_seed : int or numpy.random.Generator

    Returns
    -------
    DataFrame
        One row per test. `observed` and `replicated` are the mean misfit of the data and of the
        simulations. `p_value` is the share of simulations that fit worse than the data. Below
        0.05, `fits` is False, and `meaning` says what is amiss.
    """
    return tabulate(discrepancies(idata, draws, random_seed))


def discrepancies(idata: Fit, draws: int = 1000, random_seed: Any = 0) -> list[Discrepancy]:
    """The draws behind `check`."""
    posterior = as_one_chain(groups_of(idata)["posterior"], draws)
    rng = np.random.default_rng(random_seed)
    return [
        replace(found, name=survey.prefix + found.name)
        for survey in survey_models(idata)
        for found in survey.discrepancies(posterior, rng)
        if found.observed.any() or found.replicated.any()  # Else the survey is too short for it.
    ]


def tabulate(found: list[Discrepancy]) -> pd.DataFrame:
    rows = [
        (
            test.observed.mean(),
            test.replicated.mean(),
            test.p_value,
            test.p_value >= LEVEL,
            test.meaning,
        )
        for test in found
    ]
    columns = ["observed", "replicated", "p_value", "fits", "meaning"]
    return pd.DataFrame(rows, pd.Index([test.name for test in found], name="test"), columns)
