"""Logistic trees for several populations, which vary about shared means."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.parameters.predictor import add_coefficients
from ptecol.parameters.priors import POSITIVE
from ptecol.trees.base import (
    Hyperparameter,
    Tree,
    TreeContext,
    add_hyperparameter,
    check_positive,
    describe,
)
from ptecol.trees.covariates import SplitCovariates
from ptecol.trees.partitions import BinRanges, Logistic, add_deviates

# None stands for the default prior.
Spread: TypeAlias = Hyperparameter | None


@dataclass(frozen=True, repr=False, eq=False)
class Hierarchy(Tree):
    """Entry and exit for each group or series, about shared means: the papers' HLPT.

    Each split's logit is its shared mean, plus the effects of covariates, plus a normal departure
    of the group's own. Exit does not depend on entry, and every animal is present on some
    occasion.

    Parameters
    ----------
    entry, exit : Logistic
        The shared means.
    spread : number, prior or model variable, optional
        The standard deviation between groups; or a pair, for entry and for exit. By default both
        are learnt. At 0, all groups have one tree.
    covariates : table, optional
        A row for each group, matched by its index or else by order. In a dict, an array of groups
        × occasions gives a value for the interval before each occasion.

    Examples
    --------
    >>> tree = ptecol.trees.Hierarchy(spread=0.5, covariates={"depth": [1.2, 0.4, 2.0]})
    """

    entry: Logistic = field(default_factory=Logistic)
    exit: Logistic = field(default_factory=Logistic)
    spread: Spread | tuple[Spread, Spread] = None
    covariates: pd.DataFrame | Mapping[str, ArrayLike] | None = None
    dims = ("group", "entry_interval", "exit_interval")
    available_only: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for role in ("entry", "exit"):
            if not isinstance(getattr(self, role), Logistic):
                raise ModelError(f"{role} must be trees.Logistic(…), not {getattr(self, role)!r}.")
        read_spreads(self.spread)

    def __repr__(self) -> str:
        spreads = describe_spreads(read_spreads(self.spread))
        covariates = "" if self.covariates is None else ", covariates=…"
        return f"Hierarchy(entry={self.entry}, exit={self.exit}, spread={spreads}{covariates})"

    def logits(self, context: TreeContext) -> tuple[TensorVariable, TensorVariable]:
        """The logits of entering in intervals 0..K − 2, and of leaving in 1..K − 1.

        Each is a hazard, and has the shape (groups, K − 1).
        """
        if context.groups is None:
            raise ModelError(
                "A Hierarchy shares entry and exit among groups or series, and this survey has "
                "none. Use trees.EntryExit with trees.Logistic."
            )
        cuts, groups = context.schedule.positions, context.scope.model.coords[context.groups]
        covariates = SplitCovariates.of(self.covariates, groups, context.schedule)
        found, spreads = [], read_spreads(self.spread)
        for first, role in enumerate(("entry", "exit")):
            tree, bins = getattr(self, role), np.arange(len(cuts) - 1) + first
            rows = BinRanges(role, np.array([0]), bins[:1], bins[-1:] + 1, cuts)
            shared = tree.add_splits(context, rows, 0 * bins, bins, np.full(len(bins), len(groups)))
            logits = shared + np.zeros((len(groups), 1))
            if covariates.terms:
                logits += _effects(context, role, covariates, bins)
            scale = _add_spread(context, role, spreads[first])
            if scale is not None:
                blocks = tree.blocks(rows, 0 * bins, bins)
                dims = (context.groups, context.scope.dimension(np.unique(blocks), f"{role}_split"))
                logits += scale * add_deviates(context, f"{role}_own_deviates", dims)[:, blocks]
            found.append(pt.specify_shape(logits, (len(groups), len(bins))))
        return found[0], found[1]

    def probabilities(self, context: TreeContext) -> TensorVariable:
        entering, leaving = self.logits(context)
        size = context.schedule.n_periods
        # Those who enter in interval i pass the splits of exit up to it for nothing.
        unused = np.arange(size - 1) < np.arange(size)[:, None]
        exits = break_stick(pt.where(unused, -np.inf, leaving[:, None]))
        cells = break_stick(entering)[..., None] * exits
        return pt.zeros((entering.shape[0], size + 1, size + 1))[:, :-1, 1:].set(cells)


def break_stick(logits: TensorVariable) -> TensorVariable:
    """The shares that forward splits give, along the last axis. The last share is the rest."""
    none = pt.zeros_like(logits[..., :1])
    passed = pt.concatenate([none, pt.softplus(logits)], axis=-1).cumsum(axis=-1)
    return pt.exp(-passed - pt.concatenate([pt.softplus(-logits), none], axis=-1))


def read_spreads(spread: Spread | tuple[Spread, Spread]) -> tuple[Spread, Spread]:
    """Check one spread or a pair, and return those for entry and for exit."""
    pair = tuple(spread) if isinstance(spread, tuple | list) else (spread, spread)
    if len(pair) != 2:
        raise ModelError("spread takes one value, or a pair: for entry and for exit.")
    for each in pair:
        if each is not None and not is_zero(each):
            check_positive("spread", each)
    return pair[0], pair[1]


def describe_spreads(spreads: tuple[Spread, Spread]) -> str:
    return f"({', '.join('learnt' if each is None else describe(each) for each in spreads)})"


def _add_spread(context: TreeContext, role: str, spread: Spread) -> Spread:
    """The standard deviation between groups, or None if that is fixed at zero."""
    name = f"{role}_spread_between"
    if spread is None:
        spread = context.scope.default_prior(name, pm.HalfNormal.dist(1), POSITIVE)
    return None if is_zero(spread) else add_hyperparameter(context, name, spread, POSITIVE)


def is_zero(spread: Spread) -> bool:
    return isinstance(spread, Real) and spread == 0


def _effects(
    context: TreeContext, role: str, covariates: SplitCovariates, bins: np.ndarray
) -> TensorVariable:
    """Each covariate shifts all of a group's logits. By default, by about 1 between them."""
    design = covariates.centred[:, bins]
    dims = (context.scope.dimension(covariates.terms, "split_term"),)
    flat = design.reshape(-1, len(covariates.terms))
    covariates.record(context.scope, role)
    effects = add_coefficients(context.scope, role, dims, pm.Normal.dist(), flat, covariates.to_raw)
    return effects.reshape(design.shape[:2])
