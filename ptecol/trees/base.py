"""The base class of trees, the context in which they are built, and their hyperparameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorLike, TensorVariable

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule, Survey
from ptecol.parameters.places import coordinate
from ptecol.parameters.priors import check_in_model, check_prior, is_random
from ptecol.parameters.scope import Scope

# A number, a ``.dist()`` to use as a prior, or a variable of the open model.
Hyperparameter = float | TensorVariable
Occasions = int | Sequence[object] | np.ndarray | Survey


@dataclass
class TreeContext:
    """The model and the schedule for which a tree is being built.

    Attributes
    ----------
    groups : str, optional
        The model's dimension for the survey's groups or series.
    splits : list
        For each variable added so far: a table of its splits, and their priors' parameters by name.
    """

    scope: Scope
    schedule: Schedule
    groups: str | None = None
    splits: list[tuple[pd.DataFrame, dict[str, TensorVariable]]] = field(default_factory=list)


class Tree(ABC):
    """A prior on how probability is shared among intervals, or among cells of the grid.

    In every method, `occasions` is their number, their times, or a survey. A tree by group
    takes a survey's series or groups, and otherwise has two.
    """

    dims: ClassVar[tuple[str, ...]]

    @abstractmethod
    def probabilities(self, context: TreeContext) -> TensorVariable:
        """Add the tree's variables to a model, and return the probabilities that they give."""

    def draw(
        self,
        occasions: Occasions,
        draws: int = 1,
        random_seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Draw the tree's probabilities from its prior.

        Parameters
        ----------
        occasions : int, array of times, or survey
        draws : int
        random_seed : int or Generator, optional

        Returns
        -------
        DataArray
            By draw, and then by interval, or by the intervals of entry and of exit.
        """
        context, probabilities = self._build(occasions)
        values = pm.draw(probabilities, draws, random_seed=random_seed, mode="FAST_COMPILE")
        values = values[None] if draws == 1 else values
        coords = {dim: np.arange(n) for dim, n in zip(self.dims, values.shape[1:], strict=True)}
        if context.groups in coords:
            coords["group"] = np.array(context.scope.model.coords["group"])
        if "cohort" in coords:
            coords["cohort"] += 1
        return xr.DataArray(values, dims=("draw", *self.dims), coords=coords)

    def splits(self, occasions: Occasions) -> pd.DataFrame:
        """List the tree's distinct random variables.

        Each row splits one interval from those that remain, and gives it a share that is
        Beta(`alpha`, `beta`). A Dirichlet split appears as the run of Betas that equals it.
        A logistic split has the `mean` and `sd` of its logit instead. `shared_by` counts the
        places in the tree that use the variable. Where a hyperparameter has a prior, these
        parameters are averages over 200 draws from it.
        """
        context, _ = self._build(occasions)
        tensors = [tensor for _, named in context.splits for tensor in named.values()]
        learnt = any(rv.name not in context.scope.internal for rv in context.scope.model.free_RVs)
        drawn = iter(pm.draw(tensors, 200 if learnt else 2, random_seed=0, mode="FAST_COMPILE"))
        tables = [
            table.assign(**{name: next(drawn).mean(axis=0) for name in named})
            for table, named in context.splits
        ]
        return pd.concat(tables, ignore_index=True)

    def _build(self, occasions: Occasions) -> tuple[TreeContext, TensorVariable]:
        with pm.Model(model=None) as model:
            scope, schedule = Scope(model, None, None), _schedule(occasions)
            context = TreeContext(scope, schedule, scope.dimension(_groups(occasions), "group"))
            return context, self.probabilities(context)


def _groups(occasions: Occasions) -> ArrayLike:
    if "group" in (covariates := getattr(occasions, "covariates", {})):
        return coordinate(pd.factorize(covariates["group"], sort=True)[1])
    return getattr(occasions, "series", None) or [1, 2]


def _schedule(occasions: Occasions) -> Schedule:
    if isinstance(occasions, Survey):
        return occasions.schedule
    if isinstance(occasions, int | Integral):
        return Schedule(int(occasions))
    return Schedule(len(occasions), times=occasions)


def add_hyperparameter(
    context: TreeContext, name: str, value: TensorLike, support: Sequence[float]
) -> TensorLike:
    """Add a prior to the model as the variable `name`. A number or a variable stays as it is."""
    if not isinstance(value, TensorVariable):
        return value
    if is_random(value) and value.name is None:
        check_prior(name, value, context.scope.model, (), support)
        context.scope.watch(name, value, support, default=getattr(value.tag, "is_default", False))
        return context.scope.random(name, change_dist_size(value, ()))
    check_in_model(name, value, context.scope.model)
    return value


def check_positive(name: str, value: object) -> None:
    if not isinstance(value, TensorVariable) and not (
        isinstance(value, Real) and 0 < float(value) < np.inf
    ):
        raise ModelError(f"{name} must be a positive number or a prior, not {value!r}.")


def describe(value: TensorLike) -> str:
    """A hyperparameter or a distribution in a few characters, for a tree's repr."""
    if is_random(value) and value.name is None:
        return f"<{value.owner.op.name} prior>"
    if hasattr(value, "cdf") and hasattr(value, "dist"):
        return f"<scipy {value.dist.name}>"
    return getattr(value, "__name__", None) or getattr(value, "name", None) or repr(value)
