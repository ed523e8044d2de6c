"""A mixture under construction, and its observation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable

from custom_steps import EntryClasses, OrderedTruncatedBeta, Rate
from custom_steps.entry_class.recognition import ORDERED, constant_parameters
from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.results import grid_coordinates
from ptecol.mixtures.components import COMPONENT
from ptecol.parameters.occasions import places_of, read_predictor, warn_if_unit_is_short
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import Axis, OccasionPlaces, Strata
from ptecol.parameters.predictor import Effect, Predictor, Resolved
from ptecol.parameters.scope import Scope
from ptecol.parameters.values import Dimension, Keyword


@dataclass
class Mixture:
    """What the parts of a factory hand on to each other.

    Attributes
    ----------
    strata : Strata
        One for each component.
    dims : dict
        The model's name for each dimension of the results.
    arguments : dict
        For `EntryClasses`.
    parameters : dict
        How the results find each table in the posterior.
    """

    scope: Scope
    histories: Histories
    strata: Strata
    dims: dict[str, str]
    arguments: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @classmethod
    def open(cls, scope: Scope, histories: Histories, labels: Sequence[Any]) -> "Mixture":
        coordinates = grid_coordinates(histories.schedule, with_diagonal=False)
        coordinates[COMPONENT] = np.array(labels)
        del coordinates["stay_length"]
        dims = {role: scope.dimension(values, role) for role, values in coordinates.items()}
        rows = np.arange(len(labels))
        covariates = pd.DataFrame({COMPONENT: pd.Categorical(labels, categories=labels)})
        sampled = np.tile(sampled_occasions(histories), (len(labels), 1))
        return cls(scope, histories, Strata(rows, rows, covariates, sampled), dims)

    @property
    def components(self) -> int:
        return len(self.strata)

    def add_rate(self, predictor: Predictor, *, ordered: bool = False) -> None:
        """Add survival or capture. With `ordered`, the components' levels rise by default."""
        name, places = predictor.name, places_of(predictor, self.strata)
        has_prior = self.scope.has_prior(name) or self.scope.has_prior(f"{name}_mean")
        if predictor.values is None and not (predictor.is_regression or has_prior):
            warn_if_unit_is_short(places.axis)
        prior = uniform_order(self.components) if ordered else None
        resolved = predictor.add(self.scope, places, prior)
        self.arguments[name] = as_rate(resolved.level or resolved, resolved.effect, places)
        variable = resolved.values if resolved.variable is None else resolved.variable
        self.record(name, variable, by_time(resolved.index, places))

    def record(
        self, name: str, values: np.ndarray | TensorVariable | str, index: np.ndarray
    ) -> None:
        """`values` are numbers, or a variable or its name. `index` is components × times."""
        index = np.broadcast_to(index, (self.components, index.shape[-1]))[:, None].copy()
        power = np.ones(index.shape[-1])
        if isinstance(values, np.ndarray):
            self.parameters[name] = Parameter(index, power, fixed=values.ravel())
        else:
            self.parameters[name] = Parameter(index, power, getattr(values, "name", values))

    def observe(self, latents: str | None) -> Any:
        distinct, schedule = distinct_histories(self.histories), self.histories.schedule
        return EntryClasses(
            self.scope.new_name("captures"),
            distinct.caught,
            counts=distinct.freq,
            lost=distinct.lost,
            starts=schedule.starts,
            lags=schedule.intervals,
            stepped=latents != "integrated",
            **self.arguments,
        )

    def fields(self) -> dict[str, Any]:
        """What a `MixtureModel` needs to know."""
        return {
            "survey": self.histories,
            "parameters": self.parameters,
            "dims": self.dims,
            "labels": self.strata.covariates[COMPONENT].tolist(),
            "pool": self.arguments.get("pool"),
        }


def read_rate(value: Keyword, axis: Axis, labels: Sequence[object]) -> Predictor:
    """Interpret a keyword that may vary with time and with components that have these labels."""
    rows, covariates = Dimension(COMPONENT, np.array(labels)), pd.DataFrame({COMPONENT: []})
    built_in = ("time", "period")
    predictor = read_predictor(value, axis, covariates, built_in, rows=rows, intercepts=COMPONENT)
    factors = tuple(x for x in predictor.factors if x != COMPONENT or len(labels) > 1)
    return replace(predictor, factors=factors)


def by_component(predictor: Predictor) -> bool:
    return COMPONENT in predictor.factors or predictor.runs_over(COMPONENT)


def by_time(index: np.ndarray, places: OccasionPlaces) -> np.ndarray:
    """A value for each place, as components × times. It is −1 where nothing was sampled."""
    return places.layout(index)[:, 0, places.axis.slots]


def as_rate(level: Resolved, effect: Effect | None, places: OccasionPlaces) -> Rate:
    """A predictor's parts, as `EntryClasses` takes them."""
    index = by_time(level.index, places)
    if effect is None:
        return Rate(level.values, index)
    effect_index = by_time(effect.cells.index, places)[0]
    return Rate(level.values, index, effect.standardised, effect_index, effect.spread)


def uniform_order(components: int) -> TensorVariable:
    """Independent uniforms, sorted. For two, that is Beta(1, 2) and then uniform above it."""
    return OrderedTruncatedBeta.dist(np.ones(components), np.arange(components, 0.0, -1))


def distinct_histories(histories: Histories) -> DistinctHistories:
    return DistinctHistories.of(histories, np.zeros(len(histories.freq), np.int64))


def sampled_occasions(histories: Histories) -> np.ndarray:
    rows = np.flatnonzero(histories.freq > 0)
    sampled = ~np.isnan(histories.captures[rows])
    if (differs := sampled != sampled[0]).any():
        row, occasion = np.argwhere(differs)[0]
        raise DataError(
            f"Occasion {occasion + 1} is marked as not sampled for only one of "
            f"{histories.describe_row(rows[row])} and {histories.describe_row(rows[0])}. A "
            "mixture needs each occasion to be sampled for all animals or for none."
        )
    return sampled[0]


def check_open(histories: Histories) -> None:
    if histories.schedule.n_periods < 2:
        raise ModelError("A mixture of open populations needs at least two primary periods.")


def is_symmetric(predictors: Sequence[Predictor], priors: Mapping[str, Any] | None) -> bool:
    """Whether nothing that the user gave can tell one component from another."""
    if any(each.runs_over(COMPONENT) for each in predictors):
        return False
    keys = ["shares", "pool_shares"]
    for each in predictors:
        if by_component(each):
            keys += [each.name, *(f"{each.name}_{end}" for end in ("mean", "hazard", "evenness"))]
            keys += ["inclusion"] * (each.name == "entry")
    given = [(key, prior) for key, prior in (priors or {}).items() if key in keys]
    return not any(tells_apart(prior, over_time=key == "entry") for key, prior in given)


def tells_apart(prior: Any, *, over_time: bool = False) -> bool:
    """Whether a prior may differ along its first axis, which with `over_time` may be of times."""
    if getattr(prior, "owner", None) is None:
        return False  # It is refused later.
    if isinstance(prior.owner.op, ORDERED):
        return True
    if prior.ndim == 0 or (over_time and prior.ndim == prior.owner.op.ndim_supp):
        return False
    parameters = constant_parameters(prior)
    return parameters is None or any(x.ndim == prior.ndim and (x != x[0]).any() for x in parameters)
