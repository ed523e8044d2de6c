"""The seasons of several series, in words and in a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptecol.analysis.calendar import day_and_month, is_brief
from ptecol.analysis.rows import some
from ptecol.analysis.seasons import CUT_OFF, dates_table, seasons_of
from ptecol.analysis.splits import splits_table
from ptecol.core.draws import flat_draws
from ptecol.families.survey_model import Seasons
from ptecol.plots.scales import is_numbered, period_name
from ptecol.plots.view import SurveyView
from ptecol.reporting.numbers import number

FOOTNOTES = {
    "*": "The interval reaches beyond the visits to that series, where it has no counts.",
    "†": "Cut off at the first or last visit: the event may lie further out.",
}
# Two series are told apart when one is the earlier with this probability.
SURE = 0.95
# Odds this many times the prior's are evidence for a split, or against one.
EVIDENCE = 10


@dataclass(frozen=True)
class Cell:
    """A median and its 95% interval, and the mark of a footnote."""

    median: str
    lower: str
    upper: str
    mark: str = ""

    def __str__(self) -> str:
        return f"{self.median} ({self.lower} to {self.upper})"


@dataclass(frozen=True)
class SeasonTable:
    """A row for each series. The first heading is that of their names."""

    headings: list[str]
    rows: dict[str, list[Cell]]
    footnotes: list[str]


def series_name(seasons: Seasons, name: str) -> str:
    """As a sentence needs it: a bare number could be anything but a year."""
    if not name.isdecimal():
        return name
    if not seasons.yearly:
        return f"series {name}"
    return name if len(name) == 4 else f"year {name}"


def event_cells(part: SurveyView) -> dict[tuple[str, str], Cell]:
    """By series and event. A date has no year, unless the season is longer than one."""
    seasons, table = seasons_of(part.survey), dates_table(part.posterior, part.survey)
    span = np.ptp(part.schedule.positions)
    places = max(0, 2 - int(np.log10(span)))
    is_timed = seasons.origins is not None and is_brief(seasons)

    def write(time: Any) -> str:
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


def season_table(part: SurveyView) -> SeasonTable | None:
    if (seasons := part.seasons) is None:
        return None
    events = event_cells(part)
    sizes, stays = _cells(part, "superpopulation", 0), _cells(part, "mean_stay", 1)
    rows = {
        name: [size, *(events[name, event] for event in seasons.events), stay]
        for name, size, stay in zip(seasons.series, sizes, stays, strict=True)
    }
    stay = f"stay ({unit}s)" if (unit := part.schedule.time_unit) else "stay"
    headings = ["year" if seasons.yearly else "series", "animals", *seasons.events.values(), stay]
    marks = {cell.mark for cell in events.values()}
    return SeasonTable(headings, rows, [f"{k} {v}" for k, v in FOOTNOTES.items() if k in marks])


def lead(part: SurveyView) -> list[str]:
    """Paragraphs on the sizes, on who arrives first and last, and on the peaks."""
    if part.seasons is None:
        return []
    cells = event_cells(part)
    marked = sum(bool(cell.mark) for cell in cells.values())
    caution = (
        f"For {marked} of the {len(cells)} events in the table of seasons, the interval reaches "
        "the first or last visit. Beyond those, the counts of that series say nothing."
    )
    paragraphs = [_sizes(part), _arrival(part, cells), _peaks(part, cells)]
    return paragraphs + [caution] * bool(marked)


def splits_in_words(part: SurveyView) -> str:
    """Where the data ask for detail, in the coarsest periods only."""
    splits = part.survey.splits()
    if splits is None or not 0 < splits.stop < 1:
        return ""
    table, odds = splits_table(part.posterior, part.survey), (1 - splits.stop) / splits.stop
    sentences = []
    for role, own in table[table["level"] == 1].groupby("role"):
        days = "days " + own["first_day"].astype(str) + " to " + own["last_day"].astype(str)
        split, flat, names = own["split"], 1 - own["split"], own.get("dates", days)
        if (detailed := split > EVIDENCE * odds * flat).any():
            sentences.append(f"The rate of {role} changes within {some(names[detailed])}.")
        if (even := EVIDENCE * split < odds * flat).any():
            sentences.append(f"The rate of {role} is flat within {some(names[even])}.")
    if not sentences:
        return "The data do not decide which of the year's longest periods are split."
    rest = f"In each, the data move the odds of a split by a factor of {EVIDENCE} or more."
    return " ".join([*sentences, rest])


def _cells(part: SurveyView, name: str, places: int) -> list[Cell]:
    levels = np.quantile(_draws(part, name), [0.5, 0.025, 0.975], axis=0)
    return [Cell(*(number(value, places) for value in column)) for column in levels.T]


def _draws(part: SurveyView, name: str) -> np.ndarray:
    return flat_draws(part.posterior, part.survey.prefix + name)


def _extremes(part: SurveyView, name: str) -> tuple[int, int]:
    """The series with the lowest median, and with the highest."""
    order = np.argsort(np.median(_draws(part, name), axis=0), kind="stable")
    return order[0], order[-1]


def _name(part: SurveyView, k: int) -> str:
    seasons = seasons_of(part.survey)
    return series_name(seasons, seasons.series[k])


def _when(part: SurveyView, cells: dict[tuple[str, str], Cell], k: int, event: str) -> str:
    seasons, schedule = seasons_of(part.survey), part.schedule
    cell = cells[seasons.series[k], event]
    if seasons.origins is not None:
        return str(cell)
    if seasons.yearly:
        return f"day {cell}"
    return f"{period_name(schedule) if is_numbered(schedule) else 'time'} {cell}"


def _sizes(part: SurveyView) -> str:
    cells, (low, high) = _cells(part, "superpopulation", 0), _extremes(part, "superpopulation")
    sizes = f"There were {cells[low]} animals in {_name(part, low)}"
    if low != high:
        sizes += f", the fewest, and {cells[high]} in {_name(part, high)}, the most"
    return (
        f"{sizes}. These are medians with 95% intervals, as are the dates. From counts alone, "
        "sizes rest largely on the priors."
    )


def _arrival(part: SurveyView, cells: dict[tuple[str, str], Cell]) -> str:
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


def _peaks(part: SurveyView, cells: dict[tuple[str, str], Cell]) -> str:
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
