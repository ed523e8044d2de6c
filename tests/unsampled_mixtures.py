"""Fits of mixtures that cost no sampling, on a survey that has every awkward feature."""

import functools

import numpy as np
import pandas as pd
import pymc as pm

import ptecol
from ptecol import simulate
from tests.unsampled import scattered

SECONDARIES = [2, 3, 2, 2, 2]
# The second primary period runs over the New Year. The eighth occasion is not sampled.
DATES = pd.to_datetime(
    [
        *("2018-06-01", "2018-06-02", "2018-12-30", "2018-12-31", "2019-01-01", "2019-06-01"),
        *("2019-06-02", "2019-12-01", "2019-12-02", "2020-06-01", "2020-06-02"),
    ]
)
SEASONS = np.repeat(["summer", "winter", "summer", "winter", "summer"], SECONDARIES)
BOATS = np.repeat(["old", "new"], [3, 8])


@functools.cache
def survey():
    """Rows have ids, and frequencies of 0, 1, 2 and 3 in turn."""
    capture = np.where(np.arange(len(DATES)) == 7, np.nan, 0.4)[None]
    drawn, _ = simulate.mixture_jolly_seber(
        50, secondaries=SECONDARIES, capture=capture, loss=0.05, random_seed=1
    )
    rows = np.arange(len(drawn.captures))
    return ptecol.Histories(
        drawn.captures,
        freq=rows % 4,
        lost=drawn.lost,
        ids=[f"fin {row}" for row in rows],
        times=DATES,
        time_unit="year",
        secondaries=SECONDARIES,
        occasion_covariates={"season": SEASONS, "boat": BOATS},
    )


@functools.cache
def mixture(components):
    keywords = {"capture": "constant"} if components == 1 else {"survival": "time*component"}
    return scattered(ptecol.mixture_jolly_seber(survey(), components=components, **keywords))


@functools.cache
def two_mixtures():
    """The second has components of its own, and so its own dimension for them."""
    with pm.Model() as model:
        ptecol.mixture_jolly_seber(survey(), name="bay")
        ptecol.residency_mixture(survey(), name="reef")
    return scattered(model)
