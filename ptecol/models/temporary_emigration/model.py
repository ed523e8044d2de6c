"""Temporary emigration: lay a season out on equally spaced days, and build its mixture."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps import KnownVisitsLikelihood, LatentVisits, RandomMixture, VisitsLikelihood
from custom_steps.likelihoods.component import ComponentLikelihood
from custom_steps.likelihoods.visits.classes import ClassVisitsLikelihood
from ptecol.core.arguments import as_integer
from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Histories, Schedule
from ptecol.data.surveys.schedule import Times, numbers_or_dates, time_labels
from ptecol.grid.arguments import check_histories, check_latents
from ptecol.grid.histories import DistinctHistories
from ptecol.mixtures.building import (
    BUILT_IN,
    by_time,
    mixture_covariates,
    sampled_occasions,
    tells_apart,
)
from ptecol.models.temporary_emigration.classes import find_classes
from ptecol.models.temporary_emigration.results import (
    CLASS_SHARES,
    POOLED,
    SHIFTS,
    TemporaryEmigration,
)
from ptecol.parameters.occasions import places_of, read_predictor
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import Places, Strata, capture_axis
from ptecol.parameters.predictor import Predictor, Resolved, add_setting
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword

# The cost of a likelihood grows with the cube of the days.
MAX_DAYS = 400
# Times that are not whole numbers must fit a step of at least the shortest interval over this.
MAX_DIVISOR = 7


def temporary_emigration(
    histories: Histories,
    *,
    components: int | None = None,
    closed: Times | None = None,
    arrival: Keyword = "component",
    departure: Keyword = "component",
    capture: Keyword = "component",
    extra_components: Keyword = None,
    weight_shape: Keyword = None,
    weight_rate: Keyword = None,
    max_components: int = 50,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Animals that visit again and again, in clusters that differ in how often and how long.

    Parameters
    ----------
    histories : Histories
        Of one season. Unequal `times` must fit a common step, and the days between are closed.
        Groups are counted together.
    components : int, optional
        By default their number is learnt.
    closed : list, optional
        Times at which nothing could be caught, which by default count from 1. Or a flag for each
        occasion. An occasion that the histories mark as not sampled is closed too.
    arrival, departure : str, float or TensorVariable
        The probabilities q₁ that a visit begins on a day, and q₀ that it ends: "component" or
        "constant". A formula such as "~ sex" adds effects of the animals' covariates to the logit
        of each component's own.
    capture : str, float, array or TensorVariable
        Of an animal that is present. As above, or a value for each occasion. "component+time" or a
        formula such as "~ rain + sex" adds effects of the day too.
    extra_components, weight_shape, weight_rate : float or TensorVariable, optional
        Λ, η and ζ. There are 1 + Poisson(Λ) components, and each expects Gamma(η, ζ) animals. By
        default each is learnt, under a Gamma(0.1, 0.1) prior.
    max_components : int
        A ceiling on a number that is learnt. `fit` warns if the posterior reaches it.
    priors : dict, optional
        By the name of a variable. See `ptecol.elicit.visits` and `ptecol.elicit.visit_length`.
    latents : {"integrated", "sampled"}, optional
        Whether the visits are summed out, which is the default and far faster, or are a variable
        for `ChangepointStep`. The posterior is the same.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.temporary_emigration(80, 20, closed=[7], random_seed=1)
    >>> model = ptecol.temporary_emigration(histories, closed=[7])
    """
    check_histories(histories)
    check_latents(latents)
    is_learnt = components is None
    keyword, most = ("max_components", max_components) if is_learnt else ("components", components)
    most = as_integer(keyword, most)
    if not is_learnt and extra_components is not None:
        raise ModelError("extra_components is for a number of components that is learnt.")
    histories = with_days_closed(histories, closed)
    days = day_numbers(histories.schedule)
    season = on_every_day(histories, days)
    moving = [
        _read_move(*each, histories) for each in (("arrival", arrival), ("departure", departure))
    ]
    catching = _read_capture(capture, histories)
    classes, notes = find_classes(histories, [*moving, catching])
    if len(classes) > 1 and latents == "sampled":
        raise ModelError(
            "With covariates of the animals, the visits are summed out. Leave out latents=."
        )

    with open_scope(name, priors) as scope:
        scope.choices["components"] = "learnt" if is_learnt else str(most)
        scope.choices.update(notes)
        rates = RateBuilder(scope, histories, days, most, is_learnt, classes)
        dims = {"component": rates.dimension}
        for predictor in moving:
            rates.add(predictor)
        rates.add_capture(catching)
        if not rates.own:
            raise ModelError("At least one of arrival, departure and capture must be 'component'.")
        settings = {"weight_shape": weight_shape, "weight_rate": weight_rate}
        settings |= {"extra_components": extra_components} if is_learnt else {}
        vague = pm.Gamma.dist(0.1, 0.1)
        settings = {key: add_setting(scope, key, value, vague) for key, value in settings.items()}
        observed = _observe(rates, season, latents, {"extra_components": None} | settings)
        dims["occasion"] = scope.dimension(season.schedule.occasion_labels, "occasion", "day")
        fields = {"survey": season, "parameters": rates.parameters, "dims": dims, "days": days}
        fields |= {"class_of_row": classes.of_row} if len(classes) > 1 else {}
        fixed = None if is_learnt else most
        TemporaryEmigration.finish(scope, observed, fixed_components=fixed, **fields)
    return scope.model


def _with_components(text: str) -> str:
    """A formula is added to each component's own level."""
    is_plain = text.startswith("~") and "component" not in text
    return f"~ component + {text[1:]}" if is_plain else text


def _read_move(name: str, value: Keyword, histories: Histories) -> Predictor:
    """Arrival or departure, which may depend on the animal but not on the day."""
    if not (isinstance(value, str) and value.strip().startswith("~")):
        return Predictor.read(name, value, names=["component"], formulas=False)
    axis, covariates = (
        replace(capture_axis(histories.schedule), name=name),
        mixture_covariates(histories),
    )
    predictor = read_predictor(
        _with_components(value.strip()), axis, covariates, (), intercepts="component"
    )
    if predictor.is_regression or set(predictor.variables) - set(covariates):
        raise ModelError(
            f"{name}={value!r} can depend on the animals' covariates, but not on the day."
        )
    return replace(predictor, text=value)


def _read_capture(value: Keyword, histories: Histories) -> Predictor:
    axis = capture_axis(histories.schedule)
    if not isinstance(value, str):
        return Predictor.read("capture", value, axis=axis)
    text, covariates = _with_components(value.strip()), mixture_covariates(histories)
    predictor = read_predictor(text, axis, covariates, BUILT_IN, intercepts="component")
    if predictor.is_regression or predictor.factors not in ((), ("component",)):
        raise ModelError(
            f"capture={value!r} is not understood. Use 'component' or 'constant', "
            "perhaps with '+time', or a formula in covariates, such as '~ rain'."
        )
    return replace(predictor, text=value)


@dataclass
class RateBuilder:
    """Adds the probabilities of arrival, departure and capture to a model.

    Attributes
    ----------
    histories : Histories
        Of the survey's own occasions, which fall on `days`.
    components : int
        Their number, or the most that there can be if it `is_learnt`.
    own, shared : dict
        By name, the tensors with a value for each component, and those that all have in common.
        Each of `SHIFTS` is added to the logit of its rate: by class, and for capture by occasion.
    """

    scope: Scope
    histories: Histories
    days: np.ndarray
    components: int
    is_learnt: bool
    classes: Strata
    own: dict[str, TensorVariable] = field(default_factory=dict)
    shared: dict[str, TensorVariable] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @property
    def dimension(self) -> str:
        return self.scope.dimension(np.arange(1, self.components + 1), "component")

    def add(self, predictor: Predictor) -> None:
        """Add arrival or departure, and any effects of the animals' covariates."""
        predictor.record(self.scope)
        self._add_level(predictor)
        if predictor.is_additive:
            # They hold on every day, so the first open one stands for all.
            self._add_shift(
                predictor.name, self._add_effect(predictor)[:, self.classes.sampled[0].argmax()]
            )

    def add_capture(self, predictor: Predictor) -> None:
        """Add capture, which may also have an effect of the day, or a value for each."""
        if predictor.values is not None:
            self._add_given_capture(predictor)
            return
        predictor.record(self.scope)
        self._add_level(predictor)
        if predictor.is_additive:
            shifts = self._add_effect(predictor)
            self._add_shift("capture", shifts if len(self.classes) > 1 else shifts[0])

    def add_class_shares(self) -> None:
        """The weights add up to 1, so that many classes pull no harder than few."""
        size = len(self.classes)
        prior = pm.Dirichlet.dist(np.full(size, 1 / size))
        shares = self.scope.random(
            CLASS_SHARES, prior, (self.scope.dimension(range(size), "class"),)
        )
        self._keep(self.shared, CLASS_SHARES, Resolved(shares, np.zeros(1, int), shares.name))
        self.scope.internal.append(shares.name)

    def _add_effect(self, predictor: Predictor) -> TensorVariable:
        """Shape (classes, occasions)."""
        places = places_of(predictor, self.classes)
        effect = predictor.add_effect(self.scope, places)
        return pt.as_tensor(effect.values)[np.maximum(by_time(effect.cells.index, places), 0)]

    def _add_level(self, predictor: Predictor) -> None:
        scope, name = self.scope, predictor.name
        places = Places.of_levels("component", range(1, self.components + 1))
        if predictor.values is not None:
            self._keep(self.shared, name, predictor.add_values(scope, places))
            return
        # Uniform rates of coming and going would expect visits of two days, and cut long ones up.
        prior = pm.Beta.dist(1 if name == "capture" else 0.5, 1)
        level = predictor.add_level(scope, places, prior)
        self._keep(self.own if predictor.factors else self.shared, name, level)
        if predictor.factors and self.is_learnt:
            if tells_apart(level.values):
                raise ModelError(
                    f"Unless their number is fixed, components share one fixed prior on {name!r}."
                )
            # Most places hold no component, so under the rate's own name nothing would seem learnt.
            scope.recorded[scope.prefix + name + POOLED] = scope.recorded.pop(scope.prefix + name)

    def _add_given_capture(self, predictor: Predictor) -> None:
        """Values by occasion are shifts from a level of one half."""
        given, histories = predictor.values, self.histories
        assert given is not None
        if given.shape not in ((), (histories.n_occasions,)):
            raise ModelError(
                f"capture has shape {given.shape}. Give one value, or one per occasion "
                f"({histories.n_occasions})."
            )
        predictor.record(self.scope)
        self._add_level(Predictor.read("capture", 0.5) if given.shape else predictor)
        if given.shape:
            is_caught = histories.freq @ (histories.captures == 1) > 0
            if given.is_fixed and not given.array[is_caught].all():
                raise ModelError("capture is fixed at 0 on an occasion with a capture.")
            self._add_shift("capture", pm.math.logit(pt.as_tensor(given.array)))

    def _add_shift(self, rate: str, shifts: TensorVariable) -> None:
        scope, name, dims = self.scope, SHIFTS[rate], list[str]()
        if shifts.ndim > (rate == "capture"):
            dims.append(scope.dimension(range(len(self.classes)), "class"))
        if rate == "capture":
            dims.append(
                scope.dimension(self.histories.schedule.occasion_labels, f"{name}_occasion")
            )
        shifts = scope.deterministic(name, shifts, tuple(dims))
        self._keep(self.shared, name, Resolved(shifts, np.zeros(1, int), shifts.name))
        scope.internal.append(shifts.name)

    def _keep(self, table: dict[str, TensorVariable], name: str, resolved: Resolved) -> None:
        table[name] = resolved.values
        fixed = resolved.values.ravel() if resolved.variable is None else None
        index = np.zeros((1, 1, 1), int)
        self.parameters[name] = Parameter(index, np.ones(1), resolved.variable, fixed=fixed)


def _observe(
    rates: RateBuilder,
    season: Histories,
    latents: str | None,
    settings: dict[str, TensorLike | None],
) -> TensorVariable:
    """Observe the histories of every day. `settings` are keywords of `RandomMixture`."""
    scope, distinct = rates.scope, DistinctHistories.of(season, rates.classes.of_row)
    if len(rates.classes) > 1:
        rates.add_class_shares()
    name, shared, counts = scope.new_name("captures"), list(rates.shared.values()), distinct.freq
    names, is_open = [*rates.own, *rates.shared], sampled_occasions(season)
    daily = partial(_daily_rates, names, rates.days, is_open)
    likelihood: ComponentLikelihood = VisitsLikelihood(distinct.caught, daily)
    if len(rates.classes) > 1:
        likelihood = ClassVisitsLikelihood(distinct.caught, distinct.stratum, daily)
    if latents == "sampled":
        caught = np.repeat(season.captures == 1, season.freq, axis=0)
        likelihood = KnownVisitsLikelihood(caught, likelihood.function)
        counts = np.ones(len(caught))
        shared.append(LatentVisits(scope.new_name("visits"), caught))
        scope.internal.append(shared[-1].name)
    scope.internal += [scope.new_name(f"captures_{end}") for end in ("components", "log_weights")]
    own, dims = list(rates.own.values()), rates.dimension
    return RandomMixture(name, likelihood, own, shared=shared, counts=counts, dims=dims, **settings)


def _daily_rates(
    names: list[str], days: np.ndarray, is_open: np.ndarray, *tensors: TensorVariable
) -> tuple[TensorVariable, ...]:
    """From one component's tensors, under `names`, to arrival, departure, and capture by day.

    With classes, their shares come first, and each rate is by class.
    """
    given = dict(zip(names, tensors, strict=True))
    for rate, name in SHIFTS.items():
        if (shift := given.get(name)) is not None:
            if rate == "capture":
                shift = shift[..., np.searchsorted(days, np.arange(len(is_open)))]
            given[rate] = pt.sigmoid(pm.math.logit(given[rate]) + shift)
    arrival, departure, capture = given["arrival"], given["departure"], given["capture"] * is_open
    if (shares := given.get(CLASS_SHARES)) is None:
        return arrival, departure, capture
    ones = pt.ones_like(shares)
    return shares, arrival * ones, departure * ones, capture * ones[:, None]


def with_days_closed(histories: Histories, closed: Times | None) -> Histories:
    """The survey with `closed` marked as not sampled, and checked to suit the model."""
    schedule, captures = histories.schedule, histories.captures
    if schedule.robust:
        raise ModelError(
            "temporary_emigration has no primary periods: animals may come and go between any two "
            "occasions. Fit one season, and leave out secondaries=."
        )
    if (lost := np.flatnonzero(histories.lost & (histories.freq > 0))).size:
        raise DataError(
            f"This model has no losses on capture, but {histories.describe_row(lost[0])} was lost."
        )
    is_closed = ~sampled_occasions(histories) | _closed_occasions(closed, schedule)
    if (clashes := np.argwhere((captures == 1) & is_closed & (histories.freq[:, None] > 0))).size:
        row, occasion = clashes[0]
        raise DataError(
            f"Occasion {time_labels(schedule.times)[occasion]} is closed, but "
            f"{histories.describe_row(row)} has a capture on it."
        )
    arguments = histories.arguments()
    arguments["captures"] = np.where(is_closed, np.nan, captures)
    return Histories(**arguments)


def _closed_occasions(closed: Times | None, schedule: Schedule) -> np.ndarray:
    given = np.array([] if closed is None else closed, ndmin=1)
    if given.dtype == bool:
        if given.shape != schedule.times.shape:
            raise ModelError(
                f"closed has {given.size} flags, for {schedule.n_occasions} occasions."
            )
        return given
    times = numbers_or_dates(given) if given.size else schedule.times[:0]
    if (times.dtype.kind == "M") != schedule.dated or not np.isin(times, schedule.times).all():
        first, last = time_labels(schedule.times[[0, -1]])
        raise ModelError(
            f"closed must list some of the survey's times, which run from {first} to {last}, or "
            "have True or False for each occasion."
        )
    return np.isin(schedule.times, times)


def day_numbers(schedule: Schedule) -> np.ndarray:
    """Each occasion's day, from 0, on the longest step that fits all the intervals."""
    if schedule.n_occasions > MAX_DAYS:
        raise ModelError(
            f"temporary_emigration takes at most {MAX_DAYS} occasions, and this survey has "
            f"{schedule.n_occasions}. Pool them, as into weeks, or fit one season at a time."
        )
    times = schedule.times - schedule.times[0]
    elapsed = times / np.timedelta64(1, "D") if schedule.dated else times.astype(float)
    steps = np.diff(elapsed).min() / np.arange(1, MAX_DIVISOR + 1)
    if (elapsed == elapsed.round()).all():
        steps = np.array([np.gcd.reduce(elapsed.astype(int))])
    for days in elapsed / steps[:, None]:
        if abs(days - days.round()).max() < 1e-3 and days[-1].round() < MAX_DAYS:
            return days.round().astype(int)
    first, last = time_labels(schedule.times[[0, -1]])
    raise DataError(
        f"This model needs equally spaced occasions. Gaps become closed days, but no common step "
        f"fits the times from {first} to {last} in at most {MAX_DAYS} days. Round them to a "
        "common step, or leave out times= to take the occasions as equally spaced."
    )


def on_every_day(histories: Histories, days: np.ndarray) -> Histories:
    """With an unsampled occasion for each day that the survey skips."""
    if days[-1] + 1 == len(days):
        return histories
    captures = np.full((len(histories.freq), days[-1] + 1), np.nan)
    captures[:, days] = histories.captures
    first, last = histories.schedule.times[[0, -1]]
    times = first + (last - first) / days[-1] * np.arange(days[-1] + 1)
    changes = {
        "captures": captures,
        "times": times,
        "occasion_covariates": None,
        "varying_covariates": None,
    }
    return Histories(**histories.arguments() | changes)
