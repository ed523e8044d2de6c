"""Small simulated studies that many tests share, since each new model has to be compiled."""

import numpy as np
import pandas as pd
import pymc as pm

import ptecol
from ptecol import simulate, trees

AWKWARD_LABELS = ["$x_$", "<script>"]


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
