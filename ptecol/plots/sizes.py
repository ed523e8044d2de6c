"""The animals present over time."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ptecol.draws import flat_draws
from ptecol.plots.canvas import panels, set_title
from ptecol.plots.marks import draw_along
from ptecol.plots.scales import count_ticks, place_names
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


def lacks_abundance(part: SurveyView) -> str | None:
    """Why there is nothing to draw, if so."""
    if "abundance" in part:
        return None
    return f"A {part.survey.title} fit does not estimate numbers of animals, so has no abundance."


def draw_abundance(figure: Figure, part: SurveyView) -> None:
    estimates = abundance_by_period(part)
    (ax,) = panels(figure, [(1, 4.0)])
    draw_along(ax, estimates, "period", "Animals present", part.schedule)
    set_title(ax, f"{part.survey.prefix}abundance")
    if ax.images:
        return
    if estimates.upper.max() > LOG_BEYOND * max(np.quantile(estimates.lower, 0.75), 10):
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylabel("Animals present (log scale)")
    else:
        ax.set_ylim(bottom=0)
    count_ticks(ax.yaxis)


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
    places = pd.DataFrame(
        {
            "series": np.repeat(series, schedule.n_periods),
            "period": np.tile(schedule.period_times, len(series)),
        }
    )
    return Estimates.of(places, np.hstack(draws), np.concatenate(flags))
