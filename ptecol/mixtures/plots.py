"""Figures of a mixture's components: their numbers, their members, and those members' histories."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ptecol.core.fits import Fit, as_one_chain
from ptecol.core.text import plural
from ptecol.data.surveys import Schedule
from ptecol.grid.draws import Rates, by_stay, expected_spans
from ptecol.grid.plots import abundance_by_period, scale_counts
from ptecol.grid.view import PopulationView
from ptecol.mixtures.analysis import lacks_components, lacks_two_components, membership_table
from ptecol.mixtures.results import MixtureModel
from ptecol.plots import axis_ticks
from ptecol.plots.canvas import GREY, NORMAL, SMALL, add_legend, colour_of, panels, set_title
from ptecol.plots.figures import MARKERS, draw_along
from ptecol.plots.view import Estimates

# No more draws are used than make this many cells of grids, unless that leaves too few.
MAX_CELLS, LEAST_DRAWS = 50_000_000, 400
# Where an animal lies that is surely of the first, second or third component.
CORNERS = np.array([[0.5, np.sqrt(3) / 2], [0, 0], [1, 0]])
LEVELS = (0.2, 0.4, 0.6, 0.8)
# The areas of points, in square points: the most for one animal, and the most for any number.
ONE_ANIMAL, LARGEST = 36, 500
# More rows than this would be thinner than a pixel, so neighbours are averaged.
MAX_ROWS = 120
# The share of its colour that a missed occasion has, between an animal's first and last capture.
BETWEEN = 0.2
LABELS = {
    "shares": "Share of the animals",
    "pool_shares": "Share of the pool",
    "entry_evenness": "Evenness of entry",
}


class MixtureView(PopulationView):
    probabilities = (*PopulationView.probabilities, "absence", "inclusion", "membership")
    logged = ("entry_evenness",)
    unordered = ("component",)

    survey: MixtureModel

    def missing(self) -> str | None:
        return lacks_components(self.survey)

    @cached_property
    def membership(self) -> pd.DataFrame:
        return membership_table(self.survey, self.posterior)

    @cached_property
    def chances(self) -> np.ndarray:
        """The probabilities of membership, shape (animals, components)."""
        return self.membership[self.survey.labels].to_numpy()

    @property
    def component_sizes(self) -> np.ndarray:
        """The animals seen for which each component is the most probable."""
        return np.bincount(self.chances.argmax(axis=1), minlength=len(self.survey.labels))

    @property
    def component_names(self) -> list[str]:
        return [x if isinstance(x, str) else f"component {x}" for x in self.survey.labels]

    def value_label(self, name: str) -> str:
        return LABELS.get(name) or super().value_label(name)

    def exits_and_stays(self) -> tuple[Estimates, Estimates]:
        """Each component's shares by interval of exit and by stay, which a fit does not keep."""
        mixture, periods = self.survey, self.schedule.n_periods
        cells = len(mixture.labels) * periods**2
        draws = as_one_chain(self.posterior, max(MAX_CELLS // cells, LEAST_DRAWS))
        exits, stays = np.hstack([_margins(x, self.schedule) for x in mixture.rates(draws, cells)])
        names = self.component_names
        if np.allclose(exits, np.tile(exits[:, :periods], len(names))):  # One line tells of all.
            names, exits, stays = [""], exits[:, :periods], stays[:, :periods]
        places = pd.MultiIndex.from_product([names, range(1, periods + 1)])
        flags = self.confounded("exits" if len(names) == 1 else "component_exits")
        by_exit = Estimates.of(places.to_frame(False, ["series", "exit_interval"]), exits, flags)
        # Every length of stay takes a share of each interval's exits.
        lengths = places.to_frame(False, ["series", "stay_length"])
        return by_exit, Estimates.of(lengths, stays, np.array([flags.any()]))


def _margins(rates: Rates, schedule: Schedule) -> np.ndarray:
    """Exits and stays, shape (2, draws, components × periods)."""
    # Each component passes for a draw of its own, with one animal.
    entry, survival = (x.reshape(-1, 1, *x.shape[2:]) for x in (rates.entry, rates.survival))
    grids = expected_spans(np.ones((len(entry), 1)), entry, survival, schedule.period)
    return np.array([grids.sum(axis=1), by_stay(grids)])[..., 1:].reshape(2, len(rates), -1)


def component_abundance(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the animals of each component that are present over time, as in `abundance`.

    Parameters
    ----------
    idata, name
        As in `ptecol.membership`.

    Raises
    ------
    ModelError
        If the model has no components.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> fit = ptecol.fit(ptecol.residency_mixture(survey))
    >>> figure = ptecol.plots.component_abundance(fit)
    """
    return MixtureView.plot(idata, name, draw_component_abundance)


def membership(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.membership`: each animal's probability of each component.

    Three components make a ternary diagram, where an animal lies the nearer to a corner the more
    probable that component is. Animals with one history share a larger point. With any other
    number, each animal is a bar that is divided among the components.

    Parameters
    ----------
    idata, name
        As in `ptecol.membership`.

    Raises
    ------
    ModelError
        If the model has fewer than two components.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> fit = ptecol.fit(ptecol.residency_mixture(survey))
    >>> figure = ptecol.plots.membership(fit)
    """
    return MixtureView.plot(idata, name, draw_membership, lambda x: lacks_two_components(x.survey))


def histories(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot each animal's capture history, under its most probable component.

    Animals go down in order of first capture, with their probability of that component beside
    them. In a panel of more than 120, each row is the average of some neighbours.

    Parameters
    ----------
    idata, name
        As in `ptecol.membership`.

    Raises
    ------
    ModelError
        If the model has no components.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> fit = ptecol.fit(ptecol.residency_mixture(survey))
    >>> figure = ptecol.plots.histories(fit)
    """
    return MixtureView.plot(idata, name, draw_histories)


def draw_component_abundance(figure: Figure, part: MixtureView) -> None:
    part = part.by_component
    estimates = abundance_by_period(part, ["component_abundance"])
    label = "Animals present" + ", median" * part.long_tailed
    (ax,) = panels(figure, [(1, 4.0)])
    draw_along(ax, estimates, "period", label, part.schedule)
    set_title(ax, f"{part.survey.prefix}abundance by component")
    scale_counts(ax, part, estimates)


def draw_membership(figure: Figure, part: MixtureView) -> None:
    names, probabilities = part.component_names, part.chances
    (ax,) = panels(figure, [(1, 6.4 if len(names) == 3 else 4.0)])
    draw = _draw_triangle if len(names) == 3 else _draw_stacks
    keys = draw(ax, probabilities, names)
    texts = [f"{name} ({n:,} seen)" for name, n in zip(names, part.component_sizes, strict=True)]
    add_legend(ax, list(zip(keys, texts, strict=True)))
    set_title(ax, f"{part.survey.prefix}membership")


def _draw_triangle(ax: Axes, probabilities: np.ndarray, names: Sequence[str]) -> list[Artist]:
    """Animals with equal probabilities share a point, whose area is their number."""
    _draw_frame(ax, names)
    distinct, counts = np.unique(probabilities, axis=0, return_counts=True)
    areas = np.maximum(counts * min(ONE_ANIMAL, LARGEST / counts.max()), 8)
    keys: list[Artist] = []
    for k in range(len(names)):
        own, colour = distinct.argmax(axis=1) == k, colour_of(k)
        x, y = (distinct[own] @ CORNERS).T
        draw = partial(ax.scatter, alpha=0.55, lw=0, zorder=3, gid="animals")
        draw(x, y, areas[own], color=colour, marker=MARKERS[k])
        keys.append(Line2D([], [], linestyle="", marker=MARKERS[k], color=colour))
    return keys


def _draw_frame(ax: Axes, names: Sequence[str]) -> None:
    """Each side is the scale of the corner that it runs towards, anticlockwise."""
    # The limits give way to the aspect, since a box that shrinks confuses the layout.
    ax.update_datalim([(-0.2, -0.12), (1.2, 0.96)])
    ax.set(aspect="equal", adjustable="datalim", xmargin=0, ymargin=0, xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.fill(*CORNERS.T, fill=False, edgecolor="black", linewidth=0.8)
    centre = CORNERS.mean(axis=0)
    for k, name in enumerate(names):
        corner, start, opposite = CORNERS[[k, k - 1, k - 2]]
        outwards, colour = start - opposite, colour_of(k)
        write = partial(ax.annotate, color=colour, size=NORMAL, ha="center", va="center")
        for level in LEVELS:
            tick, end = (level * corner + (1 - level) * x for x in (start, opposite))
            ax.plot(*np.transpose([tick + 0.015 * outwards, end]), color=colour, lw=0.5, alpha=0.4)
            write(f"{level:g}", tick + 0.045 * outwards, size=SMALL)
        middle = (corner + start) / 2
        angle = (np.degrees(np.arctan2(*(corner - start)[::-1])) + 90) % 180 - 90
        write("Probability", middle + 0.33 * (middle - centre), rotation=angle)
        place = corner + 0.03 * np.sign(corner - centre).round() * [k > 0, k == 0]
        across, up = ("center", "right", "left")[k], "center" if k else "bottom"
        write(name, place, weight="bold", ha=across, va=up)
    borders = [[centre, (CORNERS[k] + CORNERS[k - 1]) / 2] for k in range(len(names))]
    ax.add_collection(LineCollection(borders, colors=GREY, linewidths=0.8, linestyles="--"))


def _draw_stacks(ax: Axes, probabilities: np.ndarray, names: Sequence[str]) -> list[Artist]:
    """A bar for each animal, sorted by its most probable component and its lean to the later."""
    distinct, counts = np.unique(probabilities, axis=0, return_counts=True)
    order = np.lexsort((distinct @ np.arange(len(names)), distinct.argmax(axis=1)))
    edges, distinct = np.append(0, counts[order].cumsum()), distinct[order]
    tops = distinct.cumsum(axis=1)
    for k, (top, bottom) in enumerate(zip(tops.T, (tops - distinct).T, strict=True)):
        ax.stairs(top, edges, baseline=bottom, fill=True, color=colour_of(k), lw=0, gid="animals")
    borders = edges[1:-1][np.diff(distinct.argmax(axis=1)) > 0]
    ax.vlines(borders, 0, 1, color="white", linewidth=1.2, linestyle="--")
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1), ylabel="Probability")
    ax.set_xlabel("Animals seen, by their most probable component")
    axis_ticks.count_ticks(ax.xaxis)
    return [Patch(color=colour_of(k)) for k in range(len(names))]


def draw_histories(figure: Figure, part: MixtureView) -> None:
    captures, rows = part.survey.survey.captures, part.membership["row"].to_numpy()
    names, counts = part.component_names, part.component_sizes
    heights = 1.1 + 1.7 * np.sqrt(counts / counts.max())
    heights[-1] += 0.35  # For the legend.
    axes = panels(figure, [(1, height) for height in heights])
    unsampled = np.flatnonzero(np.isnan(captures[rows[0]]))
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        own = part.chances.argmax(axis=1) == k
        set_title(ax, f"{part.survey.prefix}{name}: {plural(counts[k], 'animal')}")
        _draw_animals(ax, captures[rows[own]] == 1, part.chances[own, k], colour_of(k))
        _mark_occasions(ax, part.schedule, unsampled)
    missed = Patch(color=GREY, alpha=BETWEEN, linewidth=0)
    keys = [(Patch(color=GREY), "caught"), (missed, "missed between captures")]
    if len(unsampled):
        keys.append((Patch(facecolor="white", edgecolor=GREY, hatch="///", lw=0), "not sampled"))
    add_legend(axes[-1], keys)


def _draw_animals(ax: Axes, caught: np.ndarray, probability: np.ndarray, colour: str) -> None:
    """By first and then last capture, with each animal's probability beside its history."""
    animals, occasions = caught.shape
    side = ax.inset_axes((1.03, 0, 0.12, 1))
    side.set(xlim=(0, 1), ylim=(max(animals, 1), 0), xticks=[0, 1], yticks=[])
    side.set_xlabel("Probability", fontsize=SMALL)
    side.tick_params(labelsize=SMALL)
    ax.set(xlim=(-0.5, occasions - 0.5), ylim=(max(animals, 1), 0), ylabel="Animals")
    if not animals:
        ax.set_yticks([])
        return
    since = np.maximum.accumulate(caught, axis=1)
    until = np.maximum.accumulate(caught[:, ::-1], axis=1)[:, ::-1]
    order = np.lexsort((caught.sum(axis=1), until.sum(axis=1), caught.argmax(axis=1)))
    ink = _thinned(np.where(caught, 1, BETWEEN * (since & until))[order])
    image = 1 - ink[..., None] * (1 - np.array(to_rgb(colour)))
    extent = (-0.5, occasions - 0.5, animals, 0)
    ax.imshow(image, extent=extent, aspect="auto", interpolation="nearest", gid="histories")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axis_ticks.count_ticks(ax.yaxis)
    edges = np.linspace(0, animals, len(ink) + 1)
    bars = _thinned(probability[order, None])[:, 0]
    side.stairs(bars, edges, orientation="horizontal", fill=True, color=colour, alpha=0.6)


def _thinned(values: np.ndarray) -> np.ndarray:
    """The means of at most `MAX_ROWS` runs of rows."""
    edges = np.linspace(0, len(values), min(len(values), MAX_ROWS) + 1).round().astype(int)
    return np.add.reduceat(values, edges[:-1]) / np.diff(edges)[:, None]


def _mark_occasions(ax: Axes, schedule: Schedule, unsampled: np.ndarray) -> None:
    """Occasions are evenly spaced, since some may be a day apart and others a year."""
    axis_ticks.mark_levels(ax.xaxis, axis_ticks.tick_labels(schedule.occasion_labels), 65)
    label = axis_ticks.factor_label("occasion", schedule)
    label = label if label == "Occasion" else f"{label} of the occasion"
    ax.set_xlabel(label + " (lines part the primary periods)" * schedule.robust)
    for start in schedule.starts[1:] if schedule.robust else ():
        ax.axvline(start - 0.5, color="black", linewidth=0.6)
    for occasion in unsampled:
        ax.axvspan(occasion - 0.5, occasion + 0.5, fc="white", ec=GREY, hatch="///", linewidth=0)
