"""Build a finite mixture: read its keywords, add its rates, entry and sizes, and observe it."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps import EntryClasses, LogDirichlet, OrderedTruncatedBeta, Rate
from custom_steps.samplers.entry_class.terms import ORDERED, constant_parameters
from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Histories
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.population import add_intensity
from ptecol.grid.results import grid_coordinates
from ptecol.individuals.terms import offered_covariates
from ptecol.mixtures.simulate import Labels
from ptecol.parameters.entry import as_shares, log_shares
from ptecol.parameters.occasions import places_of, read_predictor, warn_if_unit_is_short
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import TRENDS, Axis, OccasionPlaces, Strata, entry_axis
from ptecol.parameters.predictor import Effect, Predictor, Resolved
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.values import Dimension, Keyword, Values

BUILT_IN = ("time", "period")
ENTRY_PRIORS = ("learnt", "dorazio", "flat")
# The standard deviation of the logarithm of a learnt evenness.
EVENNESS_SIGMA = 2.0
# The paper adds this many empty histories. A larger survey gets twice its own number.
EMPTY_ROWS = 500


class MixtureBuilder:
    """Adds the variables of a finite mixture to a model, with a stratum for each component.

    `arguments` gathers the keywords of `EntryClasses`. `dims` and `parameters` become those of the
    `MixtureModel`.
    """

    def __init__(self, scope: Scope, histories: Histories, labels: Labels) -> None:
        self.scope, self.histories, self.labels = scope, histories, list(labels)
        coordinates = grid_coordinates(histories.schedule, with_diagonal=False)
        coordinates["component"] = np.array(labels)
        del coordinates["stay_length"]
        self.dims = {role: scope.dimension(values, role) for role, values in coordinates.items()}
        rows = np.arange(len(labels))
        covariates = pd.DataFrame({"component": pd.Categorical(labels, categories=labels)})
        sampled = np.tile(sampled_occasions(histories), (len(labels), 1))
        self.strata = Strata(rows, rows, covariates, sampled)
        self.arguments: dict[str, Any] = {}
        self.parameters: dict[str, Parameter] = {}

    def add_rate(self, predictor: Predictor, *, ordered: bool = False) -> None:
        """Add survival or capture. With `ordered`, the components' levels rise by default."""
        name, places = predictor.name, places_of(predictor, self.strata)
        has_prior = self.scope.has_prior(name) or self.scope.has_prior(f"{name}_mean")
        if predictor.values is None and not (predictor.is_regression or has_prior):
            warn_if_unit_is_short(places.axis)
        prior = uniform_order(len(self.labels)) if ordered else None
        resolved = predictor.add(self.scope, places, prior)
        self.arguments[name] = as_rate(resolved.level or resolved, resolved.effect, places)
        index = by_time(resolved.index, places)
        self.parameters[name] = resolved.parameter(index[:, None], np.ones(index.shape[1]))

    def add_entry(self, predictor: Predictor, entry_prior: str, *, ordered: bool = False) -> None:
        """Add the probabilities of entry, which sum to one over the intervals."""
        scope = self.scope
        predictor.record(scope)
        dims = (self.dims["component"],) * by_component(predictor) + (self.dims["entry_interval"],)
        if predictor.values is not None:
            shares = self._given_entry(predictor, dims)
        elif "time" in predictor.factors:
            self.arguments["entry"] = self._dirichlet_entry(entry_prior, dims)
            shares = scope.deterministic("entry", pt.exp(self.arguments["entry"]), dims)
        else:
            shares = scope.deterministic("entry", self._hazard_entry(predictor, ordered), dims)
        shape = scope.shape(dims)
        self.record("entry", shares, np.arange(np.prod(shape)).reshape(shape))

    def add_sizes(self, pool: int | None, entry_prior: str, entry_differs: bool) -> None:
        """Add the components' expected sizes. With `entry_differs`, each has its own entry."""
        scope, arguments = self.scope, self.arguments
        dims = (self.dims["component"],)
        if pool is not None:
            scope.choices["pool"], arguments["pool"] = str(pool), pool
        if entry_prior == "dorazio":
            # The paper's ρ[t] ~ Beta(1/T, 2 − t/T) leave the chance of ever entering uniform.
            of_pool = self._add_shares("pool_shares")
            inclusion = scope.learn("inclusion", pm.Beta.dist(1, 1), (0, 1), dims * entry_differs)
            arguments |= {"intensity": pool, "shares": of_pool, "inclusion": inclusion}
            sizes = np.float64(pool or 0) * of_pool * inclusion
            intensity = scope.deterministic("intensity", sizes.sum())
            shares = scope.deterministic("shares", sizes / sizes.sum(), dims)
        else:
            seen = np.array([self.histories.n_animals])
            intensity = add_intensity(scope, pt.as_tensor(np.ones(1)), seen, ())
            shares = self._add_shares("shares")
            arguments |= {"intensity": intensity, "shares": shares}
        self.record("intensity", intensity, np.zeros(1, int))
        self.record("shares", shares, np.arange(len(self.labels))[:, None])

    def record(self, name: str, values: TensorLike | str, index: np.ndarray) -> None:
        """Note how results find a parameter: in numbers, or a variable, by component and time."""
        index = np.broadcast_to(index, (len(self.labels), index.shape[-1]))[:, None].copy()
        power = np.ones(index.shape[-1])
        if isinstance(values, np.ndarray):
            self.parameters[name] = Parameter(index, power, fixed=values.ravel())
        else:
            self.parameters[name] = Parameter(index, power, getattr(values, "name", values))

    def finish(self, results: type[SurveyModel], latents: str | None, **fields: object) -> None:
        """Observe the histories, and attach `results`, which may take further `fields`."""
        distinct, schedule = distinct_histories(self.histories), self.histories.schedule
        observed = EntryClasses(
            self.scope.new_name("captures"),
            distinct.caught,
            counts=distinct.freq,
            lost=distinct.lost,
            starts=schedule.starts,
            lags=schedule.intervals,
            stepped=latents != "integrated",
            **self.arguments,
        )
        fields |= {"survey": self.histories, "parameters": self.parameters, "dims": self.dims}
        pool = self.arguments.get("pool")
        results.finish(self.scope, observed, labels=self.labels, pool=pool, **fields)

    def _dirichlet_entry(self, entry_prior: str, dims: Dims) -> TensorVariable:
        scope = self.scope
        shape = scope.shape(dims)
        weights, evenness, first_apart = np.ones(shape), np.ones(shape[:-1]), False
        if scope.has_prior("entry"):
            prior = scope.prior("entry", None, dims)
            is_dirichlet = isinstance(prior.owner.op, pm.Dirichlet)
            parameters = constant_parameters(prior) if is_dirichlet else None
            if parameters is None or entry_prior != "learnt":
                raise ModelError(
                    "With entry by time, a prior on 'entry' is a pm.Dirichlet.dist with fixed "
                    "weights, and stands in place of entry_prior."
                )
            weights = weights * parameters[0]
        else:
            scope.choices["entry_prior"] = entry_prior
            if entry_prior == "dorazio":
                weights /= shape[-1]
            elif entry_prior == "learnt":
                default = pm.LogNormal.dist(0.0, EVENNESS_SIGMA)
                evenness = scope.learn("entry_evenness", default, (0, np.inf), dims[:-1])
                # The first share holds all that came before the survey, and so is unlike the rest.
                # Its weights add up to 1 over the components, so that many pull no harder than one.
                weights[..., 0], first_apart = 1 / np.prod(shape[:-1]), True
        scope.internal.append(name := scope.new_name("log_entry"))
        return LogDirichlet(name, weights, evenness, first_apart=first_apart, dims=dims)

    def _hazard_entry(self, predictor: Predictor, ordered: bool) -> TensorVariable:
        """Entry in proportion to each interval's hazard, times the chance of no earlier entry."""
        scope, places = self.scope, places_of(predictor, self.strata)
        prior = uniform_order(len(self.labels)) if ordered else None
        level = predictor.add_level(scope, places, prior, name="entry_hazard")
        effect = predictor.add_effect(scope, places) if predictor.is_additive else None
        rate = self.arguments["entry"] = as_rate(level, effect, places)
        rows = rate.index if by_component(predictor) else np.asarray(rate.index)[0]
        logits = pm.math.logit(rate.level).ravel()[rows]
        if effect is not None:
            logits += pt.as_tensor(effect.values)[rate.effect_index]
        weights = pt.exp(log_shares(logits)[..., :-1])
        return weights / weights.sum(axis=-1, keepdims=True)

    def _given_entry(self, predictor: Predictor, dims: Dims) -> np.ndarray | str:
        """The shares, or their variable. As in `jolly_seber`, one number is a hazard."""
        assert predictor.values is not None
        shape = self.scope.shape(dims)
        given = as_shares(predictor.values, shape[-1])
        shares = given.array.reshape(shape)
        if given.is_fixed:
            self.arguments["entry"] = np.log(np.maximum(shares, 1e-300))
            return shares
        self.arguments["entry"] = pt.log(shares)
        if given is not predictor.values:
            given = Values(pt.specify_shape(shares, shape), given.rows if len(shape) > 1 else None)
        places = places_of(predictor, self.strata)
        return str(replace(predictor, values=given).add_values(self.scope, places).variable)

    def _add_shares(self, name: str) -> TensorLike:
        if len(self.labels) == 1:
            return np.ones(1)
        dims = (self.dims["component"],)
        prior = self.scope.prior(name, pm.Dirichlet.dist(np.ones(len(self.labels))), dims)
        if not isinstance(prior.owner.op, pm.Dirichlet):
            raise ModelError(f"The prior on {name!r} is a pm.Dirichlet.dist.")
        return self.scope.random(name, prior, dims)


def check_open(histories: Histories) -> None:
    if histories.schedule.n_periods < 2:
        raise ModelError("A mixture of open populations needs at least two primary periods.")


def mixture_covariates(histories: Histories) -> pd.DataFrame:
    """What formulas may use of the animals. A covariate gives way to anything else of its name."""
    taken = ["component", *BUILT_IN, *TRENDS, *histories.schedule.occasion_covariates]
    covariates = offered_covariates(histories).drop(columns=taken, errors="ignore")
    return pd.concat([pd.DataFrame(columns=["component"]), covariates], axis=1)


def read_rate(value: Keyword, axis: Axis, labels: Labels, histories: Histories) -> Predictor:
    """Interpret a keyword that may vary with time, covariates, and components of these labels."""
    rows, covariates = Dimension("component", np.array(labels)), mixture_covariates(histories)
    predictor = read_predictor(value, axis, covariates, BUILT_IN, rows=rows, intercepts="component")
    factors = tuple(x for x in predictor.factors if x != "component" or len(labels) > 1)
    return replace(predictor, factors=factors)


def read_entry(value: Keyword, entry_prior: str, histories: Histories, labels: Labels) -> Predictor:
    """Interpret `entry`, and check that `entry_prior` suits it."""
    predictor = read_rate(value, entry_axis(histories.schedule), labels, histories)
    if not isinstance(entry_prior, str) or entry_prior not in ENTRY_PRIORS:
        raise ModelError(f"entry_prior must be one of {ENTRY_PRIORS}, not {entry_prior!r}.")
    if set(predictor.factors) - {"time", "component", *histories.covariates}:
        raise ModelError(
            f"entry={predictor.text!r} is not understood. Use 'constant', 'time', 'component', "
            "'time+component' or 'time*component', or a formula."
        )
    if entry_prior != "learnt" and "time" not in predictor.factors:
        raise ModelError(
            f"entry_prior={entry_prior!r} is a prior on entry by time. It needs entry='time' or "
            "'time*component'."
        )
    return predictor


def choose_pool(pool: object, histories: Histories, entry_prior: str) -> int | None:
    """The size of the augmented data. None has no limit, and costs no more than any other."""
    seen = histories.n_animals
    if pool is None:
        return seen + max(EMPTY_ROWS, 2 * seen) if entry_prior == "dorazio" else None
    if not isinstance(pool, Integral) or not seen < int(pool) <= 10**15:
        raise ModelError(
            f"pool must be a whole number above the {seen:,} animals seen, not {pool!r}. It counts "
            "those seen and all that might have been missed."
        )
    return int(pool)


def by_component(predictor: Predictor) -> bool:
    return "component" in predictor.factors or predictor.runs_over("component")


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


def tells_apart(prior: TensorVariable, *, over_time: bool = False) -> bool:
    """Whether a prior may differ along its first axis, which with `over_time` may be of times."""
    if getattr(prior, "owner", None) is None:
        return False  # It is refused later.
    if isinstance(prior.owner.op, ORDERED):
        return True
    if prior.ndim == 0 or (over_time and prior.ndim == prior.owner.op.ndim_supp):
        return False
    parameters = constant_parameters(prior)
    return parameters is None or any(x.ndim == prior.ndim and (x != x[0]).any() for x in parameters)


def distinct_histories(histories: Histories) -> DistinctHistories:
    return DistinctHistories.of(histories, np.zeros(len(histories.freq), np.int64))


def sampled_occasions(histories: Histories) -> np.ndarray:
    """Whether each occasion was sampled, which must be so for all animals or for none."""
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
