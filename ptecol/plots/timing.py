"""When animals enter and leave: the margins of the entry–exit grid, and the grid itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ptecol.core.draws import flat_draws
from ptecol.data.surveys import Schedule
from ptecol.plots import scales
from ptecol.plots.canvas import GREY, PANEL_HEIGHT, SMALL, add_colourbar, panels, set_title
from ptecol.plots.component_timing import exits_and_stays
from ptecol.plots.curves import draw_curves
from ptecol.plots.marks import draw_along
from ptecol.plots.rulers import survey_ruler
from ptecol.plots.view import Estimates, SurveyView

# Beyond this many intervals, cells are too small to hold their numbers.
MAX_WRITTEN = 15


def lacks_turnover(part: SurveyView) -> str | None:
    """Why there is nothing to draw, if so."""
    if part.shares is not None:
        return None
    if part.grid is None:
        return f"A {part.survey.title} fit says nothing of entry, so has no entry–exit grid."
    if np.count_nonzero(part.grid) == 1 and part.grid[0, -1] > 0:
        return "The population is closed in this fit, so there is no entry or exit to plot."
    return None


def draw_entry_exit(figure: Figure, part: SurveyView, series: Sequence[str] | None = None) -> None:
    if part.shares is not None or series is not None:
        draw_curves(figure, part, series)
        return
    schedule, prefix = part.schedule, part.survey.prefix
    height = PANEL_HEIGHT + 0.4 * ("component_exits" in part)  # Components need a legend.
    *axes, so_far = panels(figure, [*[(1, height)] * 3, (1, PANEL_HEIGHT + 0.5)])
    entering, leaving, staying = axes
    draw_along(entering, _entry(part), "entry_interval", "Probability of entry", schedule)
    exits, stays = (
        map(part.estimates, ("exit", "stay")) if "exit" in part else exits_and_stays(part)
    )
    draw_along(leaving, exits, "exit_interval", "Probability of exit", schedule)
    draw_along(staying, stays, "stay_length", "Probability", schedule)
    for ax, title in zip(axes, ("entry", "exit", "length of stay"), strict=True):
        set_title(ax, prefix + title)
        if not ax.images:
            ax.set_ylim(bottom=0)
            if ax is not staying:
                _shade_open_intervals(ax, schedule)
    _draw_cumulative(so_far, part)


def cumulative_shares(part: SurveyView) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the animals that have entered, and left, by each period: (draws, periods)."""
    periods, prefix = part.schedule.n_periods, part.survey.prefix
    entries, exits = (flat_draws(part.posterior, prefix + name) for name in ("entries", "exits"))
    # Without the diagonal, exits lack the interval before the study.
    exits = np.pad(exits, ((0, 0), (periods + 1 - exits.shape[1], 0)))
    total = np.maximum(entries.sum(axis=1, keepdims=True), 1)
    return entries.cumsum(axis=1)[:, :periods] / total, exits.cumsum(axis=1)[:, :periods] / total


def draw_grid(figure: Figure, part: SurveyView) -> None:
    schedule, animals = part.schedule, np.asarray(part.grid)
    (ax,) = panels(figure, [(1, 6.2)])
    norm = PowerNorm(0.5, 0, animals.max())  # A few cells hold most of the animals.
    shown = np.ma.masked_equal(animals, 0)
    mesh = ax.imshow(shown, cmap="YlGnBu", norm=norm, aspect="auto", interpolation="nearest")
    add_colourbar(ax, mesh, "Expected animals")
    if len(animals) <= MAX_WRITTEN:
        for row, column in np.argwhere(animals > 0):
            value = animals[row, column]
            colour = "white" if norm(value) > 0.6 else "black"
            ax.text(column, row, _short(value), ha="center", va="center", color=colour, size=8)
    # Without the diagonal, the first column and the last row are empty.
    diagonal = bool(animals.diagonal().any())
    ax.set(xlim=(0.5 - diagonal, len(animals) - 0.5), ylim=(len(animals) - 1.5 + diagonal, -0.5))
    ruler = survey_ruler(part)
    time = ruler.label
    ax.set_xlabel(f"{time} of exit (the last column is after the study)")
    ax.set_ylabel(f"{time} of entry (the first row is before the study)")
    if ruler.yearly:
        days = ruler.place(schedule.positions)
        places, months = ruler.ticks(days[[0, -1]], 12)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(places - days[0] + 0.5, months)
    else:
        scales.mark_occasions(ax.xaxis, schedule, 70)
        scales.mark_occasions(ax.yaxis, schedule, 60)
    together = "" if part.shares is None else "(all series or groups together)"
    set_title(ax, f"{part.survey.prefix}entry–exit grid", remark=together)


def _draw_cumulative(ax: Axes, part: SurveyView) -> None:
    schedule = part.schedule
    places = pd.DataFrame(
        {
            "series": np.repeat(["have entered", "have left"], schedule.n_periods),
            "period": np.tile(schedule.period_times, 2),
        }
    )
    # Shares of a total are no better known than that total.
    flags = np.array([part.confounded("superpopulation").any()])
    estimates = Estimates.of(places, np.hstack(cumulative_shares(part)), flags)
    draw_along(ax, estimates, "period", "Share of the animals", schedule, bands=True)
    ax.set_ylim(0, 1.03)
    set_title(ax, f"{part.survey.prefix}cumulative entry and exit")


def _entry(part: SurveyView) -> Estimates:
    if "entry" in part:
        # The user's own variable may call its last dimension anything.
        estimates = part.estimates("entry")
        *kinds, last = estimates.places
        places = estimates.places[kinds].assign(
            entry_interval=pd.factorize(estimates.places[last])[0]
        )
        return replace(estimates, places=places)
    fixed = np.trim_zeros(np.asarray(part.grid).sum(axis=1), "b")
    places = pd.DataFrame({"entry_interval": np.arange(len(fixed))})
    return Estimates.of(places, fixed[None] / fixed.sum(), np.zeros(1, bool))


def _shade_open_intervals(ax: Axes, schedule: Schedule) -> None:
    """The first interval has no beginning, and the last no end."""
    last = schedule.n_periods
    margin = max(0.5, 0.08 * last)
    ax.set_xlim(-margin, last + margin)
    for text, start, end in (("before", -margin, 0.5), ("after", last - 0.5, last + margin)):
        ax.axvspan(start, end, color=GREY, alpha=0.08, linewidth=0)
        where = ((start + end) / 2, 1)
        ax.annotate(
            text, where, xycoords=ax.get_xaxis_transform(), ha="center", va="top", size=SMALL - 1
        )
    ax.set_ylim(top=1.1 * ax.get_ylim()[1])
    if ax.get_ylim()[1] > 1.1:  # The room for those words is no probability.
        ax.set_yticks(np.linspace(0, 1, 6))


def _short(animals: float) -> str:
    return scales.short_count(animals) if animals >= 9.95 else f"{animals:.1f}"
