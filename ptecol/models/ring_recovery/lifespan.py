"""Survival by age from a tree on lifespan."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import Strata
from ptecol.parameters.scope import Scope
from ptecol.trees import LengthOfStay, Partition
from ptecol.trees.base import TreeContext
from ptecol.trees.partitions import BinRanges


def read_tree(tree: Any, survival: Any) -> Partition:
    """The partition of lifespans that ``tree=`` stands for."""
    if not isinstance(tree, Partition | LengthOfStay):
        raise ModelError(
            "This model's tree describes lifespan. Use trees.Forward(…), trees.Backward(…), "
            f"trees.Uniform(…) or trees.LengthOfStay(…), not {tree!r}."
        )
    if survival is not None:
        raise ModelError("tree= takes the place of survival=. Give one or the other.")
    if isinstance(tree, Partition):
        return tree
    if tree.entry != LengthOfStay().entry:
        raise ModelError(
            "Recoveries have no use for a tree's entry=. For the ages at which adults are "
            "marked, pass priors={'adult_age_splits': …}."
        )
    return tree.stay


def add_lifespan_tree(
    scope: Scope, partition: Partition, classes: Strata, schedule: Schedule
) -> tuple[Parameter, Any]:
    """The bins are death at each age, and last of all surviving a year in the last class."""
    site = TreeContext(scope, schedule)
    shares = partition.share(site, BinRanges.single("stay", np.arange(1.0, len(classes) + 1)))
    reached = classes.sampled.any(axis=1)
    ages = np.flatnonzero(reached)
    if shares.passing is None:
        reaching = pt.cumsum(shares.probabilities[0, ::-1])[::-1] + 1e-150
        values = reaching[ages + 1] / reaching[ages]
    else:
        values = shares.passing[0, ages]
        if "alpha" in (dying := site.splits[-1][1]):
            scope.watch("survival", pm.Beta.dist(dying["beta"][ages], dying["alpha"][ages]), (0, 1))
    dims = (scope.dimension(ages, "age", "survival_age"),)
    survival = scope.deterministic("survival", pt.specify_shape(values, len(ages)), dims)
    index = np.where(reached, np.cumsum(reached) - 1, -1)[:, None, None]
    return Parameter(index, np.ones(1), survival.name), survival
