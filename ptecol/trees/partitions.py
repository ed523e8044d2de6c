"""Trees on one dimension: the orders in which intervals are split, and replicates by cohort."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps.distributions.logit_beta import LogitBeta
from ptecol.core.errors import ModelError
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.scope import Dims
from ptecol.trees.base import (
    Hyperparameter,
    Tree,
    TreeContext,
    add_hyperparameter,
    check_positive,
    describe,
)
from ptecol.trees.centring import Centre, Distribution

CENTRED_CONCENTRATION = 10.0
# The least share that a centre may give a split, so that data can always overrule it.
LEAST_SHARE = 1e-8
STRUCTURES = ("constant", "time", "age", "cohort*time")

# The first and the last bin of some ranges.
Ends = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class BinRanges:
    """The supports of distributions that are built together: a range of bins for each row.

    Attributes
    ----------
    role : str
        What is being split: "entry", "exit", "stay" or "cell".
    given : ndarray, shape (rows,)
        What each row is conditional on.
    first, last : ndarray, shape (rows,)
        The bins that each row covers, inclusive.
    cuts : ndarray, shape (bins − 1,)
        Where the bins meet on the centre's axis.
    """

    role: str
    given: np.ndarray
    first: np.ndarray
    last: np.ndarray
    cuts: np.ndarray

    @classmethod
    def single(cls, role: str, cuts: np.ndarray) -> Self:
        return cls(role, np.array([0]), np.array([0]), np.array([len(cuts)]), cuts)

    def describe(
        self, row: np.ndarray, bin_: np.ndarray, rest: Ends, uses: np.ndarray
    ) -> pd.DataFrame:
        """A line of `Tree.splits` for each split of a bin from the rest of its row."""
        columns = {
            "splits": self.role,
            "given": self.given[row] if len(self.given) > 1 else None,
            "interval": bin_,
            "against": [f"{a}..{b}" for a, b in zip(*rest, strict=True)],
            "shared_by": uses,
        }
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class BinProbabilities:
    """The distributions over some `BinRanges`, as tensors of shape (rows, bins).

    `passing` is the probability of going beyond a bin once there, if the splits run forwards.
    """

    probabilities: TensorVariable
    passing: TensorVariable | None


@dataclass(frozen=True, repr=False)
class Partition(Tree):
    """A Pólya tree over the intervals 0..K that K occasions cut time into.

    Parameters
    ----------
    centre : Centre, or a PyMC or SciPy distribution, optional
        The prior mean. Without one, each split treats its parts alike.
    concentration : number, prior or model variable, optional
        The sum of each split's Beta or Dirichlet parameters: roughly, how many animals the
        centre is worth. By default 10 with a centre; without one, each split is flat.
    """

    centre: Centre | Distribution | None = None
    concentration: Hyperparameter | None = None
    dims = ("interval",)
    dyadic: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.centre is not None and not isinstance(self.centre, Centre):
            object.__setattr__(self, "centre", Centre(self.centre))
        if self.concentration is not None:
            check_positive("concentration", self.concentration)

    def __repr__(self) -> str:
        given = [
            f"{key}={describe(value)}" for key, value in vars(self).items() if value is not None
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def probabilities(self, context: TreeContext) -> TensorVariable:
        rows = BinRanges.single("time", context.schedule.positions)
        return self.share(context, rows).probabilities[0]

    def runs_forwards(self, rows: BinRanges) -> bool:
        """Whether the earliest bin is split off first."""
        return True

    def share(
        self, context: TreeContext, rows: BinRanges, by: str = "cohort*time"
    ) -> BinProbabilities:
        """Add the splits of all rows, as one variable. `by` says which of them are the same."""
        forwards = self.runs_forwards(rows)
        bins = np.arange(len(rows.cuts) + 1)
        inside = (rows.first[:, None] <= bins) & (bins <= rows.last[:, None])
        final = bins == (rows.last if forwards else rows.first)[:, None]
        row, bin_ = np.nonzero(inside & ~final)
        if len(row) == 0:
            return BinProbabilities(pt.as_tensor(final.astype(float)), None)
        key = {
            "constant": 0 * row,
            "time": bin_,
            "age": abs(bin_ - rows.given[row]),
            "cohort*time": np.arange(len(row)),
        }[by]
        # A shared split takes its prior from the longest row that has it.
        order = np.lexsort((rows.first[row] - rows.last[row], key))
        _, owner, uses = np.unique(key[order], return_index=True, return_counts=True)
        logits = self.add_splits(context, rows, row[order[owner]], bin_[order[owner]], uses)
        index = np.full(inside.shape, len(owner))
        index[row, bin_] = np.unique(key, return_inverse=True)[1]
        log_stop = pt.concatenate([-pt.softplus(-logits), [0.0]])[index]
        log_pass = pt.concatenate([-pt.softplus(logits), [0.0]])[index]
        earlier = log_pass if forwards else log_pass[:, ::-1]
        # Shifted, not subtracted: a term may be so large that it would swamp the others.
        earlier = pt.concatenate([np.zeros((len(inside), 1)), earlier[:, :-1]], axis=1).cumsum(1)
        probabilities = pt.exp(log_stop + (earlier if forwards else earlier[:, ::-1])) * inside
        return BinProbabilities(probabilities, pt.exp(log_pass) if forwards else None)

    def add_splits(
        self,
        context: TreeContext,
        rows: BinRanges,
        row: np.ndarray,
        bin_: np.ndarray,
        uses: np.ndarray,
    ) -> TensorVariable:
        """Add the variables for these splits, and return their logits."""
        forwards = self.runs_forwards(rows)
        first, last = rows.first[row], rows.last[row]
        rest = (bin_ + 1, last) if forwards else (first, bin_ - 1)
        alpha, beta = self._beta_parameters(context, rows, bin_, rest, (first, last))
        table = rows.describe(row, bin_, rest, uses)
        context.splits.append((table, {"alpha": alpha, "beta": beta}))
        dims = (context.scope.dimension(np.arange(len(row)), f"{rows.role}_split"),)
        name = context.scope.new_name(f"{rows.role}_splits")
        context.scope.internal.append(name)
        return LogitBeta(name, alpha, beta, shape=len(row), dims=dims)

    def _beta_parameters(
        self, context: TreeContext, rows: BinRanges, bin_: np.ndarray, rest: Ends, whole: Ends
    ) -> tuple[TensorVariable, TensorVariable]:
        """The Beta parameters of splitting each bin from the rest of its row."""
        if self.centre is not None:
            ranges = [(bin_, bin_), rest] if self.dyadic else [(bin_, bin_), rest, whole]
            ends, size = np.concatenate(ranges, axis=1), len(bin_)
            logs = self.centre.log_masses(context, rows.role, rows.cuts, *ends)
            part, others, *total = (logs[k * size : (k + 1) * size] for k in range(len(ranges)))
            if self.dyadic:
                shares = pt.sigmoid(part - others), pt.sigmoid(others - part)
            else:
                shares = pt.exp(part - total[0]), pt.exp(others - total[0])
            flat = CENTRED_CONCENTRATION
        elif self.dyadic:
            flat, shares = 2.0, (np.full(len(bin_), 0.5),) * 2
        else:
            flat = whole[1] - whole[0] + 1.0
            shares = 1 / flat, (rest[1] - rest[0] + 1) / flat
        concentration = flat
        if self.concentration is not None:
            name = f"{rows.role}_concentration"
            concentration = add_hyperparameter(context, name, self.concentration, POSITIVE)
        alpha, beta = (concentration * pt.maximum(share, LEAST_SHARE) for share in shares)
        return alpha, beta


class Forward(Partition):
    """Split off the first interval, then the next, and so on: the papers' FLP.

    The splits are hazards. Early intervals are the least certain.

    Parameters
    ----------
    centre, concentration
        As for `Partition`.

    Examples
    --------
    >>> splits = ptecol.trees.Forward(ptecol.trees.Laplace(4, 2), concentration=20).splits(8)
    """


class Backward(Partition):
    """Split off the last interval, then the one before, and so on: the papers' BLP.

    Late intervals are the least certain.

    Parameters
    ----------
    centre, concentration
        As for `Partition`.

    Examples
    --------
    >>> departure = ptecol.trees.Backward(ptecol.trees.Normal(6, 2))
    """

    def runs_forwards(self, rows: BinRanges) -> bool:
        return False


class Uniform(Partition):
    """Split all intervals at once, by a Dirichlet: the papers' UP.

    Parameters
    ----------
    centre, concentration
        As for `Partition`.

    Examples
    --------
    >>> shares = ptecol.trees.Uniform(concentration=5).draw(8, draws=100, random_seed=1)
    """

    dyadic = False

    def runs_forwards(self, rows: BinRanges) -> bool:
        # Towards the end that all rows have in common, so that a shared split means the same
        # in each of them.
        return bool((rows.last == rows.last[0]).all())


@dataclass(frozen=True, repr=False)
class Logistic(Forward):
    """`Forward`, with a normal prior on the logit of each split: the papers' LPT.

    Parameters
    ----------
    centre : Centre, or a PyMC or SciPy distribution, optional
        It gives each logit its mean. Without one, all intervals are alike.
    spread : number, prior or model variable
        The standard deviation of the logits about the centre.
    span : number, optional
        Splits within each run of this many time units depart from the centre together. It keeps
        the prior the same when occasions are added in between.

    Examples
    --------
    >>> arrival = ptecol.trees.Logistic(ptecol.trees.Normal(4, 2), spread=0.5)
    """

    concentration: None = field(default=None, init=False)
    spread: Hyperparameter = 1.0
    span: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("spread", self.spread)
        if self.span is not None and not (isinstance(self.span, Real) and 0 < self.span < np.inf):
            raise ModelError(f"span must be a positive number of time units, not {self.span!r}.")

    def blocks(self, rows: BinRanges, row: np.ndarray, bin_: np.ndarray) -> np.ndarray:
        """Number the splits, alike where they depart from the centre together."""
        if self.span is None:
            return np.arange(len(bin_))
        block = np.ceil((rows.cuts[bin_] - rows.cuts[0]) / self.span - 1e-9).astype(int)
        return np.unique(row * (block.max() + 1) + block, return_inverse=True)[1]

    def add_splits(
        self,
        context: TreeContext,
        rows: BinRanges,
        row: np.ndarray,
        bin_: np.ndarray,
        uses: np.ndarray,
    ) -> TensorVariable:
        last = rows.last[row]
        if self.centre is None:
            means = pt.as_tensor(-np.log(last - bin_))
        else:
            ends = np.append(bin_, bin_ + 1), np.append(bin_, last)
            masses = self.centre.log_masses(context, rows.role, rows.cuts, *ends)
            means = masses[: len(bin_)] - masses[len(bin_) :]
        spread = add_hyperparameter(context, f"{rows.role}_spread", self.spread, POSITIVE)
        table = rows.describe(row, bin_, (bin_ + 1, last), uses)
        context.splits.append((table, {"mean": means, "sd": spread * pt.ones(len(bin_))}))
        blocks = self.blocks(rows, row, bin_)
        dims = (context.scope.dimension(np.unique(blocks), f"{rows.role}_split"),)
        return means + spread * add_deviates(context, f"{rows.role}_deviates", dims)[blocks]


def add_deviates(context: TreeContext, name: str, dims: Dims) -> TensorVariable:
    """Standard normals that only the sampler cares about.

    The data say little of most splits, and NUTS would stick if a spread were their parent.
    """
    deviates = context.scope.random(name, pm.Normal.dist(shape=context.scope.shape(dims)), dims)
    context.scope.internal.append(deviates.name)
    return deviates


@dataclass(frozen=True)
class Replicate(Tree):
    """A partition for each cohort, with splits shared among cohorts.

    Alone, it is a prior on exit after first capture, for `ptecol.cjs`. Inside a bivariate tree
    it is the second dimension, and a cohort is a value of the first.

    Parameters
    ----------
    by : {"time", "constant", "age", "cohort*time"}
        Splits are the same if they concern the same interval; always; if they lie equally far
        from the cohort's start; or never.
    partition : Partition
        A shared split takes its prior from the longest cohort that has it. By age, a centre
        describes the time since the cohort's first occasion.

    Examples
    --------
    >>> survival_by_age = ptecol.trees.Replicate("age")
    """

    by: str = "time"
    partition: Partition = field(default_factory=Forward)
    dims = ("cohort", "exit_interval")

    def __post_init__(self) -> None:
        if self.by not in STRUCTURES:
            raise ModelError(f"A tree is replicated by one of {STRUCTURES}, not by {self.by!r}.")
        check_partition("partition", self.partition)
        if self.by == "constant" and (self.partition.centre or not self.partition.dyadic):
            raise ModelError(
                "A constant replicate has a single split, so it takes Forward() or Backward() "
                "without a centre. For a prior on constant survival, use priors=."
            )

    def probabilities(self, context: TreeContext) -> TensorVariable:
        return self.after_first_capture(context).probabilities

    def after_first_capture(self, context: TreeContext) -> BinProbabilities:
        """Exit in intervals k + 1..K, for animals present in period k = 0..K − 1."""
        cohorts = np.arange(context.schedule.n_periods)
        last = np.full_like(cohorts, len(cohorts))
        rows = BinRanges("exit", cohorts, cohorts + 1, last, context.schedule.positions)
        return self.share(context, rows)

    def share(self, context: TreeContext, rows: BinRanges) -> BinProbabilities:
        if self.by == "age":
            if self.partition.centre and rows.role != "exit":
                raise ModelError("Only exit can be both replicated by age and centred.")
            rows = replace(rows, cuts=rows.cuts - rows.cuts[0])
        return self.partition.share(context, rows, self.by)


def as_replicate(name: str, tree: object) -> Replicate:
    """Check the argument `name`. A bare partition gives each cohort splits of its own."""
    if isinstance(tree, Replicate):
        return tree
    return Replicate("cohort*time", check_partition(name, tree))


def check_partition(name: str, tree: object) -> Partition:
    if not isinstance(tree, Partition):
        raise ModelError(
            f"{name} must be trees.Forward(), trees.Backward(), trees.Uniform() or "
            f"trees.Logistic(), not {tree!r}."
        )
    return tree
