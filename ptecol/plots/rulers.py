"""The scale on which a variable's values are drawn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num, num2date
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ptecol.data.surveys import Schedule
from ptecol.data.surveys.schedule import DAYS_IN_UNIT
from ptecol.families.times import day_and_month
from ptecol.plots import scales

# The days on which Matplotlib can put a date.
CALENDAR = date2num(np.array(["0001-01-02", "9999-12-30"], "datetime64[D]"))
# Steps between ticks, from the finest: about how many days, a frequency, and a format.
STEPS = (
    *((n / 24, f"{n}h", "%H:%M") for n in (1, 3, 6, 12)),
    *((n, f"{n}D", "%d %b") for n in (1, 2, 4, 7, 14)),
    *((30.5 * n, f"{n}MS", "%b") for n in (1, 2, 3, 4, 6)),
    *((365.25 * n, f"{n}YS", "%Y") for n in (1, 2, 5, 10, 20, 50)),
)


@dataclass(frozen=True)
class Ruler:
    """The scale on which a variable is drawn: its logarithm, a date, or itself.

    A `yearly` ruler has dates that stand for any year.
    """

    label: str
    logged: bool = False
    origin: float | None = None
    days: float = 1.0
    yearly: bool = False

    def place(self, values: np.ndarray) -> np.ndarray:
        """Positions that are evenly spaced on the page."""
        if self.logged:
            return np.log(np.maximum(values, 1e-300))
        return values if self.origin is None else self.origin + self.days * values

    def data(self, places: np.ndarray) -> np.ndarray:
        """Positions as Matplotlib takes them."""
        return np.exp(np.minimum(places, 700)) if self.logged else places

    def date(self, value: float) -> str:
        """A value as a day, for a ruler that has an origin."""
        date = num2date(np.clip(self.place(np.asarray(value)), *CALENDAR)).date()
        return day_and_month(date) if self.yearly else date.isoformat()

    def ticks(self, window: np.ndarray, most: int) -> tuple[np.ndarray, list[str]]:
        """Places and short labels, for panels too narrow or too many for a locator each."""
        if self.origin is not None:
            return _calendar_ticks(window, most, self.yearly)
        places = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*window))
        places = places[(window[0] <= places) & (places <= window[1])]
        return places, [f"{place:.10g}" for place in places]

    def caption(self, window: np.ndarray) -> str:
        """The label to go with `ticks`, which have no room for the year."""
        if self.origin is None or self.yearly:
            return self.label
        years = dict.fromkeys(str(num2date(end).year) for end in window)
        return f"{self.label} ({'–'.join(years)})"

    def set_up(self, ax: Axes, window: np.ndarray) -> None:
        axis = ax.xaxis
        if self.logged:
            ax.set_xscale("log")
            axis.set_minor_formatter(NullFormatter())
        ax.set_xlim(*self.data(window))
        ax.set_xlabel(self.label + " (log scale)" * self.logged)
        decades = np.ptp(window) / np.log(10)
        if self.origin is not None and self.yearly:
            axis.set_ticks(*self.ticks(window, 4))
        elif self.origin is not None:
            locator, formats = AutoDateLocator(minticks=2, maxticks=5), scales.DATE_FORMATS
            axis.set_major_locator(locator)
            axis.set_major_formatter(
                ConciseDateFormatter(
                    locator, formats=formats, zero_formats=formats, show_offset=False
                )
            )
        elif self.logged and decades > 3:
            axis.set_major_locator(LogLocator(numticks=5))
        else:
            steps = (1, 3) if decades > 1.5 else (1, 2, 5)
            even = MaxNLocator(4 if self.logged else 5, steps=[1, 2, 5, 10], min_n_ticks=2)
            axis.set_major_locator(
                LogLocator(subs=steps) if self.logged and decades > 0.8 else even
            )
            scales.count_ticks(axis)


def schedule_ruler(schedule: Schedule) -> Ruler:
    """For times on the scale of the schedule's `positions`."""
    if schedule.dated:
        days = DAYS_IN_UNIT[str(schedule.time_unit)]
        return Ruler("Date", origin=float(date2num(schedule.times[0])), days=days)
    return Ruler(scales.factor_label("period", schedule))


def _calendar_ticks(window: np.ndarray, most: int, yearly: bool) -> tuple[np.ndarray, list[str]]:
    span = np.ptp(window)
    _, frequency, form = next((step for step in STEPS if span <= most * step[0]), STEPS[-1])
    # A vague prior can reach beyond the dates that pandas knows.
    known = date2num(np.array([pd.Timestamp.min.ceil("D"), pd.Timestamp("2200")]))
    start, end = (pd.Timestamp(num2date(x)).tz_localize(None) for x in window.clip(*known))
    dates = pd.date_range(start.ceil("h" if span < 3 else "D"), end, freq=frequency)
    if yearly and form == "%Y":
        form = "%b"
    elif not yearly and form == "%b" and span > 366:
        form = "%b %y"
    labels = [f"{date:{form}}" for date in dates]
    return date2num(dates), [x.removeprefix("0") if form == "%d %b" else x for x in labels]
