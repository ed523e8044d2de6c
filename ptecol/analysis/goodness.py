"""Posterior predictive goodness of fit."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import bdtrc

from ptecol.core.arguments import as_integer
from ptecol.core.fits import Fit, as_one_chain, groups_of
from ptecol.families.survey_model import CHECK_LEVEL, Discrepancy, SurveyModel
from ptecol.storage.records import GROUP, survey_models

Seed = int | np.random.Generator | None
DRAWS = 1000
# So many draws decide that a fit passes, if a test that would fail had this chance of looking so.
FEW_DRAWS, MISS_RATE = 100, 1e-3
# The attribute of a fit's record that keeps its verdicts.
VERDICTS = "checks"


class Verdict(NamedTuple):
    """The result of one test, as a fit keeps it."""

    name: str
    meaning: str
    p_value: float
    fits: bool


def check(idata: Fit, *, max_draws: int = DRAWS, random_seed: Seed = 0) -> pd.DataFrame:
    """Compare the data with surveys simulated from the fitted model.

    `fit` runs these tests too, and warns of each that fails.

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
        A survey that cannot be simulated has one row, whose `fits` is missing.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> passes = ptecol.check(fit)["fits"].all()
    """
    table = tabulate(discrepancies(idata, as_integer("max_draws", max_draws), random_seed))
    for survey in survey_models(idata):
        if reason := survey.why_untestable():
            table.loc[survey.prefix + "all tests", "meaning"] = f"not testable: {reason}"
            table = table.astype({"fits": "boolean"})
    return table


def discrepancies(idata: Fit, draws: int = DRAWS, random_seed: Seed = 0) -> list[Discrepancy]:
    """The draws behind `check`."""
    return _discrepancies(groups_of(idata)["posterior"], survey_models(idata), draws, random_seed)


def tabulate(found: list[Discrepancy]) -> pd.DataFrame:
    meanings = ("no sign that " * x.fits + x.meaning for x in found)
    rows = [
        (x.observed.mean(), x.replicated.mean(), x.p_value, x.level, x.fits, meaning)
        for x, meaning in zip(found, meanings, strict=True)
    ]
    columns = ["observed", "replicated", "p_value", "level", "fits", "meaning"]
    return pd.DataFrame(rows, pd.Index([test.name for test in found], name="test"), columns)


def judge(posterior: xr.Dataset, surveys: Sequence[SurveyModel]) -> list[Verdict]:
    """The verdicts of `check`, at a tenth of its cost where every test is clearly passed."""
    tests = _discrepancies(posterior, surveys, FEW_DRAWS, 0)
    if not all(map(_is_clear, tests)):
        tests = _discrepancies(posterior, surveys, DRAWS, 0)
    return [Verdict(x.name, x.meaning, x.p_value, x.fits) for x in tests]


def verdicts(idata: Fit) -> list[Verdict]:
    """Those that the fit keeps. A fit that was saved without any is judged now."""
    groups = groups_of(idata)
    if VERDICTS not in groups[GROUP].attrs:
        return judge(groups["posterior"], survey_models(idata))
    return [Verdict(*each) for each in json.loads(groups[GROUP].attrs[VERDICTS])]


def passes_checks(idata: Fit) -> bool | None:
    """Whether a fit passes every test of `check`, if it has any."""
    found = verdicts(idata) if GROUP in groups_of(idata) else []
    return all(each.fits for each in found) if found else None


def _is_clear(test: Discrepancy) -> bool:
    worse = int(test.p_value * len(test.observed))
    return worse > 0 and bdtrc(worse - 1, len(test.observed), test.level) < MISS_RATE


def _discrepancies(
    posterior: xr.Dataset, surveys: Sequence[SurveyModel], draws: int, random_seed: Seed
) -> list[Discrepancy]:
    posterior, rng, found = as_one_chain(posterior, draws), np.random.default_rng(random_seed), []
    for survey in (each for each in surveys if not each.why_untestable()):
        # Without any misfit, the survey is too short for the test.
        made = survey.discrepancies(posterior, rng)
        tests = [test for test in made if test.observed.any() or test.replicated.any()]
        found += [
            replace(test, name=survey.prefix + test.name, level=CHECK_LEVEL / len(tests))
            for test in tests
        ]
    return found
