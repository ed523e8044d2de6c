"""The dates of each series' season."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ptecol.analysis.seasons import seasons_of, times_table
from ptecol.plots.canvas import BLUE, SMALL, add_legend, panels, set_title
from ptecol.plots.multiples import UNVISITED
from ptecol.plots.rulers import survey_ruler
from ptecol.plots.scales import mark_levels
from ptecol.plots.view import SurveyView

# Beyond this many series, rows grow closer, and only some are named.
MAX_NAMED = 72


def draw_season_dates(figure: Figure, part: SurveyView) -> None:
    """A panel for each event and a row for each series, all on one scale of time."""
    seasons, ruler = seasons_of(part.survey), survey_ruler(part)
    wide, narrow = (times_table(part.posterior, part.survey, prob) for prob in (0.95, 0.5))
    rows = np.arange(len(seasons.series))
    arrival = wide.xs(next(iter(seasons.events)), level="event")["median"].to_numpy()
    order = rows if seasons.yearly else np.argsort(arrival, kind="stable")
    ends = ruler.place(np.array([wide["lower"].min(), wide["upper"].max()]))
    window = ends + np.array([-1, 1]) * (0.05 * np.ptp(ends) or 1)
    visits = ruler.place(seasons.visits[order])
    each = 0.26 if len(rows) <= 20 else 0.16
    axes = panels(figure, [(len(seasons.events), 1.5 + each * min(len(rows), MAX_NAMED))])
    for ax, (event, words) in zip(axes, seasons.events.items(), strict=True):
        for table, width in ((narrow, 3.0), (wide, 1.1)):
            own = table.xs(event, level="event").iloc[order]
            median, lower, upper = ruler.place(own[["median", "lower", "upper"]].to_numpy().T)
            ax.hlines(rows, lower, upper, color=BLUE, linewidth=width)
        noted = (own["note"] != "").to_numpy()
        ax.plot(median, rows, "o", color=BLUE, markersize=5.5, gid="medians")
        ax.plot(median[noted], rows[noted], "o", color="white", markersize=3.3, gid="noted")
        for start, end in ((window[0], visits[:, 0]), (visits[:, 1], window[1])):
            shown = np.broadcast_to(end > start, len(rows))
            left, right = (np.broadcast_to(x, len(rows))[shown] for x in (start, end))
            ax.barh(rows[shown], right - left, 1, left, color=UNVISITED, linewidth=0, zorder=0)
        ax.set_xticks(*ruler.ticks(window, 4))
        ax.set(xlim=window, ylim=(len(rows) - 0.5, -0.5), yticks=[])
        ax.tick_params(axis="x", labelsize=SMALL - 1)
        ax.grid(axis="x", alpha=0.3)
        # Long names leave the panels too narrow for a title on one line.
        first, *rest = textwrap.wrap(words, 20 if max(map(len, seasons.series)) < 10 else 10)
        set_title(ax, first, remark=" ".join(rest))
    mark_levels(axes[0].yaxis, [seasons.series[k] for k in order], 3 * MAX_NAMED)
    axes[0].set_ylabel(f"{part.survey.prefix}{'year' if seasons.yearly else 'series'}")
    axes[0].set_xlabel(ruler.caption(window), loc="left")
    dot: dict[str, Any] = {"marker": "o", "color": BLUE}
    keys: list[tuple[Any, str]] = [(Line2D([], [], **dot), "median, 50% and 95%")]
    if (wide["note"] != "").any():
        keys.append((Line2D([], [], markerfacecolor="white", **dot), "may lie beyond visits"))
    if (visits[:, 0] > window[0]).any() or (visits[:, 1] < window[1]).any():
        keys.append((Patch(color=UNVISITED), "not visited"))
    add_legend(axes[0], keys)
