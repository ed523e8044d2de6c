"""The logistic tree, whose splits are normal on the logit scale."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import ModelError
from ptecol.parameters.scope import Dims
from ptecol.trees.base import Site
from ptecol.trees.centring import POSITIVE, check_positive, setting
from ptecol.trees.partitions import Forward, Rows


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
    """

    concentration: None = field(default=None, init=False)
    spread: Any = 1.0
    span: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("spread", self.spread)
        if self.span is not None and not (isinstance(self.span, Real) and 0 < self.span < np.inf):
            raise ModelError(f"span must be a positive number of time units, not {self.span!r}.")

    def blocks(self, rows: Rows, row: np.ndarray, bin_: np.ndarray) -> np.ndarray:
        """Number the splits, alike where they depart from the centre together."""
        if self.span is None:
            return np.arange(len(bin_))
        run = np.ceil((rows.cuts[bin_] - rows.cuts[0]) / self.span - 1e-9).astype(int)
        return np.unique(row * (run.max() + 1) + run, return_inverse=True)[1]

    def add_splits(
        self, site: Site, rows: Rows, row: np.ndarray, bin_: np.ndarray, uses: np.ndarray
    ) -> Any:
        last = rows.last[row]
        if self.centre is None:
            means = pt.as_tensor(-np.log(last - bin_))
        else:
            ends = np.append(bin_, bin_ + 1), np.append(bin_, last)
            masses = self.centre.log_masses(site, rows.role, rows.cuts, *ends)
            means = masses[: len(bin_)] - masses[len(bin_) :]
        spread = setting(site, f"{rows.role}_spread", self.spread, POSITIVE)
        table = rows.describe(row, bin_, (bin_ + 1, last), uses)
        site.splits.append((table, {"mean": means, "sd": spread * pt.ones(len(bin_))}))
        blocks = self.blocks(rows, row, bin_)
        dims = (site.scope.dimension(np.unique(blocks), f"{rows.role}_split"),)
        return means + spread * add_deviates(site, f"{rows.role}_deviates", dims)[blocks]


def add_deviates(site: Site, name: str, dims: Dims) -> Any:
    """Standard normals that only the sampler cares about.

    The data say little of most splits, and NUTS would stick if a spread were their parent.
    """
    deviates = site.scope.random(name, pm.Normal.dist(shape=site.scope.shape(dims)), dims)
    site.scope.internal.append(deviates.name)
    return deviates
