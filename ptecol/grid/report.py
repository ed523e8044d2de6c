"""The report's section for a population that animals enter and leave once."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ptecol.analysis.influence import SIZE
from ptecol.analysis.names import row_labels
from ptecol.core.fits import flat_draws
from ptecol.data.surveys.schedule import time_labels
from ptecol.families.times import day_and_month, is_numbered, period_name
from ptecol.grid import plots
from ptecol.grid.analysis import CUT_OFF, ESTIMATES, dates_table, seasons_of
from ptecol.grid.counts import Seasons
from ptecol.grid.results import GridModel
from ptecol.grid.view import PopulationView
from ptecol.reporting.sections import Answer, Cell, Chart, ReportSection, Table, Value, number

FOOTNOTES = {
    "*": "The interval reaches beyond the visits to that series, where it has no counts.",
    "†": "Cut off at the first or last visit: the event may lie further out.",
}
# Two series are told apart when one is the earlier with this probability.
SURE = 0.95


class PopulationSection(ReportSection):
    part: PopulationView

    def wording(self) -> dict[str, tuple[str, str]]:
        words, survey = super().wording(), self.part.survey
        if isinstance(survey, GridModel) and survey.has_tree:
            heading, meaning = words["survival"]
            caveat = "While few are present, it comes from the prior."
            words["survival"] = heading, f"{meaning} {caveat}"
        return words

    def answers_on(self, name: str, summary: pd.DataFrame) -> list[Answer]:
        part, found = self.part, super().answers_on(name, summary)
        has_one_season = name == SIZE and "entry_location" in part and not part.seasons
        if has_one_season and not plots.lacks_turnover(part):
            return [*found, _midpoints(part)]
        return found

    def name_places(self, places: pd.DataFrame) -> list[str]:
        named, seasons = super().name_places(places), self.part.seasons
        if seasons and list(places) == ["series"]:
            return [f"in {series_name(seasons, each)}" for each in named]
        return named

    def lead(self) -> list[str]:
        return SeasonsText(self.part).paragraphs() if self.part.seasons else []

    def tables(self) -> list[Table]:
        return [SeasonsText(self.part).table()] if self.part.seasons else []

    def dates(self) -> dict[str, str]:
        """Years share a time axis, which is a day out after 29 February. Events have their own."""
        if not (part := self.part).seasons or part.seasons.origins is None:
            return {}
        cells = SeasonsText(part).events.items()
        return {f"{part.survey.prefix}{event}[{series}]": str(x) for (series, event), x in cells}

    def charts(self) -> Iterator[Chart]:
        part = self.part
        return _charts_of_one(part) if part.shares is None else _charts_by_series(part)


def _midpoints(part: PopulationView) -> Answer:
    """When half the animals had come and gone. A curve's location need not be near that."""
    schedule, values, period = part.schedule, [], period_name(part.schedule)
    times = [*time_labels(schedule.period_times), "after the study"]
    word = "" if schedule.dated else f"{period if is_numbered(schedule) else 'time'} "
    for shares, event in zip(plots.cumulative_shares(part), ("arrival", "departure"), strict=True):
        first = (shares < 0.5).sum(axis=1)
        lower, median, upper = np.quantile(first, [0.025, 0.5, 0.975], method="nearest")
        interval = f"95% interval {times[lower]} to {times[upper]}"
        values.append(
            Value(word * int(median < schedule.n_periods) + times[median], interval, event)
        )
    meaning = f"The first {period} by which half the animals had arrived, and left (medians)."
    return Answer("Midpoints of the season", meaning, values)


def _charts_of_one(part: PopulationView) -> Iterator[Chart]:
    period = period_name(part.schedule)
    if not plots.lacks_abundance(part):
        when = "at the start of each" if part.schedule.robust else "on each"
        caption = f"The animals present {when} {period}, whether seen or not."
        if part.counts:
            caption += " Crosses are the counts."
        if part.long_tailed:
            caption += " Points are medians, because a long tail makes the means unstable."
        alt = f"Chart of the animals present {when} {period}. The summary table has the numbers."
        yield "Abundance", caption, alt, partial(plots.draw_abundance, part=part)
    if plots.lacks_turnover(part):
        return
    animals = np.asarray(part.grid)
    caption = (
        f"Ticks mark {period}s, and animals enter and leave in the intervals between. "
        "Stays count only the time within the study. In the last panel, the gap between the "
        "curves is the share of the animals that is present."
    )
    if animals.diagonal().any():
        caption += f" Animals that came and went between two {period}s are included."
        caption += " Only the prior speaks of them."
    shares = animals / animals.sum()
    alt = (
        f"Charts of entry, exit and length of stay. {shares[0].sum():.0%} of the animals entered "
        f"before the first {period}, and {shares[:, -1].sum():.0%} left after the last."
    )
    yield "Entry, exit and stay", caption, alt, partial(plots.draw_entry_exit, part=part)
    yield _grid_chart(part)


def _charts_by_series(part: PopulationView) -> Iterator[Chart]:
    """Where each series or group has curves of its own."""
    if part.seasons:
        caption = "Medians, with 50% and 95% intervals."
        alt = "Chart of when each series arrives, peaks and leaves. The answer has the table."
        yield "Dates of the season", caption, alt, partial(plots.draw_season_dates, part=part)
    caption = "The animals present, whether seen or not. Each panel has its own scale."
    if part.counts:
        caption += " Dots are the counts."
    if part.long_tailed:
        caption += " Lines are medians, because a long tail makes the means unstable."
    alt = "A chart of the animals present through time, for each series or group."
    yield "Abundance", caption, alt, partial(plots.draw_abundance, part=part)
    caption = (
        "Above, the shares of the animals that enter (upwards) and leave (downwards) per unit of "
        "time. Below, the shares that have so far: the gap between the curves is the share present."
    )
    alt = "Charts of entry and exit through time, for each series or group."
    yield "Entry and exit", caption, alt, partial(plots.draw_entry_exit, part=part)
    # Counts tell only the grid's margins, which the curves show already.
    if not part.seasons:
        yield _grid_chart(part)


def _grid_chart(part: PopulationView) -> Chart:
    animals = np.asarray(part.grid)
    caption = (
        "The expected number of animals by the interval in which they entered (rows) and left "
        "(columns). The further a cell lies from the diagonal, the longer the stay."
    )
    alt = (
        "Heat map of animals by entry and exit. The fullest cell holds about "
        f"{animals.max():,.0f} of {animals.sum():,.0f} animals."
    )
    return "Entry–exit grid", caption, alt, partial(plots.draw_grid, part=part)


def series_name(seasons: Seasons, name: str) -> str:
    """As a sentence needs it: a bare number could be anything but a year."""
    if not name.isdecimal():
        return name
    if not seasons.yearly:
        return f"series {name}"
    return name if len(name) == 4 else f"year {name}"


class SeasonsText:
    """The table of the series' seasons, and the paragraphs on it. `events` has its dates."""

    def __init__(self, part: PopulationView) -> None:
        self.part, self.seasons = part, seasons_of(part.survey)
        self.names = [series_name(self.seasons, name) for name in self.seasons.series]
        table, self.events = dates_table(part.posterior, part.survey), {}
        for key, row in zip(table.index, table.to_dict("records"), strict=True):
            median, lower, upper = (self._time(row[column]) for column in ESTIMATES)
            is_cut = any(words in row["note"] for words in CUT_OFF)
            mark = "†" if is_cut else "*" * bool(row["note"])
            self.events[key] = Cell(median, lower, upper, mark)

    def table(self) -> Table:
        part, seasons = self.part, self.seasons
        sizes, stays = self._cells("superpopulation", 0), self._cells("mean_stay", 1)
        rows = {
            name: [size, *(self.events[name, event] for event in seasons.events), stay]
            for name, size, stay in zip(seasons.series, sizes, stays, strict=True)
        }
        stay = f"stay ({unit}s)" if (unit := part.schedule.time_unit) else "stay"
        headings = ["year" if seasons.yearly else "series", "animals", *seasons.events.values()]
        marks = {cell.mark for cell in self.events.values()}
        footnotes = [f"{mark} {text}" for mark, text in FOOTNOTES.items() if mark in marks]
        told = (part.survey.prefix + x for x in (*seasons.events, "superpopulation", "mean_stay"))
        replaced = [row for name in told for row in row_labels(part.posterior[name])]
        return Table("season", [*headings, stay], rows, footnotes, replaced)

    def paragraphs(self) -> list[str]:
        """On the series' sizes, on who arrives first and last, and on the peaks."""
        marked = sum(bool(cell.mark) for cell in self.events.values())
        caution = (
            f"For {marked} of the {len(self.events)} events in the table of seasons, the interval "
            "reaches the first or last visit. Beyond those, the counts of that series say nothing."
        )
        return [self._sizes(), self._arrival(), self._peaks()] + [caution] * bool(marked)

    def _sizes(self) -> str:
        cells, (low, high) = self._cells("superpopulation", 0), self._extremes("superpopulation")
        sizes = f"There were {cells[low]} animals in {self.names[low]}"
        if low != high:
            sizes += f", the fewest, and {cells[high]} in {self.names[high]}, the most"
        return (
            f"{sizes}. These are medians with 95% intervals, as are the dates. From counts alone, "
            "sizes rest largely on the priors."
        )

    def _arrival(self) -> str:
        event, names = "median_entry_time", self.names
        first, last = self._extremes(event)
        early, late = self._when(first, event), self._when(last, event)
        if first == last:
            return f"Half of them had arrived by {early}."
        times = self._draws(event)
        earlier = (times[:, first] < times[:, last]).mean()
        text = (
            f"Arrival was earliest in {names[first]}, where half had come by {early}, and latest "
            f"in {names[last]}, by {late}."
        )
        if earlier < SURE:
            return (
                f"{text} But even that order is uncertain: its probability is {_chance(earlier)}."
            )
        text += f" Those two are in that order with a probability of {_chance(earlier)}."
        if times.shape[1] > 2:
            # A tie gives neither series the title.
            ordered = np.sort(times, axis=1)
            leads, trails = (times[:, first] < ordered[:, 1]), (times[:, last] > ordered[:, -2])
            text += (
                f" The probability that {names[first]} is the earliest of all is "
                f"{_chance(leads.mean())}, and that {names[last]} is the latest, "
                f"{_chance(trails.mean())}."
            )
        return text

    def _peaks(self) -> str:
        event, names = "peak_time", self.names
        first, last = self._extremes(event)
        early, late = self._when(first, event), self._when(last, event)
        if first == last:
            return f"Abundance peaked around {early}."
        if np.ptp(np.median(self._draws(event), axis=0)) == 0:
            return f"Abundance peaked at the same time in all: in {names[first]}, around {early}."
        span = f"from {early} in {names[first]} to {late} in {names[last]}"
        return f"The peak of abundance ranged {span}."

    def _time(self, time: float | pd.Timestamp) -> str:
        """A date has no year, unless the season is longer than one."""
        span = np.ptp(self.part.schedule.positions)
        if not isinstance(time, pd.Timestamp):
            return number(time, max(0, 2 - int(np.log10(span)))).replace(",", "")
        year = f" {time.year}" * bool(span * self.seasons.days > 365)
        return day_and_month(time) + year + f" {time:%H:%M}" * self.seasons.is_brief

    def _when(self, series: int, event: str) -> str:
        seasons, schedule = self.seasons, self.part.schedule
        cell = self.events[seasons.series[series], event]
        if seasons.origins is not None:
            return str(cell)
        if seasons.yearly:
            return f"day {cell}"
        return f"{period_name(schedule) if is_numbered(schedule) else 'time'} {cell}"

    def _cells(self, name: str, places: int) -> list[Cell]:
        levels = np.quantile(self._draws(name), [0.5, 0.025, 0.975], axis=0)
        return [Cell(*(number(value, places) for value in column)) for column in levels.T]

    def _draws(self, name: str) -> np.ndarray:
        return flat_draws(self.part.posterior, self.part.survey.prefix + name)

    def _extremes(self, name: str) -> tuple[int, int]:
        """The series with the lowest median, and with the highest."""
        order = np.argsort(np.median(self._draws(name), axis=0), kind="stable")
        return order[0], order[-1]


def _chance(probability: float) -> str:
    """No number of draws shows certainty."""
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"
