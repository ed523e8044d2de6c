"""Fits of many series that cost no sampling: points scattered about a model's start."""

import functools

import numpy as np
import pandas as pd

import ptecol
from ptecol import simulate, trees
from ptecol.core.fits import fit_from, groups_of
from ptecol.sampling.traces import as_draws
from tests.probing import MODE

CHAINS, DRAWS = 2, 20
SITES = ["fen", "$x_$", "<b>"]
# Weeks 0, 1, 3, 4, 6 and 10 of the survey.
VISITS = pd.Timestamp("2021-05-03") + pd.to_timedelta([0, 1, 3, 4, 6, 10], "W")


def scattered(model):
    named, rng = model.free_RVs + model.deterministics, np.random.default_rng(0)
    function = model.compile_fn(
        model.replace_rvs_by_values(named),
        inputs=model.value_vars,
        mode=MODE,
        on_unused_input="ignore",
    )
    start = model.initial_point(0)

    def moved(value):
        if value.dtype.kind == "f":
            return value + rng.uniform(-0.5, 0.5, value.shape)
        return (rng.random(value.shape) < 0.3).astype(value.dtype)

    points = [function({k: moved(x) for k, x in start.items()}) for _ in range(CHAINS * DRAWS)]
    values = {
        variable.name: np.reshape(found, (CHAINS, DRAWS, *np.shape(found[0])))
        for variable, found in zip(named, zip(*points, strict=True), strict=True)
    }
    return ptecol.complete(fit_from({"posterior": as_draws(model, values)}), model)


@functools.cache
def sites():
    """Unequal intervals, in weeks. The last site is visited from week 1 to week 6."""
    rows = [[1, 6, 12, 9, 4, 0], [0, 2, 7, 15, 11, 3], [np.nan, 3, 8, np.nan, 5, np.nan]]
    counts = ptecol.Counts(rows, series=SITES, times=VISITS, time_unit="week")
    return scattered(ptecol.hierarchical_counts(counts))


@functools.cache
def years():
    """Two years from July, of which the first has a 29 February. Visits are August to May."""
    dates = [
        pd.date_range(f"{year}-08-01", f"{year + 1}-05-31", freq="14D") for year in (2019, 2020)
    ]
    times = dates[0].append(dates[1])
    counts = ptecol.Counts(np.random.default_rng(1).poisson(3, len(times)), times=times)
    return scattered(
        ptecol.long_series_counts(counts, periods=(4, 2, 2), stop=0.2, year_start="07-01")
    )


@functools.cache
def groups():
    """Several strata in each group, since capture depends on another covariate."""
    histories, _ = simulate.jolly_seber(80, 4, random_seed=1)
    index = np.arange(len(histories.captures))
    covariates = {
        "group": np.where(index % 2, "east", "west"),
        "sex": np.where(index % 3, "f", "m"),
    }
    histories = ptecol.Histories(histories.captures, covariates=covariates)
    return scattered(ptecol.jolly_seber(histories, tree=trees.Hierarchy(), capture="~ sex"))


def planted(idata, **variables):
    """A copy in which each variable has the given draws, of shape (draws or 1, values)."""
    posterior = groups_of(idata)["posterior"].copy()
    for name, values in variables.items():
        old = posterior[name]
        draws = np.broadcast_to(values, (CHAINS * DRAWS, old.shape[-1]))
        posterior[name] = (old.dims, draws.reshape(old.shape))
    return fit_from({**groups_of(idata), "posterior": posterior})


def repeat(*runs):
    """Draws from pairs of a number of draws and their values."""
    return np.repeat([values for _, values in runs], [count for count, _ in runs], axis=0)
