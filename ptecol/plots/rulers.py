"""The scale on which a variable's values are drawn."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num, num2date
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ptecol.plots import scales
from ptecol.plots.view import View, unprefixed
from ptecol.surveys.schedule import DAYS_IN_UNIT

# The days on which Matplotlib can put a date.
CALENDAR = date2num(np.array(["0001-01-02", "9999-12-30"], "datetime64[D]"))


@dataclass(frozen=True)
class Ruler:
    """The scale on which a variable is drawn: its logarithm, a date, or itself."""

    label: str
    logged: bool = False
    origin: float | None = None
    days: float = 1.0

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
        return num2date(np.clip(self.place(np.asarray(value)), *CALENDAR)).date().isoformat()

    def set_up(self, ax: Axes, window: np.ndarray) -> None:
        axis = ax.xaxis
        if self.logged:
            ax.set_xscale("log")
            axis.set_minor_formatter(NullFormatter())
        ax.set_xlim(*self.data(window))
        ax.set_xlabel(self.label + " (log scale)" * self.logged)
        decades = np.ptp(window) / np.log(10)
        if self.origin is not None:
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


def time_ruler(view: View, name: str) -> Ruler | None:
    """For the location or scale of a curve, which are in the survey's own time."""
    part, own = view.owner(name), unprefixed(name)
    if part is None:
        return None
    schedule = part.schedule
    if own in ("entry_location", "exit_location"):
        # Under a replicate by age, a centre counts from each cohort's own start.
        if "'age'" in part.survey.choices.get("tree", ""):
            return None
        if schedule.dated:
            days = DAYS_IN_UNIT[str(schedule.time_unit)]
            return Ruler("Date", origin=float(date2num(schedule.times[0])), days=days)
        return Ruler(scales.factor_label("period", schedule))
    if own in ("entry_scale", "exit_scale"):
        unit = scales.survival_unit(schedule).replace("unit of", "units of")
        return Ruler(unit.capitalize() + "s" * (" " not in unit))
    return None


def date_ruler(view: View, name: str) -> Ruler | None:
    """The ruler of a variable whose values are dates."""
    ruler = time_ruler(view, name)
    return ruler if ruler and ruler.origin is not None else None
