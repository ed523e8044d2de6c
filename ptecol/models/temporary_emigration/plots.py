"""Figures of repeated visits: the traffic of each day, and the clusters of animals."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.stats import gaussian_kde

from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, flat_draws
from ptecol.grid.plots import scale_counts, size_estimates
from ptecol.grid.view import PopulationView
from ptecol.models.temporary_emigration import analysis
from ptecol.models.temporary_emigration.results import TemporaryEmigration
from ptecol.plots import axis_ticks, canvas
from ptecol.plots.canvas import PANEL_HEIGHT, add_legend, colour_of, panels, set_title
from ptecol.plots.figures import draw_along

DAILY = {"arrivals": "Arriving", "departures": "Leaving", "abundance": "Present"}
OF_CLUSTERS = {
    "capture": "Probability of capture",
    "visits": "Visits an animal",
    "visit_length": "Occasions a visit",
    "stay": "Occasions present",
}
# Smaller clusters than the first so many are left out of the figures.
MAX_CLUSTERS = 6
# A similarity matrix is drawn for at most so many evenly spaced animals.
MAX_DRAWN = 600
MAX_ANIMALS = 12


class VisitsView(PopulationView):
    unordered = ("component",)

    survey: TemporaryEmigration

    def missing(self) -> str | None:
        return analysis.lacks_visits(self.survey)

    @cached_property
    def clusters(self) -> tuple[analysis.Clusters, np.ndarray]:
        return analysis.find_clusters(self.survey, self.posterior)


def daily(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the animals that arrive, leave and are present on each day.

    Parameters
    ----------
    idata, name
        As in `ptecol.presence`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> figure = ptecol.plots.daily(fit)
    """
    return VisitsView.plot(idata, name, draw_daily)


def clusters(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the rates and visits of the six largest of `ptecol.clusters`.

    Parameters
    ----------
    idata, name
        As in `ptecol.clusters`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> figure = ptecol.plots.clusters(fit)
    """
    return VisitsView.plot(idata, name, draw_clusters)


def similarity(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.similarity`, with the animals in order of their cluster.

    Parameters
    ----------
    idata, name
        As in `ptecol.similarity`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> figure = ptecol.plots.similarity(fit)
    """
    return VisitsView.plot(idata, name, draw_similarity)


def presence(
    idata: Fit, animals: Sequence[int] | None = None, *, name: str | None = None
) -> Figure:
    """Plot `ptecol.presence` for some animals, with their captures.

    Parameters
    ----------
    idata, name
        As in `ptecol.presence`.
    animals : list of int, optional
        Up to 12, counted from 1. By default the most typical of each cluster.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> figure = ptecol.plots.presence(fit, [1, 2])
    """

    def draw(figure: Figure, part: VisitsView) -> None:
        found, _ = part.clusters
        if animals is None:
            draw_presence(figure, part, found.presence[:MAX_CLUSTERS])
            return
        asked, table = np.atleast_1d(animals), found.animals
        if not (0 < len(asked) <= MAX_ANIMALS and np.isin(asked, table.index).all()):
            raise ModelError(
                f"animals must list up to {MAX_ANIMALS} numbers from 1 to {len(table)}."
            )
        chances, _ = analysis.by_animal(part.survey, part.posterior)
        chances = chances.set_index([table["cluster"], table.index])
        draw_presence(figure, part, chances.iloc[asked - 1])

    return VisitsView.plot(idata, name, draw)


def draw_daily(figure: Figure, part: VisitsView) -> None:
    places = pd.DataFrame({"occasion": part.schedule.occasion_labels})
    axes = panels(figure, [(1, PANEL_HEIGHT)] * len(DAILY))
    for ax, (name, label) in zip(axes, DAILY.items(), strict=True):
        draws = flat_draws(part.posterior, part.survey.prefix + name)
        estimates = size_estimates(part, places, draws, np.zeros(1, bool))
        draw_along(ax, estimates, "occasion", label + ", median" * part.long_tailed, part.schedule)
        set_title(ax, part.survey.prefix + name)
        scale_counts(ax, part, estimates)


def draw_clusters(figure: Figure, part: VisitsView) -> None:
    clusters, _ = part.clusters
    sizes = clusters.sizes[:MAX_CLUSTERS]
    height = 1.1 + 0.25 * len(sizes)
    rates, *others = panels(figure, [(1, 4.2), (2, height), (2, height)])
    for k, number in enumerate(sizes.index):
        own = clusters.draws.sel(cluster=number)
        _draw_contours(rates, own["arrival"].to_numpy(), own["departure"].to_numpy(), colour_of(k))
        for ax, name in zip(others, OF_CLUSTERS, strict=True):
            row = clusters.table.loc[number, name]
            ax.plot([row["lower"], row["upper"]], [k, k], color=colour_of(k), linewidth=1.4)
            ax.plot(row["mean"], k, "o", color=colour_of(k), markersize=5)
    rates.set(xlabel="Probability of arrival", ylabel="Probability of departure")
    rates.set(xlim=(0, None), ylim=(0, None))
    set_title(rates, f"{part.survey.prefix}clusters", remark="50% and 95% contours")
    keys = [f"cluster {number} ({animals:,} seen)" for number, animals in sizes.items()]
    add_legend(rates, [(Line2D([], [], color=colour_of(k)), key) for k, key in enumerate(keys)])
    for ax, label in zip(others, OF_CLUSTERS.values(), strict=True):
        ax.set_yticks(range(len(sizes)), [f"cluster {number}" for number in sizes.index])
        ax.set(xlabel=label, ylim=(len(sizes) - 0.5, -0.5), xlim=(0, 1.08 * ax.get_xlim()[1]))


def _draw_contours(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    ax.plot(x.mean(), y.mean(), "+", color=colour)
    if min(np.ptp(x), np.ptp(y)) < 1e-9 or len(x) < 20:  # One of the rates is fixed.
        ax.plot(*(np.quantile(each, [0.025, 0.975]) for each in (x, y)), color=colour)
        return
    density = gaussian_kde([x, y])
    ends = (np.quantile(each, [0.002, 0.998]) + np.array([-1, 1]) * each.std() for each in (x, y))
    grid = np.meshgrid(*(np.linspace(max(low, 0), min(high, 1), 60) for low, high in ends))
    heights = density([each.ravel() for each in grid]).reshape(60, 60)
    levels = np.quantile(density([x, y]), [0.05, 0.5])
    ax.contour(*grid, heights, levels, colors=colour, linewidths=(0.8, 1.6))


def draw_presence(figure: Figure, part: VisitsView, chances: pd.DataFrame) -> None:
    """`chances` has a row for each animal to draw, indexed by cluster and animal."""
    histories, times = part.survey.survey, pd.Series(chances.columns, name="occasion")
    x, rows = axis_ticks.positions(times), part.clusters[0].animals["row"]
    axes = panels(figure, [*[(1, 1.9)] * (len(chances) - 1), (1, 2.25)])
    for ax, ((cluster, animal), own) in zip(axes, chances.iterrows(), strict=True):
        captures = histories.captures[rows[animal]]
        ax.fill_between(x, own, step="mid", color=colour_of(cluster - 1), alpha=0.45, linewidth=0)
        mark = partial(ax.plot, clip_on=False, markersize=4)
        (caught,) = mark(x[captures == 1], own[captures == 1], "ko")
        (closed,) = mark(x[np.isnan(captures)], 0 * own[np.isnan(captures)], "kx")
        axis_ticks.scale_factor(ax.xaxis, times, part.schedule)
        ax.set(ylabel="P(present)", ylim=(0, 1.05))
        who = f"animal {animal}" if histories.ids is None else histories.ids[rows[animal]]
        set_title(ax, f"{who}, of cluster {cluster}")
    add_legend(ax, [(caught, "caught"), *[(closed, "closed")] * bool(np.isnan(captures).any())])


def draw_similarity(figure: Figure, part: VisitsView) -> None:
    clusters, together = part.clusters
    kinds, labels = part.survey.units().distinct, clusters.animals["cluster"].to_numpy()
    # Within a cluster, from the animal that is surest of it.
    counts = np.zeros((len(together), labels.max()))
    np.add.at(counts, (kinds, labels - 1), 1)
    order = np.lexsort([-(together @ counts)[kinds, labels - 1], labels])
    drawn = kinds[order[np.linspace(0, len(order) - 1, min(len(order), MAX_DRAWN)).astype(int)]]
    (ax,) = panels(figure, [(1, 5.6)], width=6.6)
    extent = (0, len(order), len(order), 0)
    image = ax.imshow(together[np.ix_(drawn, drawn)], "Blues", vmin=0, vmax=1, extent=extent)
    for edge in clusters.sizes.cumsum()[:-1]:
        ax.axhline(edge, color="black", linewidth=0.6)
        ax.axvline(edge, color="black", linewidth=0.6)
    ax.set(xlabel="Animals, by cluster", ylabel="Animals, by cluster")
    canvas.add_colourbar(ax, image, "Probability of one component")
    set_title(ax, f"{part.survey.prefix}similarity")
