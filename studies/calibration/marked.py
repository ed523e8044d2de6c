"""The grid's models of marked and removed animals."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

import ptecol
from ptecol import simulate, trees
from studies.calibration.case import DESIGN, RATES, SIZE, Case, population, rates

TREE = trees.EntryExit(
    trees.Forward(trees.Laplace(1, 2), 20), trees.Forward(trees.Normal(4, 2), 20)
)


def cjs(random_seed: Generator) -> Any:
    return simulate.cjs(60, loss=0.1, **rates(random_seed), **DESIGN)


def jolly_seber(random_seed: Generator) -> Any:
    return simulate.jolly_seber(loss=0.1, **population(random_seed), **DESIGN)


def batch_mark(random_seed: Generator) -> Any:
    return simulate.batch_mark(removal=random_seed.random(6), **population(random_seed), **DESIGN)


def removal(random_seed: Generator) -> Any:
    rng = random_seed
    return simulate.removal(rng.gamma(20, 5), 4, capture=rng.beta(4, 5), random_seed=rng)


def open_removal(random_seed: Generator) -> Any:
    return simulate.removal(**population(random_seed), **DESIGN)


def on_a_tree(random_seed: Generator) -> Any:
    grid = np.asarray(TREE.draw(DESIGN["times"], random_seed=random_seed)[0])
    data, truth = simulate.jolly_seber(grid=grid, **population(random_seed), **DESIGN)
    still_there = grid[:, ::-1].cumsum(axis=1)[:, ::-1]
    cohort, interval = np.triu_indices(3)
    staying = still_there[cohort, interval + 2] / still_there[cohort, interval + 1]
    return data, truth | {
        "entry_available": np.triu(grid, 1).sum(axis=1),
        "entry_unavailable": np.diag(grid),
        "survival": staying ** (1 / np.diff(DESIGN["times"])[interval]),
    }


def ring_recovery(random_seed: Generator) -> Any:
    rng = random_seed
    chosen = {"survival": rng.beta(6, 3, 3), "recovery": rng.beta(4, 5)}
    return simulate.ring_recovery(
        200, 4, adult_age=rng.dirichlet([1, 1]), random_seed=rng, **chosen
    )


_RINGS = {"survival": RATES["survival"], "recovery": RATES["capture"]}
_RINGS["adult_age_splits"] = pm.Beta.dist(1, 1)
_CLOSED = {"capture": RATES["capture"], **SIZE}
CASES = {
    "cjs": Case(partial(ptecol.cjs, priors=RATES), cjs, "NUTS"),
    "jolly_seber": Case(partial(ptecol.jolly_seber, priors=RATES | SIZE), jolly_seber, "NUTS"),
    "batch_mark": Case(partial(ptecol.batch_mark, priors=RATES | SIZE), batch_mark, "NUTS"),
    "removal": Case(partial(ptecol.removal, priors=_CLOSED), removal, "NUTS"),
    "ring_recovery": Case(
        partial(ptecol.ring_recovery, recovery="constant", max_age=2, priors=_RINGS),
        ring_recovery,
        "NUTS",
    ),
    "open_removal": Case(
        partial(ptecol.removal, entry="time", survival="constant", priors=RATES | SIZE),
        open_removal,
        "NUTS",
    ),
    "on_a_tree": Case(partial(ptecol.jolly_seber, tree=TREE, priors=_CLOSED), on_a_tree, "NUTS"),
}
