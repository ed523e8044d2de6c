"""Figures of the numbers of animals: present over time, and in each period."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ptecol.core.compat import Fit
from ptecol.core.draws import flat_draws
from ptecol.families.times import TIMES
from ptecol.grid.period_sizes import (
    Periods,
    Stretches,
    confounded_stretches,
    count_in_stretches,
    lacks_sizes,
)
from ptecol.grid.view import Multiples, PopulationView
from ptecol.plots import scales
from ptecol.plots.canvas import BLUE, COLOURS, PANEL_HEIGHT, panels, plain, set_title
from ptecol.plots.marks import draw_along
from ptecol.plots.scales import count_ticks, place_names, positions, short_count
from ptecol.plots.view import Estimates, places_of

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
# In small panels, so would one that reaches this many times the highest count.
LOG_ABOVE_COUNTS = 10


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

    Returns
    -------
    matplotlib.figure.Figure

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
    idata
        A fit.
    by : str or sequence
        As in `ptecol.sizes`.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure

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
        return None if part.own_size_chart(by) else lacks_sizes(part.posterior, part.survey)

    return PopulationView.plot(idata, name, draw, lacks)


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
    count_ticks(ax.yaxis)


def _draw_each_series(
    figure: Figure,
    part: PopulationView,
    estimates: Estimates,
    label: str,
    asked: Sequence[str] | None,
) -> None:
    """A panel each, with a scale of its own."""
    counts, names = part.counts, estimates.places["series"].to_numpy()
    multiples = Multiples.of(part, list(dict.fromkeys(names)), asked)
    each = {name: estimates[names == name] for name in multiples.series}
    # Beyond its visits, a series has only the prior's band, which would flatten the rest.
    tops = [max(*x.upper[multiples.is_visited(name)], *x.mean, 1) for name, x in each.items()]
    # Counts are far below a vague abundance, and would lie along the axis.
    highest = [np.nanmax(counts.get(name, own.mean), initial=1) for name, own in each.items()]
    logged = bool(np.median(np.divide(tops, highest)) > LOG_ABOVE_COUNTS)
    label += " (log scale)" * logged
    (axes,) = multiples.lay_out(figure, [(f"{part.survey.prefix}abundance", label)])
    x = multiples.places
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
        ax.yaxis.set_major_formatter(lambda value, _: short_count(value))
    keys = [(Line2D([], [], color=BLUE), "present")]
    dot = Line2D([], [], marker=".", linestyle="", color="black")
    multiples.add_legend(figure, keys + [(dot, "counted")] * bool(counts))


def _draw_counts(ax: Axes, part: PopulationView, series: list[str]) -> list[tuple[Artist, str]]:
    """Put each count under the abundance that it is a part of, and give the legend's keys."""
    counts, schedule = part.counts, part.schedule
    if not counts or len(series) > len(COLOURS):
        return []
    x = positions(pd.Series(schedule.period_times[schedule.period]))
    for name, values in counts.items():
        colour = COLOURS[series.index(name)] if name in series and len(counts) > 1 else "black"
        ax.plot(x, values, "x", color=colour, markersize=6, zorder=4, clip_on=False, gid="counts")
    (only, *others) = counts
    whose = f" ({plain(only, 36)})" if only and not others and len(series) > 1 else ""
    return [(Line2D([], [], color="black", marker="x", ls="", ms=6), f"counted{whose}")]


def abundance_by_period(part: PopulationView, names: Iterable[str] = PARTS) -> Estimates:
    """The whole and its parts, on the first occasion of each period."""
    schedule, found = part.schedule, [name for name in names if name in part]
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
    if series == [""] and part.counts:
        series = ["present"]  # The legend must tell it from the counts.
    places = pd.DataFrame(
        {
            "series": np.repeat(series, schedule.n_periods),
            "period": np.tile(schedule.period_times, len(series)),
        }
    )
    return size_estimates(part, places, np.hstack(draws), np.concatenate(flags))


def size_estimates(
    part: PopulationView, places: pd.DataFrame, draws: np.ndarray, confounded: np.ndarray
) -> Estimates:
    """Where a long tail makes the means unstable, medians take their place."""
    estimates = Estimates.of(places, draws, confounded)
    return replace(estimates, mean=np.median(draws, axis=0)) if part.long_tailed else estimates


def draw_superpopulation(figure: Figure, part: PopulationView, by: Periods) -> None:
    """The total, and under it the components if there are several."""
    stretches = Stretches.of(part.schedule, by)
    draws = count_in_stretches(part.posterior, part.survey, stretches)
    flags = confounded_stretches(part.posterior, part.survey, stretches)
    titles = {"superpopulation": "superpopulation"}
    if draws.sizes.get("component", 1) > 1:
        titles["component_superpopulation"] = "superpopulation by component"
        part = part.by_component
    names, label = (
        scales.tick_labels(stretches.labels.to_numpy()),
        "Animals" + ", median" * part.long_tailed,
    )
    axes = panels(figure, [(1, PANEL_HEIGHT + 0.5)] * len(titles))
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        places = places_of(draws[name])
        places["period"] = pd.factorize(places["period"])[0]
        values = draws[name].to_numpy().reshape(-1, len(places))
        estimates = size_estimates(
            part, places, values, flags[name.removesuffix("superpopulation")]
        )
        draw_along(ax, estimates, "period", label, None)
        set_title(ax, part.survey.prefix + title)
        if not ax.images:
            ax.set_xlim(-0.5, len(names) - 0.5)
        scales.mark_levels(ax.xaxis, names, scales.CHARACTERS_ACROSS)
        ax.set_xlabel(_axis_label(part, by))
        scale_counts(ax, part, estimates)


def _axis_label(part: PopulationView, by: Periods) -> str:
    if not isinstance(by, str) or by == "study":
        return ""
    if by in part.schedule.occasion_covariates:
        return plain(by, 40)
    return scales.factor_label(by, part.schedule) if by in TIMES else by.capitalize()
