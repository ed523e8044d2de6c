"""The region that a point process lives on: any set of equal pixels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from custom_steps.backend.kernels import Ints1, inlined


class Pixels(NamedTuple):
    """A `Window`, for kernels."""

    keys: Ints1
    columns: int
    left: float
    bottom: float
    width: float
    height: float
    area: float


@dataclass(frozen=True, eq=False)
class Window:
    """Pixels of a grid, which need not touch.

    Attributes
    ----------
    corner, size : ndarray, shape (2,)
        The lower left corner of the grid, and the width and height of a pixel.
    cells : ndarray of int, shape (pixels, 2)
        The column and row of each, from 0.
    """

    corner: np.ndarray
    size: np.ndarray
    cells: np.ndarray

    def __post_init__(self) -> None:
        corner, size = np.array(self.corner, float), np.array(self.size, float)
        cells = np.asarray(self.cells)
        if corner.shape != (2,) or size.shape != (2,) or not np.isfinite([corner, size]).all():
            raise ValueError("A window's corner and size must each be two finite numbers.")
        if not (size > 0).all() or cells.shape[1:] != (2,) or not len(cells):
            raise ValueError("A window needs a size above 0, and a column and row for each pixel.")
        if cells.dtype.kind not in "iu" or cells.min() < 0:
            raise ValueError("A window's columns and rows must be whole numbers, from 0.")
        columns = int(cells[:, 0].max()) + 1
        rows, column = np.divmod(np.unique(cells.astype(np.int64) @ [1, columns]), columns)
        given = {"corner": corner, "size": size, "cells": np.column_stack([column, rows])}
        for name, value in given.items():
            object.__setattr__(self, name, value)

    @classmethod
    def rectangle(cls, width: float, height: float, corner: ArrayLike = (0, 0)) -> Self:
        return cls(np.asarray(corner), np.array([width, height]), np.zeros((1, 2), int))

    @cached_property
    def area(self) -> float:
        return float(len(self.cells) * self.size.prod())

    @property
    def centres(self) -> np.ndarray:
        return self.corner + (self.cells + 0.5) * self.size

    @cached_property
    def pixels(self) -> Pixels:
        columns = int(self.cells[:, 0].max()) + 1
        (left, bottom), (width, height) = self.corner.tolist(), self.size.tolist()
        keys = self.cells @ np.array([1, columns])
        return Pixels(keys, columns, left, bottom, width, height, len(keys) * width * height)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The pixel of each point, or −1. The outer edge counts as inside."""
        scaled, last = (points - self.corner) / self.size, self.cells.max(axis=0)
        is_near = ((scaled >= 0) & (scaled <= last + 1 + 1e-9)).all(axis=-1)
        cells = np.minimum(np.where(is_near[..., None], scaled, 0).astype(np.int64), last)
        keys, known = cells @ [1, self.pixels.columns], self.pixels.keys
        found = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(is_near & (known[found] == keys), found, -1)

    def scatter(self, count: int, rng: Generator) -> np.ndarray:
        """Independent, uniform points."""
        cells = self.cells[rng.integers(len(self.cells), size=count)]
        return self.corner + (cells + rng.random((count, 2))) * self.size

    def split(self, parts: ArrayLike) -> "Window":
        """The same region, with each pixel cut into so many parts across and up."""
        parts = np.broadcast_to(parts, 2)
        inner = np.indices(tuple(parts)).reshape(2, -1).T
        cells = (self.cells[:, None] * parts + inner).reshape(-1, 2)
        return Window(self.corner, self.size / parts, cells)


@inlined
def is_inside(pixels: Pixels, x: float, y: float) -> bool:
    column, row = (x - pixels.left) / pixels.width, (y - pixels.bottom) / pixels.height
    if not (0 <= column < pixels.columns and 0 <= row < 1e9):
        return False
    key, low, high = math.floor(row) * pixels.columns + math.floor(column), 0, len(pixels.keys) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if pixels.keys[middle] < key else (low, middle)
    return pixels.keys[low] == key


@inlined
def uniform_point(pixels: Pixels, rng: Generator) -> tuple[float, float]:
    key = pixels.keys[int(rng.random() * len(pixels.keys))]
    row = key // pixels.columns
    x = pixels.left + (key - row * pixels.columns + rng.random()) * pixels.width
    return x, pixels.bottom + (row + rng.random()) * pixels.height
