"""Tables from the fit of an open population: its sizes by period, and the dates of its seasons."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.names import choose_survey, some
from ptecol.analysis.summaries import CONFOUNDED, summary
from ptecol.core.arguments import levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, fit_from, flat_draws, groups_of, n_draws
from ptecol.data.surveys import Schedule
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.counts import Seasons, SeasonsModel
from ptecol.storage.records import survey_models

CALENDAR = {"year": "Y", "quarter": "Q", "month": "M", "week": "W", "day": "D"}
QUANTITIES = ("superpopulation", "abundance")
ALL = "all"
# A word, or a label for each occasion or primary period: see `sizes`.
Periods = str | Sequence[str | int] | np.ndarray
LAST_DAY = 365
ESTIMATES = ("median", "lower", "upper")
CUT_OFF = ("cut off at the first visit", "cut off at the last visit")
UNVISITED = ("may lie before the first visit", "may lie after the last visit")
# Interpolation leaves a time that was cut off within rounding of its limit.
ROUNDING = 1e-9


def sizes(
    idata: Fit, by: Periods = "study", *, prob: float = 0.95, name: str | None = None
) -> pd.DataFrame:
    """Superpopulation and abundance in each period, such as a year, and in each component.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`, or of a model of one population
        without components, such as `jolly_seber`.
    by : str or sequence
        The name of an occasion covariate, or else "study", "period" (each primary period) or
        "occasion"; with dates, also "year", "quarter", "month", "week" or "day". A primary period
        dates from its first occasion. Or a label for each occasion or primary period, where None
        leaves one out. Those that share a label must be consecutive.
    prob : float
        The probability inside the equal-tailed interval.
    name : str, optional
        The survey's `name`, where several count animals.

    Returns
    -------
    DataFrame
        Indexed by `quantity`, `period` and `component`, which is "all" for the total. The columns
        are those of `summary`.

        "superpopulation" is the animals present on at least one of the period's occasions. An
        animal may be so in several periods, so these do not add up to that of the study.
        "abundance" is the mean number present on an occasion, with each primary period counted
        once.

    Raises
    ------
    ModelError
        If the model does not count the animals of one population as they enter, or if the
        occasions of a label are not consecutive.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> fit = ptecol.fit(ptecol.jolly_seber(survey))
    >>> table = ptecol.sizes(fit, by="period")
    """
    groups = groups_of(idata)
    posterior = groups["posterior"]
    survey = choose_survey(survey_models(idata), name, partial(lacks_sizes, posterior))
    ranges = OccasionRanges.of(survey.survey.schedule, by)
    draws = ranges.sizes(posterior, survey)
    components = [ALL, *(survey.labels if isinstance(survey, HasComponents) else ())]
    stacked = np.stack([_with_components(draws, quantity) for quantity in QUANTITIES], axis=2)
    rows = (("chain", "draw", "size_row"), stacked.reshape(*stacked.shape[:2], -1))
    extended = groups | {"posterior": posterior.assign(size_rows=rows)}
    table = summary(fit_from(extended), ["size_rows"], prob=prob)
    # Levels in the order of the rows, so that pandas takes the index as sorted.
    levels = [pd.Index(QUANTITIES), ranges.labels, pd.Index(components)]
    codes = np.indices(stacked.shape[2:]).reshape(3, -1)
    table.index = pd.MultiIndex(levels, list(codes), names=["quantity", "period", "component"])
    flags = ranges.confounded(posterior, survey)
    flagged = np.where(codes[2], flags["component_"][codes[1]], flags[""][codes[1]])
    return table.assign(note=np.where(flagged, CONFOUNDED, ""))


def size_draws(idata: Fit, by: Periods = "study", *, name: str | None = None) -> xr.Dataset:
    """The draws behind `sizes`, from which to work out a difference, a ratio or a trend.

    Parameters
    ----------
    idata, by, name
        As in `sizes`.

    Returns
    -------
    xarray.Dataset
        `superpopulation` and `abundance`, by chain, draw and `period`. With components, also
        `component_superpopulation` and `component_abundance`. They match the fit draw for draw.

    Raises
    ------
    ModelError
        As in `sizes`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> fit = ptecol.fit(ptecol.jolly_seber(survey))
    >>> draws = ptecol.size_draws(fit, by="period")
    """
    posterior = groups_of(idata)["posterior"]
    survey = choose_survey(survey_models(idata), name, partial(lacks_sizes, posterior))
    return OccasionRanges.of(survey.survey.schedule, by).sizes(posterior, survey)


def season_dates(idata: Fit, *, prob: float = 0.95, name: str | None = None) -> pd.DataFrame:
    """When the animals of each series arrive, peak and leave.

    Parameters
    ----------
    idata
        A fit of `hierarchical_counts` or `long_series_counts`.
    prob : float
        The probability inside the equal-tailed interval.
    name : str, optional
        The survey's `name`, where several have seasons.

    Returns
    -------
    DataFrame
        Indexed by `series` and `event`: "median_entry_time" (half have arrived),
        "peak_entry_time", "peak_time" (of abundance) and "median_exit_time" (half have left).

        `median`, `lower` and `upper` are dates if the survey has them, and else its own times.
        `outside` is the probability that the event does not lie between the first and last visit
        to that series. Where the interval reaches that far, `note` says that the event "may lie"
        beyond a visit; or that it is "cut off", if its season ends there. That end of the
        interval is then only a bound. The peak of arrival leaves out the animals that were
        there on the first occasion.

    Raises
    ------
    ModelError
        If the model gives no series a season of its own.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hierarchical_counts(series=3, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hierarchical_counts(survey))
    >>> table = ptecol.season_dates(fit)
    """
    survey = choose_survey(survey_models(idata), name, lacks_seasons)
    return dates_table(groups_of(idata)["posterior"], survey, prob)


def season_differences(
    idata: Fit, event: str = "median_entry_time", *, prob: float = 0.95, name: str | None = None
) -> pd.DataFrame:
    """How much earlier or later an event is in one series than in another.

    Parameters
    ----------
    idata, prob, name
        As in `season_dates`.
    event : {"median_entry_time", "peak_entry_time", "peak_time", "median_exit_time"}
        See `season_dates`.

    Returns
    -------
    DataFrame
        A row for each pair, indexed by `series` and `other`. `median`, `lower` and `upper` are
        of the time in `series` less that in `other`: in days if the survey has dates, and else
        in its own unit. Years are compared by the day of the year. `p_earlier` and `p_later` are
        the probabilities that `series` is earlier, and later. The rest is that of a tie, since
        peaks fall on occasions. `note` names a series whose event is cut off, which makes the
        difference unreliable.

    Raises
    ------
    ModelError
        If the model gives no series a season of its own, or has only one series.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hierarchical_counts(series=3, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hierarchical_counts(survey))
    >>> table = ptecol.season_differences(fit, "peak_time")
    """
    survey, tails = choose_survey(survey_models(idata), name, lacks_seasons), levels(prob)
    seasons = seasons_of(survey)
    if not isinstance(event, str) or event not in seasons.events:
        raise ModelError(f"event is one of {', '.join(map(repr, seasons.events))}, not {event!r}.")
    if len(seasons.series) < 2:
        raise ModelError("This fit has one series, so there is no other to compare it with.")
    times = flat_draws(groups_of(idata)["posterior"], survey.prefix + event)
    is_cut = _beyond(times, *seasons.limits[event].T).max(axis=0) > tails[1]
    first, second = np.triu_indices(len(seasons.series), 1)
    gaps = (times[:, first] - times[:, second]) * (1 if seasons.origins is None else seasons.days)
    names = np.array(seasons.series, object)
    index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["series", "other"])
    cut = (" and ".join(names[pair][is_cut[pair]]) for pair in np.column_stack([first, second]))
    return pd.DataFrame(np.quantile(gaps, tails, axis=0).T, index, ESTIMATES).assign(
        p_earlier=(gaps < 0).mean(axis=0),
        p_later=(gaps > 0).mean(axis=0),
        note=[which and f"cut off in {which}" for which in cut],
    )


@runtime_checkable
class HasComponents(Protocol):
    """A `SurveyModel` whose animals each belong to one of some hidden components."""

    labels: list[int | str]

    def membership(self, posterior: xr.Dataset) -> np.ndarray:
        """The posterior probabilities, shape (distinct units, components)."""


@dataclass(frozen=True)
class OccasionRanges:
    """Runs of consecutive occasions, such as years, in order of time.

    Attributes
    ----------
    first, last : ndarray, shape (ranges,)
        Occasions, counted from 0.
    """

    labels: pd.Index
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, schedule: Schedule, by: Periods) -> Self:
        """See `ptecol.sizes` for `by`."""
        codes, labels = pd.factorize(_label_occasions(schedule, by))
        if not len(labels):
            raise ModelError("Every label in by= is missing, so there is no period to count.")
        first = np.flatnonzero((codes >= 0) & (codes != np.append(-1, codes[:-1])))
        last = np.flatnonzero((codes >= 0) & (codes != np.append(codes[1:], -1)))
        if len(first) > len(labels):
            broken = labels[np.bincount(codes[first]) > 1]
            raise ModelError(
                f"The occasions of {some(repr(str(x)) for x in broken)} are not consecutive, and "
                "a fit does not record which animals were there on both sides of a gap. Give each "
                "run of occasions its own label, such as 'summer 2019' and 'summer 2020'."
            )
        # Categories and objects would not survive in a file of draws.
        return cls(pd.Index(labels.tolist(), tupleize_cols=False), first, last)

    def sizes(self, posterior: xr.Dataset, survey: SurveyModel) -> xr.Dataset:
        """The draws of the animals in each range, as `size_draws` gives them."""
        schedule = survey.survey.schedule
        coords = {"chain": posterior.chain, "draw": posterior.draw, "period": self.labels}
        kinds: dict[str, tuple[str, ...]] = {"": ("chain", "draw")}
        if isinstance(survey, HasComponents):
            kinds["component_"] = ("chain", "draw", "component")
            coords["component"] = np.array(survey.labels)
        variables = {}
        for kind, dims in kinds.items():
            shape = [len(coords[dim]) for dim in dims]
            present, entries = (
                flat_draws(posterior, survey.prefix + kind + name).reshape(*shape, -1)
                for name in ("abundance", "entries")
            )
            # No animal returns, so each was either there on the first occasion or entered after it.
            visitors, means = [], []
            for first, last in zip(self.first, self.last, strict=True):
                later = slice(schedule.period[first] + 1, schedule.period[last] + 1)
                visitors.append(present[..., first] + entries[..., later].sum(axis=-1))
                means.append(present[..., [first, *schedule.starts[later]]].mean(axis=-1))
            for quantity, values in zip(QUANTITIES, (visitors, means), strict=True):
                variables[kind + quantity] = ((*dims, "period"), np.stack(values, axis=-1))
        return xr.Dataset(variables, coords)

    def confounded(self, posterior: xr.Dataset, survey: SurveyModel) -> dict[str, np.ndarray]:
        """Which ranges hold a confounded abundance: under "" for the total, and "component_"."""
        confounded, found = survey.confounded(posterior), {}
        ends = list(zip(self.first, self.last, strict=True))
        for kind in ("", "component_"):
            own = confounded.get(f"{survey.prefix}{kind}abundance", np.zeros(1, bool))
            flags = np.resize(own, survey.survey.schedule.n_occasions)
            found[kind] = np.array([flags[first : last + 1].any() for first, last in ends])
        return found


def _with_components(draws: xr.Dataset, quantity: str) -> np.ndarray:
    """Shape (chains, draws, periods, the total and each component)."""
    parts = [draws[quantity].to_numpy()[..., None]]
    if "component" in draws.dims:
        parts.append(draws[f"component_{quantity}"].to_numpy().swapaxes(2, 3))
    return np.concatenate(parts, axis=3)


def lacks_sizes(posterior: xr.Dataset, survey: SurveyModel) -> str | None:
    """Why animals cannot be counted by period, if so."""
    present, entries = (posterior.get(survey.prefix + name) for name in ("abundance", "entries"))
    if present is None or entries is None or max(present.ndim, entries.ndim) > 3:
        return (
            f"This fit ({survey.title}) does not count the animals of one population as they "
            "enter, so has no sizes by period."
        )
    if entries.size != n_draws(posterior) * survey.survey.schedule.n_periods:
        return (
            "The entries of this fit include animals that came and went between occasions, so "
            "they do not give the number present in a period."
        )
    return None


def _label_occasions(schedule: Schedule, by: Periods) -> pd.Index:
    if isinstance(by, str):
        return _named(schedule, by)
    if not pd.api.types.is_list_like(by) or isinstance(by, dict | set) or np.ndim(by) != 1:
        raise ModelError(f"by must be one of {_words(schedule)}, or a flat list of labels.")
    labels = pd.Index(by)
    if len(labels) == schedule.n_occasions:
        return labels
    if len(labels) == schedule.n_periods:
        return labels[schedule.period]
    periods = f" or per primary period ({schedule.n_periods})" * schedule.robust
    raise ModelError(
        f"by has {len(labels)} labels, but needs one per occasion "
        f"({schedule.n_occasions}){periods}."
    )


def _named(schedule: Schedule, by: str) -> pd.Index:
    times = schedule.period_times[schedule.period]
    if by in (covariates := schedule.occasion_covariates):
        return pd.Index(covariates[by])
    if by == "study":
        return pd.Index([by] * schedule.n_occasions)
    if by == "period":
        return pd.Index(times)
    if by == "occasion":
        return pd.Index(schedule.occasion_labels)
    if by not in CALENDAR:
        raise ModelError(f"by must be one of {_words(schedule)}, or a list of labels, not {by!r}.")
    if not schedule.dated:
        raise ModelError(
            f"by={by!r} needs dates, but the survey's times are numbers. Give by= a list with the "
            f"{by} of each occasion."
        )
    spans = pd.DatetimeIndex(times).to_period(CALENDAR[by])
    return spans.year if by == "year" else spans.astype(str)


def _words(schedule: Schedule) -> str:
    words = ["study", "period", "occasion", *(CALENDAR if schedule.dated else ())]
    return ", ".join(map(repr, dict.fromkeys([*words, *schedule.occasion_covariates])))


def lacks_seasons(survey: SurveyModel) -> str | None:
    """Why there are no dates to give, if so."""
    if isinstance(survey, SeasonsModel):
        return None
    return (
        f"This fit ({survey.title}) has no dates of seasons. Those come from "
        "hierarchical_counts and long_series_counts."
    )


def seasons_of(survey: SurveyModel) -> Seasons:
    if isinstance(survey, SeasonsModel):
        return survey.seasons()
    raise ModelError(lacks_seasons(survey))


def times_table(posterior: xr.Dataset, survey: SurveyModel, prob: float = 0.95) -> pd.DataFrame:
    """`season_dates` on the survey's own scale of time, which all series share."""
    seasons, tails, tables = seasons_of(survey), levels(prob), {}
    for event, limits in seasons.limits.items():
        times = flat_draws(posterior, survey.prefix + event)
        outside = _beyond(times, *seasons.visits.T.clip(*limits.T))
        cut, unvisited = (np.array(words)[:, None] for words in (CUT_OFF, UNVISITED))
        notes = np.where(_beyond(times, *limits.T) > tails[1], cut, unvisited)
        table = pd.DataFrame(np.quantile(times, tails, axis=0).T, seasons.series, ESTIMATES)
        tables[event] = table.assign(
            # With a single visit, a time can be both the first and the last.
            outside=np.minimum(outside.sum(axis=0), 1),
            note=["; ".join(x[on]) for x, on in zip(notes.T, tails[1] < outside.T, strict=True)],
        )
    order = pd.MultiIndex.from_product([seasons.series, seasons.events], names=["series", "event"])
    return pd.concat(tables).swaplevel().reindex(order)


def dates_table(posterior: xr.Dataset, survey: SurveyModel, prob: float = 0.95) -> pd.DataFrame:
    """`season_dates`, for a caller that has chosen the survey."""
    seasons, table = seasons_of(survey), times_table(posterior, survey, prob)
    if (origins := seasons.origins) is None:
        return table
    # A date without an hour stands for the middle of its day.
    has_hours = (origins != origins.astype("datetime64[D]")).any()
    noon = np.timedelta64(0 if has_hours else 12, "h")
    for column in ESTIMATES:
        times = table[column].to_numpy().reshape(len(origins), -1)
        dates = origins[:, None] + np.round(times * seasons.days * 24 * 60).astype("timedelta64[m]")
        if not seasons.is_brief:
            dates = (dates + noon).astype("datetime64[D]").astype("datetime64[ns]")
        table[column] = dates.ravel()
    return table


def _beyond(times: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The shares of draws up to `first`, and from `last` on: shape (2, series)."""
    return np.mean([times <= first + ROUNDING, times >= last - ROUNDING], axis=1)


def common_origin(seasons: Seasons) -> pd.Timestamp | None:
    """The date at time 0 for all series at once. Years share one that has no 29 February."""
    if seasons.origins is None:
        return None
    origin, day = pd.Timestamp(seasons.origins[0]), pd.Timedelta(days=1)
    return (origin + day).replace(year=2001) - day if seasons.yearly else origin
