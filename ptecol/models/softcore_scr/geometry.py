"""The traps, the region in which centres may lie, and the nodes that integrate over it.

Lengths are in trap spacings from the traps' lower left corner, but for those that the user gives.
"""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.path import Path
from scipy.spatial import KDTree

from custom_steps import Window
from custom_steps.likelihoods.traps import layout
from custom_steps.likelihoods.traps.layout import COUNT, SCATTER, StripIndex, TrapData
from ptecol.core.arguments import as_positive
from ptecol.core.errors import DataWarning, ModelError
from ptecol.core.text import quote_all
from ptecol.data.surveys import SpatialCaptures
from ptecol.data.surveys.spatial_captures import ANIMAL

# A buffer or a polygon is drawn with about so many pixels, or more for many traps.
PIXELS, PIXELS_PER_TRAP, MOST_CELLS = 40_000, 30, 2_000_000

# Whether each point may lie within a margin of the region.
RegionTest = Callable[[np.ndarray, float], np.ndarray]


def trap_spacing(survey: SpatialCaptures) -> float:
    """The median distance to the second nearest trap, which a pair of cameras does not upset."""
    places = np.unique(survey.places, axis=0)
    return float(np.median(KDTree(places).query(places, [min(3, len(places))])[0]))


@dataclass(frozen=True)
class ScaledSurvey:
    """A survey as arrays, with its lengths in trap spacings."""

    survey: SpatialCaptures
    spacing: float

    @cached_property
    def origin(self) -> np.ndarray:
        return self.survey.places.min(axis=0)

    def to_spacings(self, places: np.ndarray) -> np.ndarray:
        # Rounded, so that metres and kilometres agree to the last bit on a regular grid.
        return ((places - self.origin) / self.spacing).round(9)

    def to_coordinates(self, places: np.ndarray) -> np.ndarray:
        return self.origin + self.spacing * places

    @cached_property
    def places(self) -> np.ndarray:
        return self.to_spacings(self.survey.places)

    @cached_property
    def captures(self) -> np.ndarray:
        """Animal, occasion and trap, all from 0."""
        table = self.survey.captures
        animal = (~table.duplicated(ANIMAL)).cumsum() - 1
        trap = pd.Index(self.survey.traps["trap"]).get_indexer(table["trap"])
        return np.column_stack([animal, table["occasion"] - 1, trap])

    @cached_property
    def species(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.survey.species)), self.survey.caught)

    @cached_property
    def is_lost(self) -> np.ndarray:
        """Whether the animal was not released, for each capture."""
        return self.survey.captures["lost"].to_numpy()

    @cached_property
    def last(self) -> np.ndarray:
        """The last occasion on which each animal could be caught."""
        last = np.full(len(self.species), self.survey.occasions - 1)
        animal, occasion, _ = self.captures[self.is_lost].T
        last[animal] = occasion
        return last

    @cached_property
    def history(self) -> np.ndarray:
        """Equal for animals of one species with the same captures and fate."""
        parts = np.split(self.captures[:, 1:], np.flatnonzero(np.diff(self.captures[:, 0])) + 1)
        keys = zip(self.species, self.last, (each.tobytes() for each in parts), strict=True)
        return pd.factorize(pd.Series(list(keys)))[0]

    def trap_data(self, scale: float) -> TrapData:
        """`scale` is a guess at σ, which sets only the speed."""
        given = (self.places, self.survey.usage, self.captures, self.species, self.last)
        return layout.trap_data(*given, compete=self.survey.detector == "multi", band=2 * scale)

    @cached_property
    def animals(self) -> np.ndarray:
        """`TrapData.animals`, which is the same at any scale."""
        return self.trap_data(1.0).animals

    @cached_property
    def pooled_sd(self) -> np.ndarray:
        """By species, the root pooled spatial variance: a σ that the traps' edge makes too low."""
        scatter, spare = (np.bincount(self.species, self.animals[:, k]) for k in (SCATTER, COUNT))
        return np.sqrt(scatter / 2 / np.maximum(spare - self.survey.caught.to_numpy(), 1))


@dataclass(frozen=True)
class Habitat:
    """The habitat as the user gives it: a polygon's rings, a mask's cells, or nothing."""

    rings: list[np.ndarray] | None = None
    mask: Window | None = None

    @classmethod
    def of(cls, scaled: ScaledSurvey, polygon: object, mask: object, mask_spacing: object) -> Self:
        if polygon is not None and mask is not None:
            raise ModelError("Give a polygon or a mask, not both.")
        if mask is None and mask_spacing is not None:
            raise ModelError("mask_spacing is the width of the cells of a mask, but there is none.")
        _name_unused_columns("polygon", polygon, ("x", "y", "piece"))
        _name_unused_columns("mask", mask, ("x", "y"))
        if polygon is not None:
            return cls(rings=[scaled.to_spacings(ring) for ring in _rings(polygon)])
        if mask is None:
            return cls()
        step = None if mask_spacing is None else as_positive("mask_spacing", mask_spacing)
        return cls(
            mask=_mask(scaled.to_spacings(_points(mask, "mask")), step and step / scaled.spacing)
        )

    @property
    def is_given(self) -> bool:
        return self.rings is not None or self.mask is not None

    def window(self, traps: np.ndarray, buffer: float | None) -> Window:
        """The habitat within a buffer of the traps, or without one, all of it."""
        tree, wanted = KDTree(traps), max(PIXELS, PIXELS_PER_TRAP * len(traps))

        def is_near(points: np.ndarray, margin: float = 0.0) -> np.ndarray:
            if buffer is None:
                return np.ones(len(points), bool)
            return np.isfinite(tree.query(points, distance_upper_bound=buffer + margin)[0])

        if self.mask is not None:
            return _keep(self.mask, is_near(self.mask.centres))
        if self.rings is None:
            assert buffer is not None
            low, high = traps.min(axis=0) - buffer, traps.max(axis=0) + buffer
            return _rasterise(low, high, wanted, is_near)
        low, high = np.vstack(self.rings).min(axis=0), np.vstack(self.rings).max(axis=0)
        return _rasterise(low, high, wanted, lambda *at: is_near(*at) & self._is_inside(*at))

    def _is_inside(self, points: np.ndarray, margin: float) -> np.ndarray:
        """A ring inside another is a hole. With a margin, any point in a ring's box may be."""
        assert self.rings is not None
        if margin:
            boxes = ((ring.min(axis=0) - margin, ring.max(axis=0) + margin) for ring in self.rings)
            return np.any([((points >= a) & (points <= b)).all(axis=1) for a, b in boxes], axis=0)
        return np.sum([Path(ring).contains_points(points) for ring in self.rings], axis=0) % 2 == 1


@dataclass(frozen=True)
class Nodes:
    """Blocks of a window's pixels, each of which is summed at its centre of mass.

    Attributes
    ----------
    strips : StripIndex
        Its table has each node's x, y and area.
    blocks : Window
        The whole blocks, for a map. `order` has the block of each node.
    """

    strips: StripIndex
    blocks: Window
    order: np.ndarray

    @classmethod
    def of(cls, window: Window, step: float) -> Self:
        """Nodes that are at most `step` apart."""
        fine = window.split(np.ceil(window.size / step - 1e-9).astype(int))
        across = np.maximum(np.floor(step / fine.size + 1e-9), 1).astype(int)
        blocks = Window(fine.corner, fine.size * across, fine.cells // across)
        block = blocks.locate(fine.centres)
        count = np.bincount(block)
        x, y = (np.bincount(block, axis) / count for axis in fine.centres.T)
        table = np.column_stack([x, y, count * fine.size.prod()])
        strips, order = layout.strip_index(table, blocks.size[1])
        return cls(strips, blocks, order)


def _rasterise(low: np.ndarray, high: np.ndarray, wanted: int, is_in: RegionTest) -> Window:
    """Keep halving the pixels that may touch the region, so that its gaps cost nothing."""
    across = np.ceil(4 * (high - low) / (high - low).min() - 1e-6).astype(int).clip(1, 10_000)
    window = Window(low, high - low, np.zeros((1, 2), int)).split(across)
    while len(window.cells) < wanted:
        window = _keep(window, is_in(window.centres, np.hypot(*window.size) / 2)).split(2)
    return _keep(window, is_in(window.centres, 0.0))


def _keep(window: Window, is_kept: np.ndarray) -> Window:
    if not is_kept.any():
        raise ModelError(
            "The region is empty. See that it has the traps' coordinates, in the same unit."
        )
    return Window(window.corner, window.size, window.cells[is_kept])


def _name_unused_columns(name: str, table: object, used: tuple[str, ...]) -> None:
    columns = table if isinstance(table, pd.DataFrame | dict) else ()
    if unused := quote_all(each for each in columns if str(each).lower() not in used):
        message = f"Columns of the {name} left out, so every row is part of the region: {unused}."
        warnings.warn(message, DataWarning, stacklevel=4)


def _points(values: object, name: str) -> np.ndarray:
    try:
        if isinstance(values, pd.DataFrame | dict):
            values = np.column_stack([values["x"], values["y"]])
        points = np.array(values, float)
    except (KeyError, TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points).all():
        raise ModelError(f"{name} must be a table with x and y, or an array of shape (points, 2).")
    return points


def _rings(polygon: object) -> list[np.ndarray]:
    pieces: list[object] = [polygon]
    if isinstance(polygon, pd.DataFrame | dict):
        table = pd.DataFrame(polygon).rename(columns=lambda name: str(name).lower())
        labels = table.get("piece", np.zeros(len(table)))
        pieces = [piece for _, piece in table.groupby(labels, sort=False, dropna=False)]
    elif isinstance(polygon, list | tuple | np.ndarray) and len(polygon):
        pieces = list(polygon) if np.ndim(polygon[0]) == 2 else pieces
    rings = [_points(piece, "polygon") for piece in pieces]
    is_flat = (len(ring) < 3 or np.linalg.matrix_rank(ring - ring[0]) < 2 for ring in rings)
    if not rings or any(is_flat):
        raise ModelError("Each piece of a polygon needs three corners that are not in line.")
    for one, other in itertools.permutations(rings, 2):
        # The margins leave out the corners that lie on the other's outline.
        margin = 1e-6 * float(np.ptp(one, axis=0).max())
        within, beyond = (Path(one).contains_points(other, radius=x) for x in (margin, -margin))
        if (within & beyond).any() and not (within | beyond).all():
            raise ModelError("Two pieces of the polygon overlap in part. Merge them into one.")
    return rings


def _mask(points: np.ndarray, step: float | None) -> Window:
    if len(points) > MOST_CELLS:
        raise ModelError(f"A mask may have {MOST_CELLS:,} cells. Use a coarser one.")
    points = np.unique(points, axis=0)
    low = points.min(axis=0)
    if step is None and len(points) > 1:
        step = float(np.median(KDTree(points).query(points, [2])[0]))
        # Rounded coordinates give the spacing better over the whole width.
        span = np.ptp(points, axis=0).max()
        step = span / max(round(span / step), 1)
    if not step or abs((cells := (points - low) / step) - cells.round()).max() > 0.1:
        raise ModelError(
            "A mask lists the centres of square cells, on a grid along x and y. Give its "
            "mask_spacing, or if these are the corners of an outline, give them as polygon=."
        )
    return Window(low - step / 2, np.array([step, step]), cells.round().astype(np.int64))
