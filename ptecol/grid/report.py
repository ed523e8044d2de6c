"""The report's section for a population that animals enter and leave once."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ptecol.analysis.influence import SIZE
from ptecol.analysis.rows import row_labels
from ptecol.core.draws import flat_draws
from ptecol.data.surveys.schedule import time_labels
from ptecol.families.times import day_and_month, is_numbered, period_name
from ptecol.grid.analysis import CUT_OFF, dates_table, is_brief, seasons_of
from ptecol.grid.counts import Seasons
from ptecol.grid.plots import (
    cumulative_shares,
    draw_abundance,
    draw_entry_exit,
    draw_grid,
    draw_season_dates,
    lacks_abundance,
    lacks_turnover,
)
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
        return [*found, _midpoints(part)] if has_one_season and not lacks_turnover(part) else found

    def name_places(self, places: pd.DataFrame) -> list[str]:
        named, seasons = super().name_places(places), self.part.seasons
        if seasons and list(places) == ["series"]:
            return [f"in {series_name(seasons, each)}" for each in named]
        return named

    def lead(self) -> list[str]:
        """Paragraphs on the series' sizes, on who arrives first and last, and on the peaks."""
        if (part := self.part).seasons is None:
            return []
        cells = event_cells(part)
        marked = sum(bool(cell.mark) for cell in cells.values())
        caution = (
            f"For {marked} of the {len(cells)} events in the table of seasons, the interval "
            "reaches the first or last visit. Beyond those, the counts of that series say nothing."
        )
        return [_sizes(part), _arrival(part, cells), _peaks(part, cells)] + [caution] * bool(marked)

    def tables(self) -> list[Table]:
        return [_season_table(self.part, seasons)] if (seasons := self.part.seasons) else []

    def dates(self) -> dict[str, str]:
        """Years share a ruler, which is a day out after 29 February. Events have their own."""
        if not (part := self.part).seasons or part.seasons.origins is None:
            return {}
        cells = event_cells(part).items()
        return {f"{part.survey.prefix}{event}[{series}]": str(x) for (series, event), x in cells}

    def charts(self) -> Iterator[Chart]:
        part = self.part
        return _charts_of_one(part) if part.shares is None else _charts_by_series(part)


def _midpoints(part: PopulationView) -> Answer:
    """When half the animals had come and gone. A curve's location need not be near that."""
    schedule, values, period = part.schedule, [], period_name(part.schedule)
    times = [*time_labels(schedule.period_times), "after the study"]
    word = "" if schedule.dated else f"{period if is_numbered(schedule) else 'time'} "
    for shares, event in zip(cumulative_shares(part), ("arrival", "departure"), strict=True):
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
    if not lacks_abundance(part):
        when = "at the start of each" if part.schedule.robust else "on each"
        caption = f"The animals present {when} {period}, whether seen or not."
        if part.counts:
            caption += " Crosses are the counts."
        if part.long_tailed:
            caption += " Points are medians, because a long tail makes the means unstable."
        alt = f"Chart of the animals present {when} {period}. The summary table has the numbers."
        yield "Abundance", caption, alt, partial(draw_abundance, part=part)
    if lacks_turnover(part):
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
    yield "Entry, exit and stay", caption, alt, partial(draw_entry_exit, part=part)
    yield _grid_chart(part)


def _charts_by_series(part: PopulationView) -> Iterator[Chart]:
    """Where each series or group has curves of its own."""
    if part.seasons:
        caption = "Medians, with 50% and 95% intervals."
        alt = "Chart of when each series arrives, peaks and leaves. The answer has the table."
        yield "Dates of the season", caption, alt, partial(draw_season_dates, part=part)
    caption = "The animals present, whether seen or not. Each panel has its own scale."
    if part.counts:
        caption += " Dots are the counts."
    if part.long_tailed:
        caption += " Lines are medians, because a long tail makes the means unstable."
    alt = "A chart of the animals present through time, for each series or group."
    yield "Abundance", caption, alt, partial(draw_abundance, part=part)
    caption = (
        "Above, the shares of the animals that enter (upwards) and leave (downwards) per unit of "
        "time. Below, the shares that have so far: the gap between the curves is the share present."
    )
    alt = "Charts of entry and exit through time, for each series or group."
    yield "Entry and exit", caption, alt, partial(draw_entry_exit, part=part)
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
    return "Entry–exit grid", caption, alt, partial(draw_grid, part=part)


def series_name(seasons: Seasons, name: str) -> str:
    """As a sentence needs it: a bare number could be anything but a year."""
    if not name.isdecimal():
        return name
    if not seasons.yearly:
        return f"series {name}"
    return name if len(name) == 4 else f"year {name}"


def event_cells(part: PopulationView) -> dict[tuple[str, str], Cell]:
    """By series and event. A date has no year, unless the season is longer than one."""
    seasons, table = seasons_of(part.survey), dates_table(part.posterior, part.survey)
    span = np.ptp(part.schedule.positions)
    places = max(0, 2 - int(np.log10(span)))
    is_timed = seasons.origins is not None and is_brief(seasons)

    def write(time: float | pd.Timestamp) -> str:
        if not isinstance(time, pd.Timestamp):
            return number(time, places).replace(",", "")
        year = f" {time.year}" * bool(span * seasons.days > 365)
        return day_and_month(time) + year + f" {time:%H:%M}" * is_timed

    def mark(note: str) -> str:
        return "†" if any(words in note for words in CUT_OFF) else "*" * bool(note)

    return {
        key: Cell(write(row["median"]), write(row["lower"]), write(row["upper"]), mark(row["note"]))
        for key, row in zip(table.index, table.to_dict("records"), strict=True)
    }


def _season_table(part: PopulationView, seasons: Seasons) -> Table:
    events = event_cells(part)
    sizes, stays = _cells(part, "superpopulation", 0), _cells(part, "mean_stay", 1)
    rows = {
        name: [size, *(events[name, event] for event in seasons.events), stay]
        for name, size, stay in zip(seasons.series, sizes, stays, strict=True)
    }
    stay = f"stay ({unit}s)" if (unit := part.schedule.time_unit) else "stay"
    headings = ["year" if seasons.yearly else "series", "animals", *seasons.events.values(), stay]
    marks = {cell.mark for cell in events.values()}
    footnotes = [f"{mark} {text}" for mark, text in FOOTNOTES.items() if mark in marks]
    told = (part.survey.prefix + x for x in (*seasons.events, "superpopulation", "mean_stay"))
    replaced = [row for name in told for row in row_labels(part.posterior[name])]
    return Table("season", headings, rows, footnotes, replaced)


def _cells(part: PopulationView, name: str, places: int) -> list[Cell]:
    levels = np.quantile(_draws(part, name), [0.5, 0.025, 0.975], axis=0)
    return [Cell(*(number(value, places) for value in column)) for column in levels.T]


def _draws(part: PopulationView, name: str) -> np.ndarray:
    return flat_draws(part.posterior, part.survey.prefix + name)


def _extremes(part: PopulationView, name: str) -> tuple[int, int]:
    """The series with the lowest median, and with the highest."""
    order = np.argsort(np.median(_draws(part, name), axis=0), kind="stable")
    return order[0], order[-1]


def _name(part: PopulationView, k: int) -> str:
    seasons = seasons_of(part.survey)
    return series_name(seasons, seasons.series[k])


def _when(part: PopulationView, cells: dict[tuple[str, str], Cell], k: int, event: str) -> str:
    seasons, schedule = seasons_of(part.survey), part.schedule
    cell = cells[seasons.series[k], event]
    if seasons.origins is not None:
        return str(cell)
    if seasons.yearly:
        return f"day {cell}"
    return f"{period_name(schedule) if is_numbered(schedule) else 'time'} {cell}"


def _sizes(part: PopulationView) -> str:
    cells, (low, high) = _cells(part, "superpopulation", 0), _extremes(part, "superpopulation")
    sizes = f"There were {cells[low]} animals in {_name(part, low)}"
    if low != high:
        sizes += f", the fewest, and {cells[high]} in {_name(part, high)}, the most"
    return (
        f"{sizes}. These are medians with 95% intervals, as are the dates. From counts alone, "
        "sizes rest largely on the priors."
    )


def _arrival(part: PopulationView, cells: dict[tuple[str, str], Cell]) -> str:
    event = "median_entry_time"
    first, last = _extremes(part, event)
    if first == last:
        return f"Half of them had arrived by {_when(part, cells, first, event)}."
    times = _draws(part, event)
    earlier = (times[:, first] < times[:, last]).mean()
    text = (
        f"Arrival was earliest in {_name(part, first)}, where half had come by "
        f"{_when(part, cells, first, event)}, and latest in {_name(part, last)}, by "
        f"{_when(part, cells, last, event)}. "
    )
    if earlier < SURE:
        return text + f"But even that order is uncertain: its probability is {_chance(earlier)}."
    text += f"Those two are in that order with a probability of {_chance(earlier)}."
    if times.shape[1] > 2:
        # A tie gives neither series the title.
        ordered = np.sort(times, axis=1)
        leads, trails = (times[:, first] < ordered[:, 1]), (times[:, last] > ordered[:, -2])
        text += (
            f" The probability that {_name(part, first)} is the earliest of all is "
            f"{_chance(leads.mean())}, and that {_name(part, last)} is the latest, "
            f"{_chance(trails.mean())}."
        )
    return text


def _peaks(part: PopulationView, cells: dict[tuple[str, str], Cell]) -> str:
    event = "peak_time"
    first, last = _extremes(part, event)
    early, late = (_when(part, cells, k, event) for k in (first, last))
    if first == last:
        return f"Abundance peaked around {early}."
    if np.ptp(np.median(_draws(part, event), axis=0)) == 0:
        return f"Abundance peaked at the same time in all: in {_name(part, first)}, around {early}."
    return (
        f"The peak of abundance ranged from {early} in {_name(part, first)} to {late} in "
        f"{_name(part, last)}."
    )


def _chance(probability: float) -> str:
    """No number of draws shows certainty."""
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"
