"""An open population's fit as its figures need it, and a panel for each of its series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Protocol, Self, runtime_checkable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ptecol.analysis.names import some
from ptecol.analysis.summaries import is_long_tailed
from ptecol.core.errors import ModelError
from ptecol.core.fits import flat_draws
from ptecol.families.times import survival_unit
from ptecol.grid.analysis import Periods, common_origin
from ptecol.grid.counts import Seasons, SeasonsModel
from ptecol.grid.results import GridModel, PopulationModel
from ptecol.plots.axis_ticks import TimeAxis, schedule_axis
from ptecol.plots.canvas import NORMAL, SMALL, WIDTH, plain
from ptecol.plots.view import Estimates, SurveyView

TURNOVER = ("entry_hazard", "entry", "exit", "stay")
MAX_SERIES = 72
# Up to so many series: the panels across, and the height of each in inches.
SHAPES = ((2, 2, 1.9), (3, 3, 1.6), (6, 2, 1.15), (15, 3, 1.0), (28, 4, 0.8), (MAX_SERIES, 6, 0.6))
# In inches: the margins, and the gap between columns.
LEFT, RIGHT, BOTTOM, GAP = 0.8, 0.25, 0.35, 0.45
# And the room for a block's heading, its time axis, and a panel's name.
HEADING, AXIS, NAME = 0.35, 0.5, 0.27
UNVISITED = "#ececec"


@runtime_checkable
class HasGrid(Protocol):
    """A `SurveyModel` that tells of both entry and exit."""

    def expected_grid(self, posterior: xr.Dataset) -> xr.DataArray:
        """The posterior mean of animals by interval of entry and of exit."""


@runtime_checkable
class HasCounts(Protocol):
    """One whose survey counts some of the animals present."""

    def counts_of_present(self) -> dict[str, np.ndarray]:
        """Counts by occasion, to draw with abundance: by group or series, or "" for the whole."""


@dataclass(frozen=True)
class PopulationView(SurveyView):
    """A population that animals enter and leave. `size` decides whether it is `long_tailed`."""

    probabilities: ClassVar[tuple[str, ...]] = (*GridModel.rate_names, *TURNOVER)
    sizes = ("abundance", "population")

    size: str = "superpopulation"

    @property
    def by_component(self) -> Self:
        """For the components' numbers, which may be `long_tailed` where their sum is not."""
        return replace(self, size="component_superpopulation")

    @cached_property
    def long_tailed(self) -> bool:
        """Whether its numbers of animals are better told by their medians."""
        if self.size not in self:
            return False
        sizes = flat_draws(self.posterior, self.survey.prefix + self.size)
        return any(map(is_long_tailed, sizes.mean(axis=0), np.median(sizes, axis=0)))

    @cached_property
    def grid(self) -> xr.DataArray | None:
        survey = self.survey
        return survey.expected_grid(self.posterior) if isinstance(survey, HasGrid) else None

    @cached_property
    def shares(self) -> xr.Dataset | None:
        survey, posterior = self.survey, self.posterior
        return survey.shares_by_series(posterior) if isinstance(survey, PopulationModel) else None

    @cached_property
    def seasons(self) -> Seasons | None:
        return self.survey.seasons() if isinstance(self.survey, SeasonsModel) else None

    @property
    def counts(self) -> dict[str, np.ndarray]:
        return self.survey.counts_of_present() if isinstance(self.survey, HasCounts) else {}

    @property
    def time_axis(self) -> TimeAxis:
        """For times on the scale of the schedule's `positions`."""
        if not (self.seasons and self.seasons.yearly):
            return schedule_axis(self.schedule)
        if (origin := common_origin(self.seasons)) is None:
            return TimeAxis("Day of the year")
        return TimeAxis("Time of year", origin=float(date2num(origin)), yearly=True)

    def time_axis_of(self, name: str) -> TimeAxis | None:
        """For the events of a season and the settings of a curve."""
        if not isinstance(self.survey, GridModel):
            return None
        if self.seasons and name in self.seasons.events:
            return self.time_axis
        if name in ("entry_location", "exit_location"):
            # A tree by age counts from each cohort's own start.
            tree = self.survey.predictors.get("tree")
            return None if tree and "age" in tree.variables else self.time_axis
        if name in ("entry_scale", "exit_scale"):
            unit = survival_unit(self.schedule).replace("unit of", "units of")
            return TimeAxis(unit.capitalize() + "s" * (" " not in unit))
        return None

    def drawn_elsewhere(self) -> set[str]:
        names = ["entry", *(self.seasons.events if self.seasons else ())]
        return super().drawn_elsewhere() | {self.survey.prefix + name for name in names}

    def exits_and_stays(self) -> tuple[Estimates, Estimates]:
        """The shares of the animals by interval of exit, and by length of stay."""
        return self.estimates("exit"), self.estimates("stay")

    def own_size_chart(self, by: Periods) -> Callable[[Figure], None] | None:
        """What draws `ptecol.plots.superpopulation`, for a family that counts in its own way."""
        return None


@dataclass(frozen=True)
class SeriesPanels:
    """A small panel for each series to draw, all on one time axis.

    Attributes
    ----------
    left_out : int
        The series for which there was no room.
    places : ndarray, shape (periods,)
        On the `time_axis`.
    visits : dict
        The places of the first and last visit to each series, where that is known.
    """

    series: list[str]
    left_out: int
    time_axis: TimeAxis
    places: np.ndarray
    visits: dict[str, np.ndarray]

    @classmethod
    def of(cls, part: PopulationView, names: list[str], asked: Sequence[str] | None) -> Self:
        if part.shares is None:
            raise ModelError("series= needs a fit in which each has curves of its own.")
        chosen = names if asked is None else list(dict.fromkeys(map(str, np.ravel(asked))))
        if not chosen or not set(chosen) <= set(names):
            raise ModelError(f"series= takes some of {some(names, 12)}, not {asked!r}.")
        time_axis, seasons = part.time_axis, part.seasons
        visits = (
            zip(seasons.series, time_axis.place(seasons.visits), strict=True) if seasons else ()
        )
        places = time_axis.place(part.schedule.positions)
        return cls(chosen[:MAX_SERIES], len(chosen[MAX_SERIES:]), time_axis, places, dict(visits))

    def is_visited(self, name: str) -> np.ndarray:
        """Whether each period lies from the first visit to a series to its last."""
        first, last = self.visits.get(name, self.places[[0, -1]])
        return (first <= self.places) & (self.places <= last)

    def lay_out(self, figure: Figure, blocks: Sequence[tuple[str, str]]) -> list[list[Axes]]:
        """A block of panels for each heading and label of the vertical axis.

        They are placed by hand, since a layout engine takes many seconds over a hundred panels.
        """
        count = len(self.series)
        across, tall = next((min(n, count), tall) for most, n, tall in SHAPES if count <= most)
        rows = -(-count // across)
        wide = (WIDTH - LEFT - RIGHT + GAP) / across - GAP
        block = HEADING + rows * (NAME + tall) + AXIS
        height = len(blocks) * block + BOTTOM
        figure.set_layout_engine("none")
        figure.set_size_inches(WIDTH, height)
        ticks = self.time_axis.ticks(self.places[[0, -1]], max(int(wide / 0.5), 3))
        time = self.time_axis.caption(self.places[[0, -1]])
        more = f" (the first {count} of {count + self.left_out} series)" * bool(self.left_out)
        write, found = partial(figure.text, size=NORMAL, va="center"), []
        for k, (heading, label) in enumerate(blocks):
            top = height - k * block - HEADING
            middle, foot = top - (NAME + rows * (NAME + tall)) / 2, top + HEADING - block + 0.1
            write(LEFT / WIDTH, (top + 0.15) / height, plain(heading) + more, weight="bold")
            write(0.17 / WIDTH, middle / height, label, ha="center", rotation=90)
            write((LEFT + WIDTH - RIGHT) / 2 / WIDTH, foot / height, time, ha="center")
            axes = []
            for place, name in enumerate(self.series):
                row, column = divmod(place, across)
                left, bottom = LEFT + column * (wide + GAP), top - (row + 1) * (NAME + tall)
                ax = figure.add_axes((left / WIDTH, bottom / height, wide / WIDTH, tall / height))
                self._set_up(ax, name, int(13 * wide) + 4)
                ax.set_xticks(ticks[0], ticks[1] if place + across >= count else [])
                axes.append(ax)
            found.append(axes)
        return found

    def add_legend(self, figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
        if not all(self.is_visited(name).all() for name in self.series):
            entries = [*entries, (Patch(color=UNVISITED), "before or after the visits")]
        handles, labels = zip(*entries, strict=True)
        figure.legend(handles, labels, loc="lower center", ncols=4, frameon=False, fontsize=SMALL)

    def _set_up(self, ax: Axes, name: str, characters: int) -> None:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=SMALL - 1, length=2.5, pad=2)
        ax.grid(False)
        # A stated height spares Matplotlib the search for one.
        ax.set_title(plain(name, characters), loc="left", fontsize=SMALL - 1, y=1, pad=4)
        ends = self.places[[0, -1]]
        for end, visit in zip(ends, self.visits.get(name, ends), strict=True):
            if end != visit:
                ax.axvspan(end, visit, color=UNVISITED, linewidth=0, zorder=0)
        ax.set_xlim(*ends)
