"""Small simulated studies that many tests share, since each new model has to be compiled."""

import numpy as np
import pandas as pd
import pymc as pm

import ptecol
from ptecol import elicit, simulate, trees

AWKWARD_LABELS = ["$x_$", "<script>"]
# These are slow to sample, and their tests need no converged chains.
BRIEF = (
    "open_counts",
    "captures_and_counts",
    "resightings_and_counts",
    "ring_recovery",
    "residency_mixture",
    "temporary_emigration",
)
MIXTURES = ("mixture_jolly_seber", "residency_mixture")


def cjs():
    return ptecol.cjs(simulate.cjs(300, 6, random_seed=1)[0])


def marked_last():
    """Animals first caught on the last occasion say nothing of any parameter."""
    return ptecol.cjs(simulate.jolly_seber(400, 6, random_seed=1)[0])


def jolly_seber():
    dates = pd.to_datetime(["2021-04-05", "2021-04-12", "2021-04-26", "2021-05-03", "2021-05-10"])
    groups = [
        simulate.jolly_seber(size, times=dates, time_unit="week", survival=0.8, random_seed=size)[0]
        for size in (300, 500)
    ]
    histories = ptecol.Histories(
        np.vstack([group.captures for group in groups]),
        covariates={"group": np.repeat(AWKWARD_LABELS, [group.n_animals for group in groups])},
        times=dates,
        time_unit="week",
    )
    return ptecol.jolly_seber(histories, survival="time")


def robust_tree():
    histories, _ = simulate.jolly_seber(300, secondaries=[2, 3, 2, 2], loss=0.03, random_seed=2)
    return ptecol.jolly_seber(histories, tree=trees.EntryExit(trees.Uniform(), trees.Replicate()))


def batch_mark():
    return ptecol.batch_mark(simulate.batch_mark(1000, 6, removal=0.1, random_seed=3)[0])


def removal():
    series = [simulate.removal(size, random_seed=size)[0].counts for size in (200, 400)]
    return ptecol.removal(ptecol.Counts(series, series=["upper", "lower"]))


def two_surveys():
    histories, _ = simulate.cjs(300, 6, survival=0.7, random_seed=4)
    batches, _ = simulate.batch_mark(800, 5, survival=0.7, random_seed=5)
    with pm.Model() as model:
        survival = pm.Beta("survival", 1, 1)
        ptecol.cjs(histories, survival=survival, name="ringed")
        ptecol.batch_mark(batches, survival=survival, name="dyed")
    return model


def open_counts():
    dates = pd.date_range("2024-05-06", periods=6, freq="14D")
    counts = ptecol.Counts([1, 13, 27, np.nan, 6, 0], times=dates, time_unit="week")
    return ptecol.open_counts(
        counts,
        arrival_curve=elicit.timing("2024-05-05", "2024-06-10", counts),
        priors={"capture": elicit.probability(0.2, 0.45), "intensity": elicit.size(40, 250)},
    )


def captures_and_counts():
    surveys, _ = simulate.captures_and_counts(100, 4, capture=0.5, random_seed=1)
    return ptecol.captures_and_counts(*surveys)


def resightings_and_counts():
    surveys, _ = simulate.resightings_and_counts(occasions=4, random_seed=1)
    return ptecol.resightings_and_counts(*surveys, counted_by="camera")


def ring_recovery():
    recoveries, _ = simulate.ring_recovery(times=range(2001, 2007), random_seed=1)
    return ptecol.ring_recovery(recoveries, max_age=2)


def mixture_jolly_seber():
    histories, _ = simulate.mixture_jolly_seber(400, secondaries=[3] * 4, random_seed=1)
    return ptecol.mixture_jolly_seber(histories)


def residency_mixture():
    return ptecol.residency_mixture(simulate.residency_mixture(occasions=20, random_seed=1)[0])


def temporary_emigration():
    return ptecol.temporary_emigration(visitors()[0])


def visitors():
    rates = {"arrival": (0.02, 0.3), "departure": (0.1, 0.7), "capture": (0.85, 0.5)}
    return simulate.temporary_emigration(200, 30, closed=[7, 8], random_seed=1, **rates)


def hddp_mixture():
    return ptecol.hddp_mixture(ringing(), timing="~ x", capture="~ net")


def ringing():
    """Dated visits that tie and are out of order, a missing season, and a site without birds."""
    survey, _ = simulate.hddp_mixture(3, 4, 7, intensity=40, scatter=4, random_seed=1)
    visits, captures = survey.visits, survey.captures
    start = pd.to_datetime(visits["year"].astype(str) + "-04-01")
    visits["time"] = start + pd.to_timedelta((7 * visits["time"]).round(), "D")
    visits["net"] = 100 + 20 * np.cos(np.arange(len(visits)))
    tables = [captures.query("site != '3'"), visits]
    tables = [table.query("site != '1' or year != 2002") for table in tables]
    return ptecol.SiteCaptures(*tables, year_covariates=survey.year_covariates)
