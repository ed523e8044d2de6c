"""The figures that suit any fit, and the panels of estimates that the families' figures share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from ptecol.analysis.goodness import discrepancies
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, flat_draws
from ptecol.core.text import p_text
from ptecol.data.surveys import Schedule
from ptecol.families.survey_model import Discrepancy
from ptecol.families.times import INTERVALS, TIMES
from ptecol.parameters.places import labels
from ptecol.parameters.recorded import SCORES, RecordedPrior
from ptecol.plots import axis_ticks, canvas
from ptecol.plots.canvas import BLUE, COLOURS, GREY, RED, add_legend, panels, plain, set_title
from ptecol.plots.view import QUANTILES, Estimates, FitView, places_of, unprefixed

MARKERS = "os^Dv<>P"
# With more points than this in a panel, bars would crowd, and bands take their place.
MAX_BARS = 60
MAX_LISTED = 40
NOT_IDENTIFIABLE = "not identifiable"
MAX_PANELS = 40
# A numeric covariate with more levels than this makes a better axis than time does.
MANY_LEVELS = 12
# A prior this many times wider than its posterior would squeeze that into a spike.
FAR_WIDER = 20
# Its density is raised to this share of the panel, if it would not be seen.
LEAST_HEIGHT = 0.06
PRIOR_COLOUR = "#cccccc"


def parameters(
    idata: Fit, var_names: Sequence[str] | None = None, *, name: str | None = None
) -> Figure:
    """Plot survival, capture, coefficients and your own variables, one panel each.

    A single value is drawn as a density. Several are drawn over time, against a covariate, or
    as a list. With more than eight series, a panel colours in the posterior means.

    Parameters
    ----------
    idata
        A fit.
    var_names : list of str, optional
        Any variables of the posterior.
    name : str, optional
        Keep to the survey with this `name`, whose prefix `var_names` may then leave out.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> figure = ptecol.plots.parameters(fit, ["survival"])
    """
    view = FitView.of(idata)
    names = _chosen(view, view.default_variables(), var_names, name)
    if not names:
        raise ModelError("There is no parameter to plot. Name some variables in var_names.")
    with canvas.pyplot_figure() as figure:
        draw_variables(figure, view, names)
    return figure


def prior_posterior(
    idata: Fit, var_names: Sequence[str] | None = None, *, name: str | None = None
) -> Figure:
    """Plot each recorded prior against its posterior.

    A single value is drawn as two densities, and several as pairs of intervals. Where a prior
    is far wider than its posterior, the panel says so, keeps to the posterior, and raises the
    prior's density enough to be seen.

    Parameters
    ----------
    idata
        A fit.
    var_names : list of str, optional
        By default, every variable whose prior the fit has recorded.
    name : str, optional
        Keep to the survey with this `name`, whose prefix `var_names` may then leave out.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> figure = ptecol.plots.prior_posterior(fit)
    """
    view = FitView.of(idata)
    priors = view.drawable_priors()
    names = _chosen(view, priors, var_names, name)
    if unknown := [each for each in names if each not in priors]:
        raise ModelError(
            f"This fit records no prior for {unknown[0]!r}. It has priors for: "
            f"{', '.join(priors) or 'nothing'}."
        )
    if not names:
        raise ModelError("There is no recorded prior to plot.")
    with canvas.pyplot_figure() as figure:
        draw_priors(figure, view, names)
    return figure


def check(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the tests of `ptecol.check`: the data's misfit against that of simulated surveys.

    Each point is a posterior draw, and the p-value is the share above the diagonal.

    Parameters
    ----------
    idata
        A fit.
    name : str, optional
        Keep to the survey with this `name`.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> figure = ptecol.plots.check(fit)
    """
    prefix = "" if name is None else FitView.of(idata).named(name).survey.prefix
    tests = [test for test in discrepancies(idata) if test.name.startswith(prefix)]
    if not tests:
        raise ModelError("This fit has no goodness-of-fit test to plot.")
    with canvas.pyplot_figure() as figure:
        draw_checks(figure, tests)
    return figure


def draw_variables(figure: Figure, view: FitView, names: Sequence[str]) -> None:
    """Draw each variable in the kind of panel that suits its shape."""
    found = {name: view.estimates(name) for name in names}
    unordered = [dim for part in view.parts for dim in part.unordered]
    factors = {x: _best_axis(found[x].places, unordered) for x in found if len(found[x].mean) != 1}
    single = [name for name in found if name not in factors]
    heights = [canvas.PANEL_HEIGHT + 0.5 if factors[x] else _list_height(found[x]) for x in factors]
    rows = _rows(len(single), 2.3, heights)
    for ax, name in zip(panels(figure, rows), [*single, *factors], strict=True):
        estimates, label, part = found[name], view.value_label(name), view.owner(name)
        draws = flat_draws(view.posterior, name)
        if dates := None if factors.get(name) else view.date_axis_of(name):
            draws = dates.place(draws)
            estimates = Estimates.of(estimates.places, draws, estimates.confounded)
        if name in single:
            _draw_density(ax, draws[:, 0], estimates, label)
        elif factor := factors[name]:
            schedule = part.schedule if part and part.has_schedule else None
            draw_along(ax, estimates, factor, label, schedule)
            if part and factor in (own := part.survey.axis_labels()):
                ax.set_xlabel(own[factor])
        elif part and unprefixed(name) in part.logged:
            medians = replace(estimates, mean=np.median(draws, axis=0))
            _draw_list(ax, medians, f"{label}, median (log scale)")
            ax.set_xscale("log")
        else:
            _draw_list(ax, estimates, label)
        if dates:
            dates.mark(ax.xaxis)
        is_flagged = name in single and bool(estimates.confounded[0])
        set_title(ax, name, 26 if name in single else 50, f"({NOT_IDENTIFIABLE})" * is_flagged)


def draw_priors(figure: Figure, view: FitView, names: Sequence[str]) -> None:
    """Draw each variable's prior against its posterior."""
    priors, draws = view.drawable_priors(), {x: flat_draws(view.posterior, x) for x in names}
    single = [name for name in draws if draws[name].shape[1] == 1]
    several = [name for name in draws if name not in single]
    heights = [1.3 + 0.2 * min(draws[name].shape[1], MAX_LISTED) for name in several]
    rows = _rows(len(single), 2.4, heights)
    rows[-1] = (rows[-1][0], rows[-1][1] + 0.3)
    for ax, name in zip(panels(figure, rows), [*single, *several], strict=True):
        prior, values = priors[name], draws[name]
        if dates := view.date_axis_of(name):
            prior = replace(prior, quantiles=dates.place(np.asarray(prior.quantiles)))
            values = dates.place(values)
        ax.set_xscale("log" if prior.is_size else "linear")
        ax.set_xlabel(view.value_label(name) + " (log scale)" * prior.is_size)
        cut = _set_limits(ax, prior, values)
        if name in single:
            _draw_densities(ax, prior, values[:, 0], cut)
        else:
            _draw_intervals(ax, prior, values)
            texts = axis_ticks.place_names(places_of(view.posterior[name]))
            axis_ticks.mark_levels(ax.yaxis, texts, 3 * MAX_LISTED)
        (dates.mark if dates else axis_ticks.mark_numbers)(ax.xaxis)
        set_title(ax, name, 26 if name in single else 50, "(the prior is far wider)" * cut)
    keys = [(Patch(color=PRIOR_COLOUR), "prior"), (Line2D([], [], color=BLUE), "posterior")]
    add_legend(ax, keys)


def draw_checks(figure: Figure, tests: Sequence[Discrepancy]) -> None:
    """Draw the misfit of each replicate against that of the data, in a panel for each test."""
    across = 2 if len(tests) == 4 else min(len(tests), 3)
    rows = [(across, 3.0 if across == 3 else 3.4)] * -(-len(tests) // across)
    axes = panels(figure, rows, canvas.WIDTH if across > 1 else canvas.WIDTH / 2)
    for ax in axes[len(tests) :]:
        ax.set_axis_off()
    for ax, test in zip(axes, tests, strict=False):
        colour = BLUE if test.fits else RED
        ax.scatter(test.observed, test.replicated, s=7, color=colour, alpha=0.3, linewidths=0)
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.9)
        values = np.concatenate([test.observed, test.replicated])
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        margin = 0.04 * (high - low) or 1
        limits = (low - margin, high + margin)
        ax.set(xlim=limits, ylim=limits)
        ax.set(xlabel="Misfit of the data", ylabel="Misfit of a replicate")
        ax.locator_params(nbins=6, steps=axis_ticks.ROUND_STEPS)
        set_title(ax, test.name, 30, p_text(test.p_value) + ": poor fit" * (not test.fits))


def draw_along(
    ax: Axes,
    estimates: Estimates,
    factor: str,
    label: str,
    schedule: Schedule | None,
    *,
    bands: bool = False,
    keys: Sequence[tuple[Artist, str]] = (),
) -> None:
    """Draw estimates against one factor, with a series for each combination of the others.

    `bands` asks for bands where there would be room for bars. `keys` join the legend.
    """
    along = estimates.places[factor]
    others = axis_ticks.place_names(estimates.places.drop(columns=factor))
    series, names = pd.factorize(np.array(others))
    # Continuous covariates give nearly every value a series of its own, and an empty table.
    if len(names) > len(COLOURS) and 3 * len(along) > len(names) * along.nunique():
        canvas.add_colourbar(ax, _draw_table(ax, estimates, along, series, schedule), label)
        axis_ticks.mark_levels(ax.yaxis, list(names), 36)
        return
    x, entries = axis_ticks.positions(along), []
    if len(names) > len(COLOURS):
        _draw_points(ax, x, estimates, BLUE, "o", alpha=0.3)
    else:
        lines = _draw_series(ax, x, estimates, series, bands or len(x) > MAX_BARS)
        entries = [(line, plain(name, 36)) for line, name in zip(lines, names, strict=True) if name]
    add_legend(ax, [*entries, *keys, *_flag_entry(estimates)])
    axis_ticks.scale_factor(ax.xaxis, along, schedule)
    ax.set_ylabel(label)
    ax.grid(axis="y", alpha=0.25)


def _chosen(
    view: FitView, default: Iterable[str], var_names: Sequence[str] | None, name: str | None
) -> list[str]:
    """The full names of the variables that were asked for."""
    prefix = "" if name is None else view.named(name).survey.prefix
    if var_names is None:
        return [found for found in default if found.startswith(prefix)]
    asked = [var_names] if isinstance(var_names, str) else var_names
    return [prefix + each if prefix + each in view.posterior else each for each in asked]


def _rows(singles: int, height: float, heights: list[float]) -> list[tuple[int, float]]:
    """Single values come first, side by side. Every other variable has a row to itself."""
    if singles + len(heights) > MAX_PANELS:
        raise ModelError(f"A figure holds {MAX_PANELS} variables at most. Choose with var_names.")
    across = 2 if singles in (2, 4) else 3
    shared = [(min(across, singles - k), height) for k in range(0, singles, across)]
    return shared + [(1, each) for each in heights]


def _best_axis(places: pd.DataFrame, unordered: list[str]) -> str | None:
    """The factor to draw along, or None where the values are better listed."""
    ordered = {
        str(name): values.nunique()
        for name, values in places.items()
        if axis_ticks.is_ordered(values) and values.nunique() > 1 and name not in unordered
    }
    times = [name for name in TIMES if name in ordered]
    others = sorted((name for name in ordered if name not in times), key=ordered.__getitem__)
    if others and (not times or ordered[others[-1]] > max(MANY_LEVELS, ordered[times[0]])):
        return others[-1]
    return times[0] if times else None


def _draw_list(ax: Axes, estimates: Estimates, label: str) -> None:
    """One row for each value, from the top down."""
    rows = np.arange(len(estimates.mean))
    ax.hlines(rows, estimates.lower, estimates.upper, color=BLUE, linewidth=1.4)
    size = 5 if len(rows) <= MAX_LISTED else 2
    ax.plot(estimates.mean, rows, "o", color=BLUE, markersize=size, gid="means")
    _hollow(ax, estimates.mean, rows, estimates, BLUE, "o")
    axis_ticks.mark_levels(ax.yaxis, axis_ticks.place_names(estimates.places), 3 * MAX_LISTED)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    ax.grid(axis="x", alpha=0.25)
    if estimates.lower.min() < 0 < estimates.upper.max():
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    add_legend(ax, _flag_entry(estimates))


def _list_height(estimates: Estimates) -> float:
    return 1.2 + 0.19 * min(len(estimates.mean), MAX_LISTED) + 0.3 * estimates.confounded.any()


def _draw_series(
    ax: Axes, x: np.ndarray, estimates: Estimates, series: np.ndarray, bands: bool
) -> list[Line2D]:
    count, gaps, lines = series.max() + 1, np.diff(np.unique(x)), []
    gap = np.median(gaps) if len(gaps) else 1.0
    for k in range(count):
        rows = np.flatnonzero(series == k)
        rows = rows[np.argsort(x[rows])]
        own, colour, marker = estimates[rows], COLOURS[k], MARKERS[k]
        if bands and len(rows) > 1:
            ax.fill_between(x[rows], own.lower, own.upper, color=colour, alpha=0.2, linewidth=0)
            (line,) = ax.plot(x[rows], own.mean, color=colour, gid="means")
            if count > 1:  # A few markers tell the series apart without their colours.
                line.set(marker=marker, markevery=0.15, markersize=4)
            lines.append(line)
            _hollow(ax, x[rows], own.mean, own, colour, marker)
        else:
            dodged = x[rows] + (k - (count - 1) / 2) * gap * min(0.09, 0.5 / count)
            ax.plot(dodged, own.mean, color=colour, linewidth=0.8, alpha=0.45)
            lines.append(_draw_points(ax, dodged, own, colour, marker))
    return lines


def _draw_points(
    ax: Axes, x: np.ndarray, estimates: Estimates, colour: str, marker: str, alpha: float = 1
) -> Line2D:
    ax.vlines(x, estimates.lower, estimates.upper, color=colour, linewidth=1.4, alpha=alpha)
    (line,) = ax.plot(x, estimates.mean, marker, color=colour, markersize=5, gid="means")
    _hollow(ax, x, estimates.mean, estimates, colour, marker)
    return line


def _hollow(
    ax: Axes, x: np.ndarray, y: np.ndarray, estimates: Estimates, colour: str, marker: str
) -> None:
    if (flags := estimates.confounded).any():
        (points,) = ax.plot(x[flags], y[flags], marker, color=colour, gid=NOT_IDENTIFIABLE)
        points.set(markerfacecolor="white", markersize=6, zorder=3)


def _flag_entry(estimates: Estimates) -> list[tuple[Artist, str]]:
    key = Line2D([], [], marker="o", linestyle="", color=GREY, markerfacecolor="white")
    return [(key, NOT_IDENTIFIABLE)] if estimates.confounded.any() else []


def _draw_table(
    ax: Axes, estimates: Estimates, along: pd.Series, series: np.ndarray, schedule: Schedule | None
) -> AxesImage:
    """Colour in the means, with a row for each series and a column for each level of a factor."""
    column, levels = pd.factorize(along, sort=True)
    means = np.full((series.max() + 1, len(levels)), np.nan)
    means[series, column] = estimates.mean
    image = ax.imshow(means, cmap="cividis", aspect="auto", interpolation="nearest")
    _hollow(ax, column, series, estimates, GREY, "o")
    add_legend(ax, _flag_entry(estimates))
    ax.set_xlabel(axis_ticks.factor_label(along.name, schedule))
    if along.name in INTERVALS and schedule is not None:
        axis_ticks.mark_occasions(ax.xaxis, schedule, 60)
    else:
        axis_ticks.mark_levels(ax.xaxis, labels(levels.to_numpy()), 60)
    return image


def _draw_density(ax: Axes, draws: np.ndarray, estimates: Estimates, label: str) -> None:
    """A smoothed histogram, shaded over the interval, with a line at the mean."""
    colour = GREY if estimates.confounded[0] else BLUE
    ax.axvline(estimates.mean[0], color=colour, linewidth=1.2, gid="means")
    ax.set(xlabel=label, ylabel="Posterior density", yticks=[])
    ax.locator_params("x", steps=axis_ticks.ROUND_STEPS)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5))
    finite = draws[np.isfinite(draws)].astype(float)
    low, high = np.quantile(finite, [0.001, 0.999]) if len(finite) else (0, 0)
    if low == high:
        return
    if draws.dtype.kind in "iub" and high - low < 50:
        x, counts = np.unique(finite[finite <= high], return_counts=True)
        ax.bar(x, counts / len(finite), color=colour, alpha=0.3)
        ax.set_ylabel("Posterior probability")
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        return
    # A size or a lifespan without a useful upper bound would otherwise be a spike.
    long_tail = finite.min() > 0 and high > max(10 * np.quantile(finite, 0.75), 1)
    if long_tail or (label == "Animals" and high > 30 * low > 0):
        ax.set(xscale="log", xlabel=f"{label} (log scale)")
    x, density = _smoothed(ax, finite, np.array([low, high]))
    inside = (x >= estimates.lower[0]) & (x <= estimates.upper[0])
    ax.plot(x, density, color=colour)
    ax.fill_between(x[inside], density[inside], color=colour, alpha=0.2, linewidth=0)
    ax.set_ylim(bottom=0)


def _draw_densities(ax: Axes, prior: RecordedPrior, values: np.ndarray, cut: bool) -> None:
    """The densities of the prior and of the posterior, along the axis as drawn."""
    scale, unscale = _transforms(ax)
    edges, first = np.unique(scale(prior.value_at(SCORES)), return_index=True)
    heights = np.diff(ndtr(SCORES[first])) / np.diff(edges)
    middles = unscale((edges[1:] + edges[:-1]) / 2)
    # A prior such as Beta(½, ½) has no highest point, so its tails do not set the height.
    top = peak = np.max(heights[abs(SCORES[first][1:]) < 1.3], initial=0)
    ends = np.quantile(values, [0.001, 0.999])
    if ends[0] < ends[1]:
        x, density = _smoothed(ax, values, ends)
        ax.plot(x, density, color=BLUE, gid="posterior")
        top = max(top, density.max())
    else:
        ax.axvline(ends[0], color=BLUE, gid="posterior")
    if cut:
        heights *= max(1, LEAST_HEIGHT * top / peak)
    ax.fill_between(middles, heights, color=PRIOR_COLOUR, linewidth=0, gid="prior")
    ax.set(ylim=(0, 1.08 * top), ylabel="Density", yticks=[])


def _draw_intervals(ax: Axes, prior: RecordedPrior, values: np.ndarray) -> None:
    """Medians and 95% intervals, a row for each value."""
    rows, levels = np.arange(values.shape[1]), [QUANTILES[0], 0.5, QUANTILES[1]]
    thick = min(1, MAX_LISTED / len(rows))
    before = np.broadcast_to(prior.quantile(levels), (3, len(rows)))
    ax.hlines(rows, before[0], before[2], color=PRIOR_COLOUR, linewidth=9 * thick, gid="prior")
    ax.plot(before[1], rows, "|", color=GREY, markersize=9 * thick)
    lower, median, upper = np.quantile(values, levels, axis=0)
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=1.6, gid="posterior")
    ax.plot(median, rows, "o", color=BLUE, markersize=max(4 * thick, 2))
    ax.set_ylim(len(rows) - 0.4, -0.6)


def _smoothed(ax: Axes, values: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points between two ends, and the density of the values at each, along the axis as drawn."""
    scale, unscale = _transforms(ax)
    heights, edges = np.histogram(scale(values), 256, tuple(scale(ends)), density=True)
    width = 0.8 * np.ptp(np.quantile(scale(values), [0.25, 0.75])) * len(values) ** -0.2
    # Reflection keeps the mass of a probability that presses against 0 or 1.
    density = gaussian_filter1d(heights, max(width / (edges[1] - edges[0]), 1), mode="reflect")
    return unscale((edges[1:] + edges[:-1]) / 2), density


def _set_limits(ax: Axes, prior: RecordedPrior, values: np.ndarray) -> bool:
    """Show the posterior, and the prior unless that is far wider. Say whether it is."""
    scale, unscale = _transforms(ax)
    prior_ends, places = scale(prior.quantile([0.005, 0.995])), scale(values)
    cut = bool(np.ptp(prior_ends) > FAR_WIDER * np.ptp(np.quantile(places, QUANTILES, axis=0)) > 0)
    both = np.append(np.quantile(places, [0.001, 0.999], axis=0), [] if cut else prior_ends)
    margin = (0.2 if cut else 0.03) * np.ptp(both) or 1
    ends = np.array([both.min() - margin, both.max() + margin])
    # A vague prior on a size can span more powers of ten than a float does.
    ax.set_xlim(*unscale(ends.clip(-300, 300) if prior.is_size else ends))
    return cut


def _transforms(ax: Axes) -> tuple[Callable, Callable]:
    """From values to places that are evenly spaced along the horizontal axis, and back."""
    transform = ax.xaxis.get_transform()
    return transform.transform_non_affine, transform.inverted().transform_non_affine
