"""What every tree can do, and what it needs to know of a survey to do it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ptecol.parameters.scope import Scope
from ptecol.surveys import Schedule, Survey


@dataclass
class Site:
    """Where a tree is being built: the model, the occasions, and its splits so far."""

    scope: Scope
    schedule: Schedule
    splits: list[tuple[pd.DataFrame, Any, Any]] = field(default_factory=list)


class Tree(ABC):
    """A prior on how probability is shared among intervals, or among cells of the grid.

    In every method, `occasions` is their number, their times, or a survey.
    """

    dims: ClassVar[tuple[str, ...]]

    @abstractmethod
    def probabilities(self, site: Site) -> Any:
        """Add the tree's variables to a model, and return the probabilities that they give."""

    def draw(self, occasions: Any, draws: int = 1, random_seed: Any = None) -> xr.DataArray:
        """Draw probabilities from the prior, with the draw as the first dimension."""
        _, probabilities = self._alone(occasions)
        values = pm.draw(probabilities, draws, random_seed=random_seed, mode="FAST_COMPILE")
        values = values[None] if draws == 1 else values
        coords = {dim: np.arange(n) for dim, n in zip(self.dims, values.shape[1:], strict=True)}
        if "cohort" in coords:
            coords["cohort"] += 1
        return xr.DataArray(values, dims=("draw", *self.dims), coords=coords)

    def splits(self, occasions: Any) -> pd.DataFrame:
        """List the tree's distinct random variables.

        Each row splits one interval from those that remain, and gives it a share that is
        Beta(`alpha`, `beta`). A Dirichlet split appears as the run of Betas that equals it.
        `shared_by` counts the places in the tree that use the variable. Where the centre or the
        concentration has a prior, `alpha` and `beta` are averages over 200 draws from it.
        """
        site, _ = self._alone(occasions)
        weights = pt.concatenate([pt.stack([a, b], axis=1) for _, a, b in site.splits])
        learnt = len(site.scope.model.free_RVs) > len(site.splits)
        drawn = pm.draw(weights, 200 if learnt else 2, random_seed=0, mode="FAST_COMPILE")
        table = pd.concat([table for table, _, _ in site.splits], ignore_index=True)
        table[["alpha", "beta"]] = drawn.mean(axis=0)
        return table

    def _alone(self, occasions: Any) -> tuple[Site, Any]:
        with pm.Model(model=None) as model:
            site = Site(Scope(model, None, None), _schedule(occasions))
            return site, self.probabilities(site)


def _schedule(occasions: Any) -> Schedule:
    if isinstance(occasions, Survey):
        return occasions.schedule
    if isinstance(occasions, Integral):
        return Schedule(int(occasions))
    return Schedule(len(occasions), times=occasions)
