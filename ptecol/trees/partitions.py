"""The univariate partitions: the order in which a tree splits the intervals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from custom_steps.distributions.logit_beta import LogitBeta
from ptecol.trees.base import Site, Tree
from ptecol.trees.centring import POSITIVE, Centre, check_positive, describe, setting

CENTRED_CONCENTRATION = 10.0
# The least share that a centre may give a split, so that data can always overrule it.
LEAST_SHARE = 1e-8


@dataclass(frozen=True)
class Rows:
    """Distributions to build together, each over a run of bins.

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
    def single(cls, role: str, cuts: np.ndarray) -> "Rows":
        return cls(role, np.array([0]), np.array([0]), np.array([len(cuts)]), cuts)

    def describe(
        self, row: np.ndarray, bin_: np.ndarray, rest: tuple[np.ndarray, np.ndarray], uses: Any
    ) -> pd.DataFrame:
        """A line of `Tree.splits` for each split of a bin from the rest of its row."""
        return pd.DataFrame(
            {
                "splits": self.role,
                "given": self.given[row] if len(self.given) > 1 else None,
                "interval": bin_,
                "against": [f"{a}..{b}" for a, b in zip(*rest, strict=True)],
                "shared_by": uses,
            }
        )


@dataclass(frozen=True)
class Shares:
    """The distributions of some `Rows`, as tensors of shape (rows, bins).

    `passing` is the probability of going beyond a bin once there, if the splits run forwards.
    """

    probabilities: Any
    passing: Any | None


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

    centre: Any = None
    concentration: Any = None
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

    def probabilities(self, site: Site) -> Any:
        return self.share(site, Rows.single("time", site.schedule.positions)).probabilities[0]

    def runs_forwards(self, rows: Rows) -> bool:
        """Whether the earliest bin is split off first."""
        return True

    def share(self, site: Site, rows: Rows, by: str = "cohort*time") -> Shares:
        """Add the splits of all rows, as one variable. `by` says which of them are the same."""
        forwards = self.runs_forwards(rows)
        bins = np.arange(len(rows.cuts) + 1)
        inside = (rows.first[:, None] <= bins) & (bins <= rows.last[:, None])
        final = bins == (rows.last if forwards else rows.first)[:, None]
        row, bin_ = np.nonzero(inside & ~final)
        if len(row) == 0:
            return Shares(pt.as_tensor(final.astype(float)), None)
        key = {
            "constant": 0 * row,
            "time": bin_,
            "age": abs(bin_ - rows.given[row]),
            "cohort*time": np.arange(len(row)),
        }[by]
        # A shared split takes its prior from the longest row that has it.
        order = np.lexsort((rows.first[row] - rows.last[row], key))
        _, owner, uses = np.unique(key[order], return_index=True, return_counts=True)
        logits = self.add_splits(site, rows, row[order[owner]], bin_[order[owner]], uses)
        index = np.full(inside.shape, len(owner))
        index[row, bin_] = np.unique(key, return_inverse=True)[1]
        log_stop = pt.concatenate([-pt.softplus(-logits), [0.0]])[index]
        log_pass = pt.concatenate([-pt.softplus(logits), [0.0]])[index]
        earlier = log_pass if forwards else log_pass[:, ::-1]
        # Shifted, not subtracted: a term may be so large that it would swamp the others.
        earlier = pt.concatenate([np.zeros((len(inside), 1)), earlier[:, :-1]], axis=1).cumsum(1)
        probabilities = pt.exp(log_stop + (earlier if forwards else earlier[:, ::-1])) * inside
        return Shares(probabilities, pt.exp(log_pass) if forwards else None)

    def add_splits(
        self, site: Site, rows: Rows, row: np.ndarray, bin_: np.ndarray, uses: np.ndarray
    ) -> Any:
        """Add the variables for these splits, and return their logits."""
        forwards = self.runs_forwards(rows)
        first, last = rows.first[row], rows.last[row]
        rest = (bin_ + 1, last) if forwards else (first, bin_ - 1)
        alpha, beta = self._weights(site, rows, bin_, rest, (first, last))
        site.splits.append((rows.describe(row, bin_, rest, uses), {"alpha": alpha, "beta": beta}))
        dims = (site.scope.dimension(np.arange(len(row)), f"{rows.role}_split"),)
        name = site.scope.new_name(f"{rows.role}_splits")
        site.scope.internal.append(name)
        return LogitBeta(name, alpha, beta, shape=len(row), dims=dims)

    def _weights(
        self,
        site: Site,
        rows: Rows,
        bin_: np.ndarray,
        rest: tuple[np.ndarray, np.ndarray],
        whole: tuple[np.ndarray, np.ndarray],
    ) -> tuple[Any, Any]:
        """The Beta parameters of splitting each bin from the rest of its row."""
        if self.centre is not None:
            runs = [(bin_, bin_), rest] if self.dyadic else [(bin_, bin_), rest, whole]
            logs = self.centre.log_masses(site, rows.role, rows.cuts, *np.concatenate(runs, axis=1))
            part, others, *total = (
                logs[k * len(bin_) : (k + 1) * len(bin_)] for k in range(len(runs))
            )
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
            concentration = setting(
                site, f"{rows.role}_concentration", self.concentration, POSITIVE
            )
        alpha, beta = (concentration * pt.maximum(share, LEAST_SHARE) for share in shares)
        return alpha, beta


class Forward(Partition):
    """Split off the first interval, then the next, and so on: the papers' FLP.

    The splits are hazards. Early intervals are the least certain. See `Partition`.
    """


class Backward(Partition):
    """Split off the last interval, then the one before, and so on: the papers' BLP.

    Late intervals are the least certain. See `Partition`.
    """

    def runs_forwards(self, rows: Rows) -> bool:
        return False


class Uniform(Partition):
    """Split all intervals at once, by a Dirichlet: the papers' UP. See `Partition`."""

    dyadic = False

    def runs_forwards(self, rows: Rows) -> bool:
        # Towards the end that all rows have in common, so that a shared split means the same
        # in each of them.
        return bool((rows.last == rows.last[0]).all())
