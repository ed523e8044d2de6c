"""Label axes with a survey's own times and units. Matplotlib's locators choose the ticks."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ptecol.data.surveys import Schedule
from ptecol.data.surveys.schedule import DAYS_IN_UNIT
from ptecol.families.times import INTERVALS, TIMES, day_and_month, time_label
from ptecol.parameters.places import labels
from ptecol.plots.canvas import plain

CHARACTERS_ACROSS = 80
ROUND_STEPS = (1, 2, 5, 10)
# The days on which Matplotlib can put a date. A vague prior may reach beyond them.
CALENDAR = np.array(["0001-01-02", "9999-12-30"], "datetime64[D]")
# By the unit of the step between ticks, in days.
DATE_FORMATS = {365: "%Y", 30: "%b\n%Y", 1: "%d %b\n%Y", 1 / 24: "%H:%M\n%d %b", 1e-4: "%H:%M:%S"}
# Without these longest steps, the locator could not keep to as few as three ticks.
LONGEST_STEPS = {mdates.MONTHLY: 12, mdates.HOURLY: 24, mdates.MINUTELY: 60, mdates.SECONDLY: 60}


@dataclass(frozen=True)
class TimeAxis:
    """How values in the survey's time are drawn: as they are, or as dates if there is an `origin`.

    That is the Matplotlib date of the value 0, and one unit of time has so many `days`. The dates
    of a `yearly` axis stand for any year.
    """

    label: str
    origin: float | None = None
    days: float = 1.0
    yearly: bool = False

    def place(self, values: np.ndarray) -> np.ndarray:
        """The values in Matplotlib's coordinates."""
        return values if self.origin is None else self.origin + self.days * values

    def date(self, value: float) -> str:
        """A value as a day, for an axis that has an origin."""
        date = mdates.num2date(_in_calendar(self.place(np.asarray(value)))).date()
        return day_and_month(date) if self.yearly else date.isoformat()

    def ticks(self, window: np.ndarray, most: int) -> tuple[np.ndarray, list[str]]:
        """Places and short labels between two ends, for narrow panels or for many to share."""
        if self.origin is None:
            places = np.asarray(MaxNLocator(most, steps=ROUND_STEPS).tick_values(*window))
            places = places[(window[0] <= places) & (places <= window[1])]
            return places, [f"{place:.10g}" for place in places]
        locator = _date_locator(np.ptp(window), most)
        places = np.asarray(locator.tick_values(*mdates.num2date(_in_calendar(window))))
        places = places[(window[0] <= places) & (places <= window[1])]
        month = "%b" if self.yearly or np.ptp(window) <= 366 else "%b %y"
        write = mdates.AutoDateFormatter(locator)
        write.scaled = {365: "%b" if self.yearly else "%Y", 30: month, 1: "%d %b", 1 / 24: "%H:%M"}
        return places, [write(place).removeprefix("0") for place in places]

    def caption(self, window: np.ndarray) -> str:
        """The label to go with `ticks`, which have no room for the year."""
        if self.origin is None or self.yearly:
            return self.label
        years = dict.fromkeys(str(end.year) for end in mdates.num2date(window))
        return f"{self.label} ({'–'.join(years)})"

    def mark(self, axis: Axis) -> None:
        """Put dates on an axis whose limits are set."""
        window = _in_calendar(np.array(axis.get_view_interval()))
        axis.axes.set(xlim=window, xlabel=self.label)
        if self.yearly:
            axis.set_ticks(*self.ticks(window, 4))
        else:
            _mark_dates(axis, np.ptp(window), 4)


def schedule_axis(schedule: Schedule) -> TimeAxis:
    """For times on the scale of the schedule's `positions`."""
    if not schedule.dated:
        return TimeAxis(time_label("period", schedule))
    origin = float(mdates.date2num(schedule.times[0]))
    return TimeAxis("Date", origin, DAYS_IN_UNIT[str(schedule.time_unit)])


def factor_label(factor: str, schedule: Schedule | None) -> str:
    """Name a factor on an axis, with its unit."""
    if schedule is not None and factor in TIMES:
        return time_label(factor, schedule)
    return plain(factor, 40)


def is_ordered(values: pd.Series) -> bool:
    return values.dtype.kind in "iufM"


def positions(values: pd.Series) -> np.ndarray:
    """Numbers or dates in Matplotlib's coordinates."""
    return mdates.date2num(values) if values.dtype.kind == "M" else values.to_numpy(float)


def scale_factor(axis: Axis, values: pd.Series, schedule: Schedule | None) -> None:
    """Set up the axis along which the `positions` of a factor are drawn."""
    axis.set_label_text(factor_label(str(values.name), schedule))
    if values.name in INTERVALS and schedule is not None:
        mark_occasions(axis, schedule)
    elif values.dtype.kind == "M":
        _mark_dates(axis, np.ptp(positions(values)), 8)
    else:
        whole = values.dtype.kind in "iu"
        axis.set_major_locator(MaxNLocator(12, integer=whole, steps=ROUND_STEPS, min_n_ticks=1))
        axis.set_major_formatter("{x:.10g}")


def mark_numbers(axis: Axis) -> None:
    """Put a few round numbers on a linear or logarithmic axis whose limits are set."""
    is_log = axis.get_scale() == "log"
    decades = np.ptp(np.log10(axis.get_view_interval())) if is_log else 0
    axis.set_minor_formatter(NullFormatter())
    if decades > 3:
        axis.set_major_locator(LogLocator(numticks=5))
        return
    even = MaxNLocator(4 if is_log else 5, steps=ROUND_STEPS, min_n_ticks=2)
    steps = (1, 3) if decades > 1.5 else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps) if decades > 0.8 else even)
    count_ticks(axis)


def mark_occasions(axis: Axis, schedule: Schedule, characters: int = CHARACTERS_ACROSS) -> None:
    """Interval i is drawn at i, so each occasion is a tick between two intervals."""
    mark_levels(axis, tick_labels(schedule.period_times), characters, first=0.5)


def mark_levels(axis: Axis, names: Sequence[str], characters: int, first: float = 0) -> None:
    """Tick as many evenly spaced levels as fit into a row of so many characters."""
    texts = [plain(name, 30) for name in names]
    each = max(map(len, texts)) + 3 if isinstance(axis, XAxis) else 3
    step = -(-len(texts) // max(1, characters // each))
    axis.set_ticks(first + np.arange(len(texts))[::step], texts[::step])


def tick_labels(times: np.ndarray) -> list[str]:
    """Times with two decimals at most, unless it takes more to tell them apart."""
    if times.dtype.kind == "f":
        rounded = (times.round(decimals) for decimals in range(2, 10))
        times = next((x for x in rounded if len(set(x)) == len(set(times))), times)
    return labels(times)


def count_ticks(axis: Axis) -> None:
    axis.set_major_formatter("{x:,.8g}")


def short_count(animals: float) -> str:
    """A number in five characters or so."""
    if animals >= 10_000:
        return f"{animals / 1e6:.3g}M" if animals >= 999_500 else f"{animals / 1e3:.0f}k"
    return f"{animals:.0f}"


def place_names(places: pd.DataFrame) -> list[str]:
    """Each row in words. Numbers and dates say which factor they belong to."""
    columns = [
        [f"{name} {text}" if is_ordered(values) else text for text in labels(values.to_numpy())]
        for name, values in places.items()
    ]
    return [", ".join(row) for row in zip(*columns, strict=True)] or [""] * len(places)


def _mark_dates(axis: Axis, days: float, most: int) -> None:
    axis.set_major_locator(locator := _date_locator(days, most))
    axis.set_major_formatter(formatter := mdates.AutoDateFormatter(locator))
    formatter.scaled = dict(DATE_FORMATS)


def _date_locator(days: float, most: int) -> mdates.AutoDateLocator:
    """For at most so many steps across so many days."""
    fewest = max(2, (most + 1) // 3)
    # Ticks tied to the calendar would collide at the end of a month, if they marked days.
    locator = mdates.AutoDateLocator(None, fewest, most + 1, interval_multiples=days > 100)
    for unit, step in LONGEST_STEPS.items():
        locator.intervald[unit].append(step)
    return locator


def _in_calendar(places: np.ndarray) -> np.ndarray:
    return np.clip(places, *mdates.date2num(CALENDAR))
