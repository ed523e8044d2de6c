"""The factory for years of frequent counts."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps import MarkovCounts
from ptecol.core.arguments import as_positive
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts, Schedule
from ptecol.grid.arguments import check_latents, read_detection, series_covariates
from ptecol.grid.integrated import add_intensity_of_counts
from ptecol.grid.population import Population, learnt_curve
from ptecol.grid.results import grid_coordinates
from ptecol.models.long_series_counts.results import LongSeriesCounts
from ptecol.models.long_series_counts.seasons import Nesting
from ptecol.models.long_series_counts.years import Years, fold
from ptecol.parameters.occasions import add_probability, find_strata
from ptecol.parameters.parameter import Built
from ptecol.parameters.places import capture_axis
from ptecol.parameters.predictor import CONSTANT, tied_uniforms
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.scope import Scope, open_scope
from ptecol.trees import Centre
from ptecol.trees.base import TreeContext, add_hyperparameter, check_positive
from ptecol.trees.hierarchy import describe_spreads, read_spreads


def long_series_counts(
    counts: Counts,
    *,
    periods: Sequence[int] = (13, 4, 7),
    stop: float = 0.1,
    centre: Any = "laplace",
    shared_spread: Any = None,
    spread: Any = None,
    length_scale: float = 1.0,
    typical_stay: Any = None,
    capture: Any = CONSTANT,
    year_start: str | None = None,
    year_length: int | None = None,
    priors: Mapping[str, Any] | None = None,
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
    """
    series_covariates(counts)
    periods, shared, spreads = (
        _read_periods(periods),
        read_spreads(shared_spread),
        read_spreads(spread),
    )
    _check_settings(stop, length_scale, typical_stay, latents)
    years = fold(counts, prod(periods), year_start, year_length)
    folded, schedule = years.counts, years.counts.schedule

    with open_scope(name, priors) as scope:
        population = _empty_population(scope, folded)
        site = TreeContext(scope, schedule, population.dims["group"])
        nesting = Nesting(site, years, periods, stop, length_scale)
        centre = _read_centre(site, centre)
        scope.record_tree(
            f"optional, over {' × '.join(map(str, periods))} periods, with stop={stop:g}, "
            f"centre={centre}, shared_spread={describe_spreads(shared)}, "
            f"spread={describe_spreads(spreads)}"
        )
        entry = nesting.add("entry", shared[0], spreads[0], nesting.log_masses(centre))
        flat_entry = entry.by_day(entry.by_period / nesting.days_in(nesting.top))
        exit_ = nesting.add("exit", shared[1], spreads[1])
        hazards = exit_.by_period / _add_typical_stay(site, typical_stay)
        survival = exit_.survival(exit_.by_day(hazards))
        population.built["capture"] = _add_capture(scope, counts, years, capture)
        capture = population.tensor("capture")[:, 0]

        # From flat periods, so that moving an indicator leaves the intensity as it is.
        flat_survival = pt.exp(-hazards)[:, nesting.top[1:]]
        rates = flat_entry, pt.specify_shape(flat_survival, survival.type.shape), capture
        intensity = add_intensity_of_counts(population, *rates, folded.matrix)
        arrivals = entry.rates(intensity * flat_entry)
        observed = MarkovCounts(
            scope.new_name("counts"), arrivals, survival, capture, observed=folded.matrix
        )

        days = population.dims["entry_interval"], scope.dimension(schedule.times[:-1], "interval")
        _keep(population, "entry", "yearly_entry", arrivals / intensity, days[0])
        _keep(population, "survival", "survival", survival, days[1])
        scope.internal.append(scope.prefix + "yearly_entry")
        fields = {"periods": list(periods), "leaf": nesting.leaf, "stop": float(stop)}
        fields |= population.fields()
        LongSeriesCounts.finish(scope, observed, survey=folded, origins=years.origins, **fields)
    return scope.model


def _read_periods(periods: Any) -> tuple[int, ...]:
    found = tuple(np.ravel(periods).tolist())
    if not found or not all(isinstance(n, int) and n > 1 for n in found):
        raise ModelError(f"periods= takes whole numbers above 1, such as (13, 4, 7): {periods!r}.")
    return found


def _check_settings(stop: Any, length_scale: Any, typical_stay: Any, latents: str | None) -> None:
    check_latents(latents)
    if latents == "sampled":
        raise ModelError("A year of days is too large a grid to sample. Leave out latents=.")
    if not (isinstance(stop, Real) and 0 <= float(stop) <= 1):
        raise ModelError(f"stop is a probability, and cannot be {stop!r}.")
    as_positive("length_scale", length_scale)
    if typical_stay is not None:
        check_positive("typical_stay", typical_stay)


def _read_centre(site: TreeContext, centre: Any) -> Centre | None:
    if isinstance(centre, str):
        if centre == "flat":
            return None
        return learnt_curve(site.scope, site.schedule.positions, "entry", centre, 0.5)
    if isinstance(getattr(centre, "location", None), str | datetime.date | np.datetime64):
        raise ModelError("The centre serves every year, so give a day of the year and not a date.")
    return centre if centre is None or isinstance(centre, Centre) else Centre(centre)


def _empty_population(scope: Scope, folded: Counts) -> Population:
    coordinates = grid_coordinates(folded.schedule, with_diagonal=False)
    dims = {role: scope.dimension(values, role) for role, values in coordinates.items()}
    groups = np.array(folded.series)
    dims["group"] = scope.dimension(groups, "series")
    return Population(scope, folded.schedule, {}, None, groups, dims, np.arange(len(groups)))


def _keep(population: Population, role: str, name: str, values: Any, days: str) -> None:
    scope, dims = population.scope, (population.dims["group"], days)
    population.include(role, scope.deterministic(name, values, dims), values.type.shape)


def _add_typical_stay(site: TreeContext, given: Any) -> Any:
    if given is None:
        default = pm.LogNormal.dist(np.log(site.schedule.n_occasions / 52), 1)
        given = site.scope.default_prior("typical_stay", default, POSITIVE)
    return add_hyperparameter(site, "typical_stay", given, POSITIVE)


def _add_capture(scope: Scope, counts: Counts, years: Years, capture: Any) -> Built:
    """Build it for the counts as they were given, and fold it as they were folded."""
    keywords, table = counts.schedule.keywords(), series_covariates(counts)
    if "year" not in (by_occasion := keywords["occasion_covariates"]):
        if counts.series and years.origins is None and not np.ptp(years.year_of_occasion):
            table["year"] = table["series"]
        else:
            by_occasion["year"] = years.year_of_occasion.astype(str)
    schedule = Schedule(counts.n_occasions, **keywords)
    predictor = read_detection(capture, capture_axis(schedule), table)
    strata = find_strata([predictor], table, ~np.isnan(counts.matrix), always=["series"])
    parameter, values = add_probability(
        scope, replace(predictor, joint_prior=tied_uniforms), strata
    )
    row, occasion = years.source
    index = np.where(row < 0, -1, parameter.index[strata.of_row[row], 0, occasion])[:, None]
    return replace(parameter, index=index, power=np.ones(index.shape[2])), values
