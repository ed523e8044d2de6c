"""Figures of an open population: its numbers, when animals enter and leave, and its seasons."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ptecol.core.fits import Fit, flat_draws
from ptecol.data.surveys import Schedule
from ptecol.families.times import TIMES, survival_unit
from ptecol.grid import analysis
from ptecol.grid.analysis import OccasionRanges, Periods
from ptecol.grid.view import UNVISITED, PopulationView, SeriesPanels
from ptecol.plots import axis_ticks, canvas
from ptecol.plots.canvas import (
    BLUE,
    COLOURS,
    GREY,
    PANEL_HEIGHT,
    RED,
    SMALL,
    panels,
    plain,
    set_title,
)
from ptecol.plots.figures import draw_along
from ptecol.plots.view import QUANTILES, Estimates, places_of

# The variables that are drawn where a fit has them, and what each is called without a group.
ABUNDANCES = {
    "abundance": "all animals",
    "group_abundance": "",
    "marked_abundance": "marked",
    "unmarked_abundance": "unmarked",
}
# An interval that reaches this many times the typical lower end would flatten all else.
LOG_BEYOND = 50
# So would one that reaches this many times the highest median.
LOG_ABOVE_MEDIAN = 5
# In small panels, so would one that reaches this many times the highest count.
LOG_ABOVE_COUNTS = 10
# A band is cut at this many times the highest mean, which it would otherwise flatten.
HEADROOM = 2.5
# Beyond this many intervals, cells are too small to hold their numbers.
MAX_WRITTEN = 15
# Beyond this many series, rows grow closer, and only some are named.
MAX_NAMED = 72


def abundance(
    idata: Fit, *, series: Sequence[str] | None = None, name: str | None = None
) -> Figure:
    """Plot the animals present over time, by group or series, or as marked and unmarked.

    A robust design has one point for each primary period, taken on its first occasion. Counts
    are drawn as crosses. Where a long tail makes the means unstable, medians take their place.
    Where each series or group has curves of its own, each has a panel, and counts are dots.

    Parameters
    ----------
    idata
        A fit.
    series : list of str, optional
        Keep to these series or groups, where each has curves of its own.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Raises
    ------
    ModelError
        If the model does not estimate numbers of animals.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> fit = ptecol.fit(ptecol.jolly_seber(survey))
    >>> figure = ptecol.plots.abundance(fit)
    """
    return PopulationView.plot(idata, name, partial(draw_abundance, series=series), lacks_abundance)


def superpopulation(idata: Fit, by: Periods = "study", *, name: str | None = None) -> Figure:
    """Plot the animals that were present in each period, such as a year: in all, and by component.

    A fit of many sites is drawn as by `site_sizes`.

    Parameters
    ----------
    idata, by, name
        As in `ptecol.sizes`.

    Raises
    ------
    ModelError
        As in `ptecol.sizes`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> fit = ptecol.fit(ptecol.jolly_seber(survey))
    >>> figure = ptecol.plots.superpopulation(fit, by="period")
    """

    def draw(figure: Figure, part: PopulationView) -> None:
        (part.own_size_chart(by) or partial(draw_superpopulation, part=part, by=by))(figure)

    def lacks(part: PopulationView) -> str | None:
        return (
            None if part.own_size_chart(by) else analysis.lacks_sizes(part.posterior, part.survey)
        )

    return PopulationView.plot(idata, name, draw, lacks)


def entry_exit(
    idata: Fit, *, series: Sequence[str] | None = None, name: str | None = None
) -> Figure:
    """Plot when animals enter and leave, how long they stay, and the shares that have so far.

    Where each series or group has curves of its own, each has two panels: the shares of its
    animals that enter and leave per unit of time, and those that have so far. In a mixture, each
    component has a line of its own in all but the last panel.

    Parameters
    ----------
    idata, series, name
        As in `abundance`.

    Raises
    ------
    ModelError
        If the model says nothing of entry, or its population is closed.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> fit = ptecol.fit(ptecol.jolly_seber(survey))
    >>> figure = ptecol.plots.entry_exit(fit)
    """
    return PopulationView.plot(idata, name, partial(draw_entry_exit, series=series), lacks_turnover)


def grid(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the expected number of animals by interval of entry and interval of exit.

    Parameters
    ----------
    idata, name
        As in `abundance`.

    Raises
    ------
    ModelError
        If the model says nothing of entry, or its population is closed.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.jolly_seber(random_seed=1)
    >>> fit = ptecol.fit(ptecol.jolly_seber(survey))
    >>> figure = ptecol.plots.grid(fit)
    """
    return PopulationView.plot(idata, name, draw_grid, lacks_turnover)


def season_dates(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.season_dates`: when each series arrives, peaks and leaves.

    Points are medians, with 50% and 95% intervals. A point is hollow where its interval reaches
    the first or last visit. Years are in order, and other series go from the first to arrive.

    Parameters
    ----------
    idata, name
        As in `ptecol.season_dates`.

    Raises
    ------
    ModelError
        If the model gives no series a season of its own.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hierarchical_counts(series=3, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hierarchical_counts(survey))
    >>> figure = ptecol.plots.season_dates(fit)
    """
    return PopulationView.plot(
        idata, name, draw_season_dates, lambda part: analysis.lacks_seasons(part.survey)
    )


def lacks_abundance(part: PopulationView) -> str | None:
    """Why there is nothing to draw, if so."""
    if "abundance" in part:
        return None
    return f"A {part.survey.title} fit has no abundance by occasion."


def draw_abundance(
    figure: Figure, part: PopulationView, series: Sequence[str] | None = None
) -> None:
    estimates = abundance_by_period(part)
    label = "Animals present" + ", median" * part.long_tailed
    if part.shares is not None or series is not None:
        _draw_each_series(figure, part, estimates, label, series)
        return
    (ax,) = panels(figure, [(1, 4.0)])
    keys = _draw_counts(ax, part, list(estimates.places["series"].unique()))
    draw_along(ax, estimates, "period", label, part.schedule, keys=keys)
    set_title(ax, f"{part.survey.prefix}abundance")
    scale_counts(ax, part, estimates, from_zero=bool(keys))


def scale_counts(
    ax: Axes, part: PopulationView, estimates: Estimates, *, from_zero: bool = False
) -> None:
    """An axis of animals starts at zero, unless it has to be logarithmic and not `from_zero`."""
    if ax.images:
        return
    top = estimates.upper.max()
    far_above = part.long_tailed and top > LOG_ABOVE_MEDIAN * estimates.mean.max()
    if far_above or top > LOG_BEYOND * max(np.quantile(estimates.lower, 0.75), 10):
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylabel(f"{ax.get_ylabel()} (log scale)")
        ax.set_ylim(bottom=0 if from_zero else None)
    else:
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * top))
    axis_ticks.count_ticks(ax.yaxis)


def _draw_each_series(
    figure: Figure,
    part: PopulationView,
    estimates: Estimates,
    label: str,
    asked: Sequence[str] | None,
) -> None:
    """Draw each series' abundance in a panel with a scale of its own."""
    counts, names = part.counts, estimates.places["series"].to_numpy()
    layout = SeriesPanels.of(part, list(dict.fromkeys(names)), asked)
    each = {name: estimates[names == name] for name in layout.series}
    # Beyond its visits, a series has only the prior's band, which would flatten the rest.
    tops = [max(*x.upper[layout.is_visited(name)], *x.mean, 1) for name, x in each.items()]
    # Counts are far below a vague abundance, and would lie along the axis.
    highest = [np.nanmax(counts.get(name, own.mean), initial=1) for name, own in each.items()]
    logged = bool(np.median(np.divide(tops, highest)) > LOG_ABOVE_COUNTS)
    label += " (log scale)" * logged
    (axes,) = layout.lay_out(figure, [(f"{part.survey.prefix}abundance", label)])
    x = layout.places
    for ax, (name, own), top in zip(axes, each.items(), tops, strict=True):
        ax.fill_between(x, own.lower, own.upper, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(x, own.mean, color=BLUE, linewidth=1.2, gid="means")
        if name in counts:
            size = 4 if np.isfinite(counts[name]).sum() < 60 and len(axes) <= 24 else 2
            when = x[part.schedule.period]
            ax.plot(when, counts[name], "k.", markersize=size, clip_on=False, gid="counts")
        if logged:
            ax.set_yscale("function", functions=(np.arcsinh, np.sinh))
            powers = 10.0 ** np.arange(1, np.log10(top))
            ax.set_yticks([0, *powers[:: len(powers) // 4 + 1]])
        else:
            ax.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
        ax.set_ylim(0, 1.05 * top)
        ax.yaxis.set_major_formatter(lambda value, _: axis_ticks.short_count(value))
    keys = [(Line2D([], [], color=BLUE), "present")]
    dot = Line2D([], [], marker=".", linestyle="", color="black")
    layout.add_legend(figure, keys + [(dot, "counted")] * bool(counts))


def _draw_counts(ax: Axes, part: PopulationView, series: list[str]) -> list[tuple[Artist, str]]:
    """Put each count under the abundance that it is a part of, and give the legend's keys."""
    counts, schedule = part.counts, part.schedule
    if not counts or len(series) > len(COLOURS):
        return []
    x = axis_ticks.positions(pd.Series(schedule.period_times[schedule.period]))
    for name, values in counts.items():
        colour = COLOURS[series.index(name)] if name in series and len(counts) > 1 else "black"
        ax.plot(x, values, "x", color=colour, markersize=6, zorder=4, clip_on=False, gid="counts")
    (only, *others) = counts
    whose = f" ({plain(only, 36)})" if only and not others and len(series) > 1 else ""
    return [(Line2D([], [], color="black", marker="x", ls="", ms=6), f"counted{whose}")]


def abundance_by_period(part: PopulationView, names: Iterable[str] = ABUNDANCES) -> Estimates:
    """The abundance in all and by group or kind, on the first occasion of each period."""
    schedule, found = part.schedule, [name for name in names if name in part]
    series, draws, flags = [], [], []
    for name in found:
        full = part.survey.prefix + name
        groups = places_of(part.posterior[full]).iloc[:: schedule.n_occasions, :-1]
        series += [
            group or ABUNDANCES[name] * (len(found) > 1) for group in axis_ticks.place_names(groups)
        ]
        values = flat_draws(part.posterior, full).reshape(-1, len(groups), schedule.n_occasions)
        draws.append(values[..., schedule.starts].reshape(len(values), -1))
        # A group's numbers are confounded where the total is.
        own = part.confounded(name.removeprefix("group_"))
        flags.append(np.resize(own, values.shape[1:])[:, schedule.starts].ravel())
    if series == [""] and part.counts:
        series = ["present"]  # The legend must tell it from the counts.
    places = _series_by_period(series, schedule)
    return size_estimates(part, places, np.hstack(draws), np.concatenate(flags))


def _series_by_period(series: list[str], schedule: Schedule) -> pd.DataFrame:
    periods = np.tile(schedule.period_times, len(series))
    return pd.DataFrame({"series": np.repeat(series, schedule.n_periods), "period": periods})


def size_estimates(
    part: PopulationView, places: pd.DataFrame, draws: np.ndarray, confounded: np.ndarray
) -> Estimates:
    """Where a long tail makes the means unstable, medians take their place."""
    estimates = Estimates.of(places, draws, confounded)
    return replace(estimates, mean=np.median(draws, axis=0)) if part.long_tailed else estimates


def draw_superpopulation(figure: Figure, part: PopulationView, by: Periods) -> None:
    """The total, and under it the components if there are several."""
    ranges = OccasionRanges.of(part.schedule, by)
    draws = ranges.sizes(part.posterior, part.survey)
    flags = ranges.confounded(part.posterior, part.survey)
    titles = {"superpopulation": "superpopulation"}
    if draws.sizes.get("component", 1) > 1:
        titles["component_superpopulation"] = "superpopulation by component"
        part = part.by_component
    names = axis_ticks.tick_labels(ranges.labels.to_numpy())
    label = "Animals" + ", median" * part.long_tailed
    axes = panels(figure, [(1, PANEL_HEIGHT + 0.5)] * len(titles))
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        places = places_of(draws[name])
        places["period"] = pd.factorize(places["period"])[0]
        values = draws[name].to_numpy().reshape(-1, len(places))
        kind = name.removesuffix("superpopulation")
        estimates = size_estimates(part, places, values, flags[kind])
        draw_along(ax, estimates, "period", label, None)
        set_title(ax, part.survey.prefix + title)
        if not ax.images:
            ax.set_xlim(-0.5, len(names) - 0.5)
        axis_ticks.mark_levels(ax.xaxis, names, axis_ticks.CHARACTERS_ACROSS)
        ax.set_xlabel(_axis_label(part, by))
        scale_counts(ax, part, estimates)


def _axis_label(part: PopulationView, by: Periods) -> str:
    if not isinstance(by, str) or by == "study":
        return ""
    if by in part.schedule.occasion_covariates:
        return plain(by, 40)
    return axis_ticks.factor_label(by, part.schedule) if by in TIMES else by.capitalize()


def draw_curves(figure: Figure, part: PopulationView, series: Sequence[str] | None) -> None:
    """For each series, the rates of entry and exit above, and the shares so far below."""
    shares, prefix, schedule = part.shares, part.survey.prefix, part.schedule
    names = [] if shares is None else list(map(str, shares["series"].to_numpy()))
    layout = SeriesPanels.of(part, names, series)
    assert shares is not None
    blocks = [
        (f"{prefix}entry (upwards) and exit (downwards)", f"Share per {survival_unit(schedule)}"),
        (f"{prefix}cumulative entry and exit", "Share so far"),
    ]
    both, x = np.stack([shares["entered"], shares["left"]]), layout.places
    averages = both.mean(axis=(1, 2))
    above, below = layout.lay_out(figure, blocks)
    for name, rates, so_far in zip(layout.series, above, below, strict=True):
        own = both[:, :, names.index(name)]
        _draw_rates(rates, x, np.diff(own).clip(0) / schedule.intervals)
        for draws, average, colour in zip(own, averages, (BLUE, RED), strict=True):
            _draw_band(so_far, x, draws, colour)
            if len(names) > 1:
                so_far.plot(x, average, color=GREY, linewidth=0.7, linestyle=":", gid="average")
        so_far.set(ylim=(0, 1.02), yticks=[0, 0.5, 1])
        for ax in (rates, so_far):
            ax.yaxis.set_major_formatter(lambda value, _: f"{100 * abs(value):.5g}%")
    keys = [(Line2D([], [], color=BLUE), "entry"), (Line2D([], [], color=RED), "exit")]
    if len(names) > 1:
        keys.append((Line2D([], [], color=GREY, linestyle=":"), "average of all"))
    layout.add_legend(figure, keys)


def _draw_rates(ax: Axes, x: np.ndarray, rates: np.ndarray) -> None:
    """Steps between occasions, so that areas are shares. Exit points down, clear of entry."""
    entering, leaving = np.concatenate([rates[..., :1], rates], axis=-1)
    reach = max(_draw_band(ax, x, entering, BLUE, "pre"), _draw_band(ax, x, -leaving, RED, "pre"))
    highest = np.fmax.reduce(rates.mean(axis=1), axis=None, initial=0)
    top = 1.05 * np.clip(reach, highest, HEADROOM * highest) or 1
    tick = max(t for t in MaxNLocator(2, steps=[1, 2, 5, 10]).tick_values(0, top) if t <= top)
    ax.set(ylim=(-top, top), yticks=[-tick, 0, tick])


def _draw_band(
    ax: Axes, x: np.ndarray, draws: np.ndarray, colour: str, step: Literal["pre"] | None = None
) -> float:
    """Draw the mean within its interval, and say how far that reaches from zero."""
    ends, style = np.quantile(draws, QUANTILES, axis=0), f"steps-{step}" if step else "default"
    ax.fill_between(x, ends[0], ends[1], step=step, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, draws.mean(axis=0), color=colour, linewidth=1, drawstyle=style, gid="means")
    return float(np.fmax.reduce(abs(ends), axis=None, initial=0))


def lacks_turnover(part: PopulationView) -> str | None:
    """Why there is nothing to draw, if so."""
    if part.shares is not None:
        return None
    if part.grid is None:
        return f"A {part.survey.title} fit says nothing of entry, so has no entry–exit grid."
    if np.count_nonzero(part.grid) == 1 and part.grid[0, -1] > 0:
        return "The population is closed in this fit, so there is no entry or exit to plot."
    return None


def draw_entry_exit(
    figure: Figure, part: PopulationView, series: Sequence[str] | None = None
) -> None:
    if part.shares is not None or series is not None:
        draw_curves(figure, part, series)
        return
    schedule, prefix = part.schedule, part.survey.prefix
    height = PANEL_HEIGHT + 0.4 * ("component_exits" in part)  # Components need a legend.
    *axes, so_far = panels(figure, [*[(1, height)] * 3, (1, PANEL_HEIGHT + 0.5)])
    entering, leaving, staying = axes
    draw_along(entering, _entry(part), "entry_interval", "Probability of entry", schedule)
    exits, stays = part.exits_and_stays()
    draw_along(leaving, exits, "exit_interval", "Probability of exit", schedule)
    draw_along(staying, stays, "stay_length", "Probability", schedule)
    for ax, title in zip(axes, ("entry", "exit", "length of stay"), strict=True):
        set_title(ax, prefix + title)
        if not ax.images:
            ax.set_ylim(bottom=0)
            if ax is not staying:
                _shade_open_intervals(ax, schedule)
    _draw_cumulative(so_far, part)


def cumulative_shares(part: PopulationView) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the animals that have entered, and left, by each period: (draws, periods)."""
    periods, prefix = part.schedule.n_periods, part.survey.prefix
    entries, exits = (flat_draws(part.posterior, prefix + name) for name in ("entries", "exits"))
    # Without the diagonal, exits lack the interval before the study.
    exits = np.pad(exits, ((0, 0), (periods + 1 - exits.shape[1], 0)))
    total = np.maximum(entries.sum(axis=1, keepdims=True), 1)
    return entries.cumsum(axis=1)[:, :periods] / total, exits.cumsum(axis=1)[:, :periods] / total


def draw_grid(figure: Figure, part: PopulationView) -> None:
    schedule, animals = part.schedule, np.asarray(part.grid)
    (ax,) = panels(figure, [(1, 6.2)])
    norm = PowerNorm(0.5, 0, animals.max())  # A few cells hold most of the animals.
    shown = np.ma.masked_equal(animals, 0)
    mesh = ax.imshow(shown, cmap="YlGnBu", norm=norm, aspect="auto", interpolation="nearest")
    canvas.add_colourbar(ax, mesh, "Expected animals")
    if len(animals) <= MAX_WRITTEN:
        for row, column in np.argwhere(animals > 0):
            value = animals[row, column]
            colour = "white" if norm(value) > 0.6 else "black"
            text = axis_ticks.short_count(value) if value >= 9.95 else f"{value:.1f}"
            ax.text(column, row, text, ha="center", va="center", color=colour, size=8)
    # Without the diagonal, the first column and the last row are empty.
    diagonal = bool(animals.diagonal().any())
    ax.set(xlim=(0.5 - diagonal, len(animals) - 0.5), ylim=(len(animals) - 1.5 + diagonal, -0.5))
    time_axis = part.time_axis
    time = time_axis.label
    ax.set_xlabel(f"{time} of exit (the last column is after the study)")
    ax.set_ylabel(f"{time} of entry (the first row is before the study)")
    if time_axis.yearly:
        days = time_axis.place(schedule.positions)
        places, months = time_axis.ticks(days[[0, -1]], 12)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(places - days[0] + 0.5, months)
    else:
        axis_ticks.mark_occasions(ax.xaxis, schedule, 70)
        axis_ticks.mark_occasions(ax.yaxis, schedule, 60)
    together = "" if part.shares is None else "(all series or groups together)"
    set_title(ax, f"{part.survey.prefix}entry–exit grid", remark=together)


def _draw_cumulative(ax: Axes, part: PopulationView) -> None:
    schedule = part.schedule
    places = _series_by_period(["have entered", "have left"], schedule)
    # Shares of a total are no better known than that total.
    flags = np.array([part.confounded("superpopulation").any()])
    estimates = Estimates.of(places, np.hstack(cumulative_shares(part)), flags)
    draw_along(ax, estimates, "period", "Share of the animals", schedule, bands=True)
    ax.set_ylim(0, 1.03)
    set_title(ax, f"{part.survey.prefix}cumulative entry and exit")


def _entry(part: PopulationView) -> Estimates:
    if "entry" in part:
        # The user's own variable may call its last dimension anything.
        estimates = part.estimates("entry")
        *kinds, last = estimates.places
        intervals = pd.factorize(estimates.places[last])[0]
        return replace(estimates, places=estimates.places[kinds].assign(entry_interval=intervals))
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


def draw_season_dates(figure: Figure, part: PopulationView) -> None:
    """A panel for each event and a row for each series, all on one scale of time."""
    seasons, time_axis = analysis.seasons_of(part.survey), part.time_axis
    wide, narrow = (analysis.times_table(part.posterior, part.survey, prob) for prob in (0.95, 0.5))
    rows = np.arange(len(seasons.series))
    arrival = wide.xs(next(iter(seasons.events)), level="event")["median"].to_numpy()
    order = rows if seasons.yearly else np.argsort(arrival, kind="stable")
    ends = time_axis.place(np.array([wide["lower"].min(), wide["upper"].max()]))
    window = ends + np.array([-1, 1]) * (0.05 * np.ptp(ends) or 1)
    visits = time_axis.place(seasons.visits[order])
    each = 0.26 if len(rows) <= 20 else 0.16
    axes = panels(figure, [(len(seasons.events), 1.5 + each * min(len(rows), MAX_NAMED))])
    for ax, (event, words) in zip(axes, seasons.events.items(), strict=True):
        for table, width in ((narrow, 3.0), (wide, 1.1)):
            own = table.xs(event, level="event").iloc[order]
            median, lower, upper = time_axis.place(own[["median", "lower", "upper"]].to_numpy().T)
            ax.hlines(rows, lower, upper, color=BLUE, linewidth=width)
        noted = (own["note"] != "").to_numpy()
        ax.plot(median, rows, "o", color=BLUE, markersize=5.5, gid="medians")
        ax.plot(median[noted], rows[noted], "o", color="white", markersize=3.3, gid="noted")
        for start, end in ((window[0], visits[:, 0]), (visits[:, 1], window[1])):
            shown = np.broadcast_to(end > start, len(rows))
            left, right = (np.broadcast_to(x, len(rows))[shown] for x in (start, end))
            ax.barh(rows[shown], right - left, 1, left, color=UNVISITED, linewidth=0, zorder=0)
        ax.set_xticks(*time_axis.ticks(window, 4))
        ax.set(xlim=window, ylim=(len(rows) - 0.5, -0.5), yticks=[])
        ax.tick_params(axis="x", labelsize=SMALL - 1)
        ax.grid(axis="x", alpha=0.3)
        # Long names leave the panels too narrow for a title on one line.
        first, *rest = textwrap.wrap(words, 20 if max(map(len, seasons.series)) < 10 else 10)
        set_title(ax, first, remark=" ".join(rest))
    axis_ticks.mark_levels(axes[0].yaxis, [seasons.series[k] for k in order], 3 * MAX_NAMED)
    axes[0].set_ylabel(f"{part.survey.prefix}{'year' if seasons.yearly else 'series'}")
    axes[0].set_xlabel(time_axis.caption(window), loc="left")
    dot = partial(Line2D, [], [], marker="o", color=BLUE)
    keys: list[tuple[Artist, str]] = [(dot(), "median, 50% and 95%")]
    if (wide["note"] != "").any():
        keys.append((dot(markerfacecolor="white"), "may lie beyond visits"))
    if (visits[:, 0] > window[0]).any() or (visits[:, 1] < window[1]).any():
        keys.append((Patch(color=UNVISITED), "not visited"))
    canvas.add_legend(axes[0], keys)
