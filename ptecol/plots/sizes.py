"""The animals present over time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ptecol.draws import flat_draws
from ptecol.plots.canvas import COLOURS, panels, plain, set_title
from ptecol.plots.marks import draw_along
from ptecol.plots.scales import count_ticks, place_names, positions
from ptecol.plots.view import Estimates, SurveyView, places_of

# The variables that are drawn where a fit has them, and what each is called without a group.
PARTS = {
    "abundance": "all animals",
    "group_abundance": "",
    "marked_abundance": "marked",
    "unmarked_abundance": "unmarked",
}
# An interval that reaches this many times the typical lower end would flatten all else.
LOG_BEYOND = 50
# So would one that reaches this many times the highest median.
LOG_ABOVE_MEDIAN = 5


def lacks_abundance(part: SurveyView) -> str | None:
    """Why there is nothing to draw, if so."""
    if "abundance" in part:
        return None
    return f"A {part.survey.title} fit does not estimate numbers of animals, so has no abundance."


def draw_abundance(figure: Figure, part: SurveyView) -> None:
    estimates = abundance_by_period(part)
    (ax,) = panels(figure, [(1, 4.0)])
    label = "Animals present" + ", median" * part.long_tailed
    keys = _draw_counts(ax, part, list(estimates.places["series"].unique()))
    draw_along(ax, estimates, "period", label, part.schedule, keys=keys)
    set_title(ax, f"{part.survey.prefix}abundance")
    if ax.images:
        return
    top = estimates.upper.max()
    far_above = part.long_tailed and top > LOG_ABOVE_MEDIAN * estimates.mean.max()
    if far_above or top > LOG_BEYOND * max(np.quantile(estimates.lower, 0.75), 10):
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylabel(f"{label} (log scale)")
        ax.set_ylim(bottom=0 if keys else None)
    else:
        ax.set_ylim(bottom=0)
    count_ticks(ax.yaxis)


def _draw_counts(ax: Axes, part: SurveyView, series: list[str]) -> list[tuple[Any, str]]:
    """Put each count under the abundance that it is a part of, and give the legend's keys."""
    counts, schedule = part.survey.counts_of_present(), part.schedule
    if not counts or len(series) > len(COLOURS):
        return []
    x = positions(pd.Series(schedule.period_times[schedule.period]))
    style: dict[str, Any] = {"marker": "x", "linestyle": "", "markersize": 6, "zorder": 4}
    for name, values in counts.items():
        colour = COLOURS[series.index(name)] if name in series and len(counts) > 1 else "black"
        ax.plot(x, values, color=colour, clip_on=False, gid="counts", **style)
    (only, *others) = counts
    whose = f" ({plain(only, 36)})" if only and not others and len(series) > 1 else ""
    return [(Line2D([], [], color="black", **style), f"counted{whose}")]


def abundance_by_period(part: SurveyView) -> Estimates:
    """The whole and its parts, on the first occasion of each period."""
    schedule, found = part.schedule, [name for name in PARTS if name in part]
    series, draws, flags = [], [], []
    for name in found:
        full = part.survey.prefix + name
        groups = places_of(part.posterior[full]).iloc[:: schedule.n_occasions, :-1]
        series += [group or PARTS[name] * (len(found) > 1) for group in place_names(groups)]
        values = flat_draws(part.posterior, full).reshape(-1, len(groups), schedule.n_occasions)
        draws.append(values[..., schedule.starts].reshape(len(values), -1))
        # A group's numbers are confounded where the total is.
        own = part.confounded(name.removeprefix("group_"))
        flags.append(np.resize(own, values.shape[1:])[:, schedule.starts].ravel())
    if series == [""] and part.survey.counts_of_present():
        series = ["present"]  # The legend must tell it from the counts.
    places = pd.DataFrame(
        {
            "series": np.repeat(series, schedule.n_periods),
            "period": np.tile(schedule.period_times, len(series)),
        }
    )
    joined = np.hstack(draws)
    estimates = Estimates.of(places, joined, np.concatenate(flags))
    return replace(estimates, mean=np.median(joined, axis=0)) if part.long_tailed else estimates
