"""Label axes with a survey's own times and units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axis import Axis, XAxis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ptecol.data.surveys import Schedule
from ptecol.families.times import INTERVALS, TIMES, time_label
from ptecol.parameters.places import labels
from ptecol.plots.canvas import plain

DATE_FORMATS = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M\n%d %b", "%H:%M:%S"]
CHARACTERS_ACROSS = 80


def factor_label(factor: str, schedule: Schedule | None) -> str:
    """Name a factor on an axis, with its unit."""
    return (
        time_label(factor, schedule)
        if schedule is not None and factor in TIMES
        else plain(factor, 40)
    )


def is_ordered(values: pd.Series) -> bool:
    return values.dtype.kind in "iufM"


def positions(values: pd.Series) -> np.ndarray:
    return date2num(values.to_numpy()) if values.dtype.kind == "M" else values.to_numpy(float)


def scale_factor(axis: Axis, values: pd.Series, schedule: Schedule | None) -> None:
    """Set up the axis along which the `positions` of a factor are drawn."""
    factor = str(values.name)
    axis.set_label_text(factor_label(factor, schedule))
    if factor in INTERVALS and schedule is not None:
        mark_occasions(axis, schedule)
    elif values.dtype.kind == "M":
        # Ticks tied to the calendar would collide at the end of a month, if they marked days.
        months = np.ptp(positions(values)) > 100
        locator = AutoDateLocator(minticks=3, maxticks=9, interval_multiples=months)
        axis.set_major_locator(locator)
        axis.set_major_formatter(
            ConciseDateFormatter(
                locator, formats=DATE_FORMATS, zero_formats=DATE_FORMATS, show_offset=False
            )
        )
    else:
        whole = values.dtype.kind in "iu"
        axis.set_major_locator(MaxNLocator(12, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}"))


def mark_occasions(axis: Axis, schedule: Schedule, characters: int = CHARACTERS_ACROSS) -> None:
    """Interval i is drawn at i, so each occasion is a tick between two intervals."""
    mark_levels(axis, tick_labels(schedule.period_times), characters, first=0.5)


def tick_labels(times: np.ndarray) -> list[str]:
    """With two decimals at most, unless it takes more to tell the times apart."""
    if times.dtype.kind == "f":
        rounded = (times.round(decimals) for decimals in range(2, 10))
        times = next((x for x in rounded if len(set(x)) == len(set(times))), times)
    return labels(times)


def mark_levels(axis: Axis, names: Sequence[str], characters: int, first: float = 0) -> None:
    """Tick as many evenly spaced levels as fit into a row of so many characters."""
    texts = [plain(name, 30) for name in names]
    each = max(map(len, texts)) + 3 if isinstance(axis, XAxis) else 3
    step = -(-len(texts) // max(1, characters // each))
    axis.set_ticks(first + np.arange(len(texts))[::step], texts[::step])


def count_ticks(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))


def short_count(animals: float) -> str:
    """In five characters or so."""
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
