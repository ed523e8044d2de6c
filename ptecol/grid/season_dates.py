"""When each series has its season, and which is earlier than which."""

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import choose_survey
from ptecol.core.arguments import levels
from ptecol.core.compat import Fit, groups_of
from ptecol.core.draws import flat_draws
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.seasons_results import Seasons
from ptecol.storage.records import survey_models

LAST_DAY = 365
ESTIMATES = ("median", "lower", "upper")
CUT_OFF = ("cut off at the first visit", "cut off at the last visit")
UNVISITED = ("may lie before the first visit", "may lie after the last visit")
# Interpolation leaves a time that was cut off within rounding of its limit.
ROUNDING = 1e-9


@runtime_checkable
class HasSeasons(Protocol):
    """A `SurveyModel` that gives each of its series a season of its own."""

    def seasons(self) -> Seasons: ...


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
    idata
        A fit of `hierarchical_counts` or `long_series_counts`.
    event : {"median_entry_time", "peak_entry_time", "peak_time", "median_exit_time"}
        See `season_dates`.
    prob : float
        The probability inside the equal-tailed interval.
    name : str, optional
        The survey's `name`, where several have seasons.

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


def lacks_seasons(survey: SurveyModel) -> str | None:
    """Why there are no dates to give, if so."""
    if isinstance(survey, HasSeasons):
        return None
    return (
        f"This fit ({survey.title}) has no dates of seasons. Those come from "
        "hierarchical_counts and long_series_counts."
    )


def seasons_of(survey: SurveyModel) -> Seasons:
    if isinstance(survey, HasSeasons):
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
    if seasons.origins is not None:
        for column in ESTIMATES:
            by_event = table[column].to_numpy().reshape(len(seasons.series), -1).T
            table[column] = as_dates(seasons, by_event).T.ravel()
    return table


def _beyond(times: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The shares of draws up to `first`, and from `last` on: shape (2, series)."""
    return np.mean([times <= first + ROUNDING, times >= last - ROUNDING], axis=1)


def is_brief(seasons: Seasons) -> bool:
    """A dated survey of under a week is told to the minute."""
    return bool(np.ptp(seasons.visits) * seasons.days < 7 and not seasons.yearly)


def as_dates(seasons: Seasons, times: np.ndarray) -> np.ndarray:
    """Times with the series along their last axis, each as the nearest day in its own year."""
    assert seasons.origins is not None
    minutes = np.round(times * seasons.days * 24 * 60).astype("timedelta64[m]")
    exact = seasons.origins + minutes
    if is_brief(seasons):
        return exact
    # A date without an hour stands for the middle of its day.
    has_hours = (seasons.origins != seasons.origins.astype("datetime64[D]")).any()
    noon = np.timedelta64(0 if has_hours else 12, "h")
    return (exact + noon).astype("datetime64[D]").astype("datetime64[ns]")


def common_origin(seasons: Seasons) -> pd.Timestamp | None:
    """The date at time 0 for all series at once. Years share one that has no 29 February."""
    if seasons.origins is None:
        return None
    origin, day = pd.Timestamp(seasons.origins[0]), pd.Timedelta(days=1)
    return (origin + day).replace(year=2001) - day if seasons.yearly else origin
