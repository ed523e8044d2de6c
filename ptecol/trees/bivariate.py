"""Trees on the whole entry–exit grid."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.trees.base import Hyperparameter, Tree, TreeContext
from ptecol.trees.partitions import (
    Backward,
    BinProbabilities,
    BinRanges,
    Forward,
    Partition,
    Replicate,
    Uniform,
    as_replicate,
    check_partition,
)


@dataclass(frozen=True)
class CellProbabilities:
    """The probabilities of the cells, shape (K + 1, K + 1), and what is known of their form.

    `exits` is exit given entry, where the tree holds that directly; `by` is how it is shared.
    """

    probabilities: TensorVariable
    exits: BinProbabilities
    by: str = "cohort*time"

    @classmethod
    def general(cls, probabilities: TensorVariable) -> Self:
        return cls(probabilities, BinProbabilities(probabilities, None))


class GridTree(Tree):
    """A tree whose leaves are the cells (i, j): entry in interval i, exit in interval j ≥ i.

    The cells (i, i) hold animals that came and went between two occasions.
    """

    dims = ("entry_interval", "exit_interval")

    @abstractmethod
    def grid(self, context: TreeContext) -> CellProbabilities:
        """Add the tree's variables to a model."""

    def probabilities(self, context: TreeContext) -> TensorVariable:
        return self.grid(context).probabilities


@dataclass(frozen=True)
class EntryExit(GridTree):
    """Split by entry and then by exit, or the reverse: the papers' EEBP.

    Parameters
    ----------
    entry, exit : Partition or Replicate
        The first dimension takes a partition. The second takes a `Replicate`, or a bare
        partition to share nothing.
    first : {"entry", "exit"}
    available_only : bool
        Leave out the diagonal, so that every animal is present on some occasion.

    Examples
    --------
    >>> trees = ptecol.trees
    >>> tree = trees.EntryExit(entry=trees.Uniform(), exit=trees.Replicate("time"))
    """

    entry: Partition | Replicate = field(default_factory=Forward)
    exit: Partition | Replicate = field(default_factory=Backward)
    first: str = "entry"
    available_only: bool = False

    def __post_init__(self) -> None:
        if self.first not in ("entry", "exit"):
            raise ModelError(f"first must be 'entry' or 'exit', not {self.first!r}.")
        second = "exit" if self.first == "entry" else "entry"
        check_partition(f"{self.first}, which is split first,", getattr(self, self.first))
        as_replicate(second, getattr(self, second))

    def grid(self, context: TreeContext) -> CellProbabilities:
        cuts = context.schedule.positions
        last, gap = len(cuts), int(self.available_only)
        given = np.arange(gap, last + 1) if self.first == "exit" else np.arange(last + 1 - gap)
        whole = BinRanges(self.first, np.array([0]), given[:1], given[-1:], cuts)
        weights = getattr(self, self.first).share(context, whole).probabilities[0, :, None]
        # A value of the first dimension that has no row has no weight, so any row serves it.
        row = (np.arange(last + 1) - given[0]).clip(0, len(given) - 1)
        if self.first == "exit":
            rows = BinRanges("entry", given, 0 * given, given - gap, cuts)
            entries = as_replicate("entry", self.entry).share(context, rows)
            return CellProbabilities.general((weights * entries.probabilities[row]).T)
        replicate = as_replicate("exit", self.exit)
        rows = BinRanges("exit", given, given + gap, np.full_like(given, last), cuts)
        exits = replicate.share(context, rows)
        return CellProbabilities(weights * exits.probabilities[row], exits, replicate.by)


@dataclass(frozen=True)
class LengthOfStay(GridTree):
    """Split by the number of occasions present, j − i, and then by entry: the papers' BivLP.

    Parameters
    ----------
    stay : Partition
        Over stays of 0..K occasions. Its centre is on that scale: a stay of s occasions gets
        the probability between s − 1 and s.
    entry : Partition or Replicate
        Over the intervals of entry that leave room for the stay.

    Examples
    --------
    >>> tree = ptecol.trees.LengthOfStay(stay=ptecol.trees.Forward(pm.Gamma.dist(3, 1)))
    """

    stay: Partition = field(default_factory=Forward)
    entry: Partition | Replicate = field(default_factory=Uniform)

    def __post_init__(self) -> None:
        check_partition("stay", self.stay)
        if as_replicate("entry", self.entry).by == "age":
            raise ModelError("Entry given the length of stay cannot be replicated by age.")

    def grid(self, context: TreeContext) -> CellProbabilities:
        cuts = context.schedule.positions
        stays = np.arange(len(cuts) + 1)
        margin = self.stay.share(context, BinRanges.single("stay", stays[:-1].astype(float)))
        rows = BinRanges("entry", stays, 0 * stays, stays[::-1], cuts)
        entries = as_replicate("entry", self.entry).share(context, rows)
        by_stay = margin.probabilities[0, :, None] * entries.probabilities
        stay = stays - stays[:, None]
        return CellProbabilities.general(by_stay[stay.clip(0), stays[:, None]] * (stay >= 0))


@dataclass(frozen=True)
class Unconstrained(GridTree):
    """One Dirichlet over all cells of the grid, with nothing shared.

    Parameters
    ----------
    concentration : number, prior or model variable, optional
        The sum of the Dirichlet's parameters. By default each is 1.

    Examples
    --------
    >>> cells = ptecol.trees.Unconstrained().draw(4, draws=100, random_seed=1)
    """

    concentration: Hyperparameter | None = None

    def __post_init__(self) -> None:
        Uniform(concentration=self.concentration)

    def grid(self, context: TreeContext) -> CellProbabilities:
        size = context.schedule.n_periods + 1
        cells = np.triu_indices(size)
        rows = BinRanges.single("cell", np.arange(len(cells[0]) - 1.0))
        shares = Uniform(concentration=self.concentration).share(context, rows)
        return CellProbabilities.general(pt.zeros((size, size))[cells].set(shares.probabilities[0]))
