"""The model of years of frequent counts: its factory and its results."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps import MarkovCounts
from ptecol.core.arguments import as_positive
from ptecol.core.errors import ModelError
from ptecol.core.text import plural
from ptecol.data.surveys import Counts, Schedule
from ptecol.grid.arguments import check_latents, read_detection, series_covariates
from ptecol.grid.counts import Seasons, SeasonsModel
from ptecol.grid.integrated import add_intensity_of_counts
from ptecol.grid.population import Population, learnt_curve
from ptecol.grid.results import grid_coordinates
from ptecol.models.long_series_counts.periods import FoldedCounts, NestedPeriods, fold_years
from ptecol.parameters.occasions import add_probability, find_strata
from ptecol.parameters.parameter import Built
from ptecol.parameters.places import capture_axis
from ptecol.parameters.predictor import CONSTANT, tied_uniforms
from ptecol.parameters.priors import POSITIVE, Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Centre
from ptecol.trees.base import Hyperparameter, TreeContext, add_hyperparameter, check_positive
from ptecol.trees.hierarchy import Spread, describe_spreads, read_spreads

ROLES = ("entry", "exit")


def long_series_counts(
    counts: Counts,
    *,
    periods: Sequence[int] = (13, 4, 7),
    stop: float = 0.1,
    centre: str | Centre = "laplace",
    shared_spread: Spread | tuple[Spread, Spread] = None,
    spread: Spread | tuple[Spread, Spread] = None,
    length_scale: float = 1.0,
    typical_stay: Hyperparameter | None = None,
    capture: Keyword = CONSTANT,
    year_start: str | None = None,
    year_length: int | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """When animals come and go through the year, in as much detail as years of counts allow.

    The year is cut into nested periods. A period is either flat, or split among its parts, and
    the data say which. Each year has its own size, and varies about a shared pattern. No animal
    stays from one year into the next. As in `open_counts`, sizes rest largely on the priors.

    Parameters
    ----------
    counts : Counts
        At most one a day, with any gaps. Dated counts are cut into years. Otherwise times number
        the days, and each series is a year.
    periods : sequence of int
        The parts of the year, the parts of each of those, and so on.
    stop : float
        The prior probability that a period is not split.
    centre : {"laplace", "normal", "flat"} or ptecol.trees.Centre
        The curve of arrival, in days of the year, about which the top level lies: a shape whose
        location and scale are learnt, a constant rate, or your own.
    shared_spread : number, prior or pair, optional
        The standard deviation of the shared pattern, in the logarithm of a period's rate. At
        level k it is multiplied by 2/k. By default it is learnt: for entry, at each level apart.
    spread : number, prior or pair, optional
        That of the years about it. By default it is learnt likewise.
    length_scale : float
        The shared pattern in parts that lie d apart has the correlation exp(−d²/length_scale²).
    typical_stay : number, prior or model variable, optional
        One over the daily hazard of exit, about which the periods vary. By default it is learnt.
    capture : str, array or TensorVariable
        As in `open_counts`, for the counts as given. ``year`` serves as a covariate.
    year_start : str, optional
        The month and day on which each year begins, such as "07-01". Choose a time of year
        when no animal is present. By default, the first of January.
    year_length : int, optional
        Without dates, the days in a year. By default, the number of finest periods.
    priors : dict, optional
        For "capture", "intensity", "typical_stay", "entry_location", "entry_scale",
        "entry_spread", "exit_spread", "entry_spread_between" and "exit_spread_between".
    latents : {"integrated"}, optional
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> counts, _ = ptecol.simulate.long_series_counts(years=2, random_seed=1)
    >>> model = ptecol.long_series_counts(counts, periods=(13, 4))
    """
    series_covariates(counts)
    periods = _read_periods(periods)
    shared, spreads = read_spreads(shared_spread), read_spreads(spread)
    check_latents(latents)
    if latents == "sampled":
        raise ModelError("A year of days is too large a grid to sample. Leave out latents=.")
    if not (isinstance(stop, Real) and 0 <= float(stop) <= 1):
        raise ModelError(f"stop is a probability, and cannot be {stop!r}.")
    as_positive("length_scale", length_scale)
    if typical_stay is not None:
        check_positive("typical_stay", typical_stay)
    years = fold_years(counts, prod(periods), year_start, year_length)
    folded, schedule = years.counts, years.counts.schedule

    with open_scope(name, priors) as scope:
        population = _empty_population(scope, folded)
        context = TreeContext(scope, schedule, population.dims["group"])
        nesting = NestedPeriods(context, years, periods, stop, length_scale)
        curve = _read_centre(context, centre)
        scope.record_tree(
            f"optional, over {' × '.join(map(str, periods))} periods, with stop={stop:g}, "
            f"centre={curve}, shared_spread={describe_spreads(shared)}, "
            f"spread={describe_spreads(spreads)}"
        )
        shares, entry_tree = nesting.add("entry", shared[0], spreads[0], nesting.log_masses(curve))
        flat_entry = nesting.by_day(shares / nesting.days_in(nesting.top))
        relative_hazards, exit_tree = nesting.add("exit", shared[1], spreads[1])
        hazards = relative_hazards / _add_typical_stay(context, typical_stay)
        daily, leaf = nesting.by_day(hazards), nesting.leaf
        survival = pt.exp(-daily[:, 1:]) if exit_tree is None else exit_tree.survival(daily, leaf)
        population.built["capture"] = _add_capture(scope, counts, years, capture)
        capture = population.tensor("capture")[:, 0]

        # From flat periods, so that moving an indicator leaves the intensity as it is.
        flat_survival = pt.exp(-hazards)[:, nesting.top[1:]]
        rates = flat_entry, pt.specify_shape(flat_survival, survival.type.shape), capture
        intensity = add_intensity_of_counts(population, *rates, folded.matrix)
        arrivals = intensity * flat_entry
        if entry_tree is not None:
            arrivals = entry_tree.rates(arrivals, leaf)
        observed = MarkovCounts(
            scope.new_name("counts"), arrivals, survival, capture, observed=folded.matrix
        )

        days = population.dims["entry_interval"], scope.dimension(schedule.times[:-1], "interval")
        _store(population, "entry", "yearly_entry", arrivals / intensity, days[0])
        _store(population, "survival", "survival", survival, days[1])
        scope.internal.append(scope.prefix + "yearly_entry")
        fields = {"periods": list(periods), "leaf": leaf, "stop": float(stop)}
        fields |= population.fields()
        LongSeriesCounts.finish(scope, observed, survey=folded, origins=years.origins, **fields)
    return scope.model


def _read_periods(periods: Sequence[int]) -> tuple[int, ...]:
    found = tuple(np.ravel(periods).tolist())
    if not found or not all(isinstance(n, int) and n > 1 for n in found):
        raise ModelError(f"periods= takes whole numbers above 1, such as (13, 4, 7): {periods!r}.")
    return found


def _read_centre(context: TreeContext, centre: object) -> Centre | None:
    if isinstance(centre, str):
        if centre == "flat":
            return None
        return learnt_curve(context.scope, context.schedule.positions, "entry", centre, 0.5)
    if isinstance(getattr(centre, "location", None), str | datetime.date | np.datetime64):
        raise ModelError("The centre serves every year, so give a day of the year and not a date.")
    return centre if centre is None or isinstance(centre, Centre) else Centre(centre)


def _empty_population(scope: Scope, folded: Counts) -> Population:
    coordinates = grid_coordinates(folded.schedule, with_diagonal=False)
    dims = {role: scope.dimension(values, role) for role, values in coordinates.items()}
    groups = np.array(folded.series)
    dims["group"] = scope.dimension(groups, "series")
    return Population(scope, folded.schedule, {}, None, groups, dims, np.arange(len(groups)))


def _store(population: Population, role: str, name: str, values: TensorVariable, days: str) -> None:
    """Store a rate by year and day as the variable `name`, where the results will read it."""
    scope, dims = population.scope, (population.dims["group"], days)
    population.include(role, scope.deterministic(name, values, dims), values.type.shape)


def _add_typical_stay(context: TreeContext, given: Hyperparameter | None) -> Hyperparameter:
    if given is None:
        default = pm.LogNormal.dist(np.log(context.schedule.n_occasions / 52), 1)
        given = context.scope.default_prior("typical_stay", default, POSITIVE)
    return add_hyperparameter(context, "typical_stay", given, POSITIVE)


def _add_capture(scope: Scope, counts: Counts, years: FoldedCounts, capture: Keyword) -> Built:
    """Build it for the counts as they were given, and fold it as they were folded."""
    keywords, table = counts.schedule.keywords(), series_covariates(counts)
    if "year" not in (by_occasion := keywords["occasion_covariates"]):
        if counts.series and years.origins is None and not np.ptp(years.year_of_occasion):
            table["year"] = table["series"]
        else:
            by_occasion["year"] = years.year_of_occasion.astype(str)
    schedule = Schedule(counts.n_occasions, **keywords)
    predictor = read_detection(capture, capture_axis(schedule), table)
    strata = find_strata(
        [predictor], table, ~np.isnan(counts.matrix), always=["series"], catches=counts.matrix
    )
    predictor = replace(predictor, joint_prior=tied_uniforms)
    parameter, values = add_probability(scope, predictor, strata)
    row, occasion = years.source
    index = np.where(row < 0, -1, parameter.index[strata.of_row[row], 0, occasion])[:, None]
    return replace(parameter, index=index, power=np.ones(index.shape[2])), values


@dataclass(frozen=True, kw_only=True)
class LongSeriesCounts(SeasonsModel):
    """Its `survey` has a series for each year, and an occasion for each day of the year.

    Attributes
    ----------
    origins : ndarray of dates, optional
        The eve of each year.
    leaf : ndarray, shape (days,)
        The finest period in which each day lies.
    stop : float
        The prior probability that a period is flat, if the one around it is split.
    """

    family = "long_series_counts"
    title = "Years of frequent counts"
    # The priors on the splits weigh most, and their influence is not measured.
    prior_threshold = 0.05
    prior_advice = (
        "Counts alone cannot tell few animals that stay long from many that do not, and where "
        "a season is long and capture is low the median leans to too few."
    )
    default_draws = 500
    default_tune = 160
    # Tuning errs on the safe side, and about 0.8 of the paths are then accepted.
    target_accept = 0.7

    origins: np.ndarray | None
    periods: list[int]
    leaf: np.ndarray
    stop: float

    def derived_names(self) -> list[str]:
        return [*super().derived_names(), self.prefix + "entry"]

    def time_origins(self) -> np.ndarray | None:
        return self.origins

    def surveyed(self) -> np.ndarray:
        visited = (np.flatnonzero(~np.isnan(row)) for row in self.survey.matrix)
        return np.array([days[[0, -1]] for days in visited])

    def split_periods(self) -> np.ndarray:
        """The level, first day and last day of each period that may be split, counted from 1."""
        found = []
        for level in range(1, len(self.periods)):
            period = self.leaf // prod(self.periods[level:])
            last = np.bincount(period).cumsum()
            found += [(level, a + 1, b) for a, b in zip([0, *last[:-1]], last, strict=True)]
        return np.array(found, np.int64).reshape(-1, 3)

    def describe_data(self) -> str:
        return f"{self.describe_counts()}, in {plural(len(self.survey.matrix), 'year')}"

    def details(self) -> list[str]:
        return [*super().details(), *self.indicators()]

    def indicators(self) -> list[str]:
        """For each of `ROLES`, the variable that is 1 where a period is split, if any can be."""
        return [f"{self.prefix}{role}_split" for role in ROLES] if len(self.periods) > 1 else []

    def seasons(self) -> Seasons:
        return replace(super().seasons(), yearly=True)

    def wording(self) -> dict[str, tuple[str, str]]:
        size = "The animals present between a year's first and last count, whether seen or not."
        return super().wording() | {"superpopulation": ("Population size", size)}

    def axis_labels(self) -> dict[str, str]:
        days = dict.fromkeys(("occasion", "interval"), "Day of the year")
        return super().axis_labels() | days
