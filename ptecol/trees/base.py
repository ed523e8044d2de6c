"""What every tree can do, and what it needs to know of a survey to do it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ptecol.data.surveys import Schedule, Survey
from ptecol.parameters.places import coordinate
from ptecol.parameters.scope import Scope


@dataclass
class Site:
    """Where a tree is being built.

    Attributes
    ----------
    groups : str, optional
        The model's dimension for the survey's groups or series.
    splits : list
        So far: a table of each variable's splits, and their priors' parameters by name.
    """

    scope: Scope
    schedule: Schedule
    groups: str | None = None
    splits: list[tuple[pd.DataFrame, dict[str, Any]]] = field(default_factory=list)


class Tree(ABC):
    """A prior on how probability is shared among intervals, or among cells of the grid.

    In every method, `occasions` is their number, their times, or a survey. A tree by group
    takes a survey's series or groups, and otherwise has two.
    """

    dims: ClassVar[tuple[str, ...]]

    @abstractmethod
    def probabilities(self, site: Site) -> Any:
        """Add the tree's variables to a model, and return the probabilities that they give."""

    def draw(self, occasions: Any, draws: int = 1, random_seed: Any = None) -> xr.DataArray:
        """Draw probabilities from the prior, with the draw as the first dimension."""
        site, probabilities = self._alone(occasions)
        values = pm.draw(probabilities, draws, random_seed=random_seed, mode="FAST_COMPILE")
        values = values[None] if draws == 1 else values
        coords = {dim: np.arange(n) for dim, n in zip(self.dims, values.shape[1:], strict=True)}
        if site.groups in coords:
            coords["group"] = np.array(site.scope.model.coords["group"])
        if "cohort" in coords:
            coords["cohort"] += 1
        return xr.DataArray(values, dims=("draw", *self.dims), coords=coords)

    def splits(self, occasions: Any) -> pd.DataFrame:
        """List the tree's distinct random variables.

        Each row splits one interval from those that remain, and gives it a share that is
        Beta(`alpha`, `beta`). A Dirichlet split appears as the run of Betas that equals it.
        A logistic split has the `mean` and `sd` of its logit instead. `shared_by` counts the
        places in the tree that use the variable. Where a setting of the tree has a prior, these
        parameters are averages over 200 draws from it.
        """
        site, _ = self._alone(occasions)
        tensors = [tensor for _, named in site.splits for tensor in named.values()]
        learnt = any(rv.name not in site.scope.internal for rv in site.scope.model.free_RVs)
        drawn = iter(pm.draw(tensors, 200 if learnt else 2, random_seed=0, mode="FAST_COMPILE"))
        tables = [
            table.assign(**{name: next(drawn).mean(axis=0) for name in named})
            for table, named in site.splits
        ]
        return pd.concat(tables, ignore_index=True)

    def _alone(self, occasions: Any) -> tuple[Site, Any]:
        with pm.Model(model=None) as model:
            scope = Scope(model, None, None)
            site = Site(scope, _schedule(occasions), scope.dimension(_groups(occasions), "group"))
            return site, self.probabilities(site)


def _groups(occasions: Any) -> Any:
    if "group" in (covariates := getattr(occasions, "covariates", {})):
        return coordinate(pd.factorize(covariates["group"], sort=True)[1])
    return getattr(occasions, "series", None) or [1, 2]


def _schedule(occasions: Any) -> Schedule:
    if isinstance(occasions, Survey):
        return occasions.schedule
    if isinstance(occasions, Integral):
        return Schedule(int(occasions))
    return Schedule(len(occasions), times=occasions)
