"""Posterior draws of the rates, and exact draws from them of when every animal came and went."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    Ints3,
    Ints4,
    Kernel,
    jit,
)
from custom_steps.core.numerics import LARGEST_MEAN
from ptecol.data.surveys import Schedule
from ptecol.grid import likelihood
from ptecol.grid.likelihood import accumulate_unseen, never_seen_again, presence, ratio

# Margins of the drawn grid: by first occasion present, by last, by last among animals that
# carried a mark, and by the number of periods present less one.
FIRST_PRESENT, LAST_PRESENT, LAST_PRESENT_MARKED, PERIODS_PRESENT = range(4)


@dataclass(frozen=True)
class Rates:
    """Some draws of every parameter, each with shape (draws, strata, cohorts, slots)."""

    # The arrays that hold probabilities, each of which a fit reports.
    probabilities: ClassVar[tuple[str, ...]] = ("survival", "capture")

    arrays: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.capture)

    @property
    def capture(self) -> np.ndarray:
        return self.arrays["capture"]

    @property
    def survival(self) -> np.ndarray:
        return self.arrays["survival"]

    @property
    def entry(self) -> np.ndarray:
        """Shape (draws, strata, occasions)."""
        return self.arrays["entry"][:, :, 0]

    @property
    def intensity(self) -> np.ndarray:
        """Shape (draws, strata)."""
        return self.arrays["intensity"][:, :, 0, 0]

    @cached_property
    def marked_survival(self) -> np.ndarray:
        """Survival by cohort of first capture."""
        if "entry" not in self.arrays or self.survival.shape[2] == 1:
            return self.survival
        folded = _fold(self.entry, self.survival, self.capture)
        return likelihood.marked_survival(*folded).reshape(self.survival.shape)

    @cached_property
    def log_first_capture(self) -> np.ndarray:
        """Log P(first caught on each occasion), shape (draws, strata, occasions)."""
        folded = _fold(self.entry, self.marked_survival, self.capture)
        return likelihood.log_first_capture(*folded).reshape(self.entry.shape)

    @cached_property
    def first_capture(self) -> np.ndarray:
        return np.exp(self.log_first_capture)

    @property
    def arrivals(self) -> np.ndarray:
        """The expected animals that are first present on each occasion."""
        return self.intensity[..., None] * self.entry

    @property
    def expected_first_captures(self) -> np.ndarray:
        return self.intensity[..., None] * self.first_capture

    def expected_abundance(self, schedule: Schedule) -> np.ndarray:
        """Shape (draws, strata, occasions), if no animal is removed."""
        cohorts = self.survival.shape[2]
        present = np.zeros((*self.entry.shape[:2], cohorts))
        abundance = np.empty(self.entry.shape)
        for t in range(schedule.n_occasions):
            present *= self.survival[..., t - 1] if t else 0
            present[..., t % cohorts] += self.entry[..., t]
            abundance[..., t] = present.sum(axis=2)
        return self.intensity[..., None] * abundance

    def after_release(self, released: np.ndarray) -> np.ndarray:
        """What recaptures can tell: the chances of being caught next time, and ever again.

        `released` is whether newly marked animals were let go, by stratum and occasion.
        """
        survival, capture = self.marked_survival, self.capture
        shape = np.broadcast_shapes(survival.shape[:3], capture.shape[:3])
        occasions = capture.shape[3]
        next_time, ever = np.zeros((*shape, occasions)), np.zeros((*shape, occasions))
        for t in range(occasions - 2, -1, -1):
            p = capture[..., t + 1]
            next_time[..., t] = survival[..., t] * np.where(p > 0, p, next_time[..., t + 1])
            ever[..., t] = survival[..., t] * (p + (1 - p) * ever[..., t + 1])
        new = released[:, None] & (np.eye(occasions, dtype=bool) if shape[2] > 1 else True)
        at_large = np.logical_or.accumulate(new, axis=2) & (new | (capture[0] > 0))
        return np.hstack([next_time[:, at_large], ever[:, at_large]])

    def also_seen(self, schedule: Schedule) -> np.ndarray:
        """The means of any data besides captures and recaptures: shape (draws, quantities)."""
        return np.empty((len(self), 0))

    def expected_grid(self, schedule: Schedule) -> np.ndarray:
        """Expected animals in each cell, over all strata: shape (draws, K + 1, K + 1)."""
        size = schedule.n_periods + 1
        grid = expected_spans(self.intensity, self.entry, self.survival, schedule.period)
        if "unavailable" in self.arrays:
            total = self.intensity.sum(axis=1, keepdims=True)
            grid[:, range(size), range(size)] = total * self.arrays["unavailable"][:, 0, 0]
        return grid


def by_stay(grid: np.ndarray) -> np.ndarray:
    """Sum each draw's grid along its diagonals, which are the stays of 0..K periods."""
    return np.stack([grid.trace(stay, 1, 2) for stay in range(grid.shape[1])], axis=1)


def _fold(*arrays: np.ndarray) -> list[np.ndarray]:
    """Pass draws off as more strata, for kernels written for the graph."""
    return [array.reshape(array.shape[0] * array.shape[1], *array.shape[2:]) for array in arrays]


@Kernel
def draw_grid_margins(
    intensity: Floats2,
    entry: Floats3,
    survival: Floats4,
    marked_survival: Floats4,
    capture: Floats4,
    released: Ints4,
    removed: Ints3,
    group: Ints1,
    period: Ints1,
    rng: np.random.Generator,
) -> Ints4:
    """Draw the grid given the data, and return its margins as (draws, groups, 4, occasions).

    ``released[d, s, f, l]`` animals were first caught on f and last on l, then released;
    ``removed[s, f, l]`` were not. `survival` is by cohort of entry, and `marked_survival` by
    cohort of first capture. Whole pools of animals are split by binomial draws, so the cost
    does not depend on their number.
    """
    draws, strata, occasions = entry.shape
    margins = np.zeros((draws, group.max() + 1, 4, occasions), np.int64)
    for d, s in np.ndindex(draws, strata):
        p = capture[d, s, 0]
        present = presence(entry[d, s], survival[d, s])
        spans = _span_probabilities(present, survival[d, s])
        marked = _draw_exits(released[d, s], marked_survival[d, s], p, rng)
        grid = _draw_never_seen(intensity[d, s], spans, p, rng)
        _add_entries(grid, marked, spans, p, rng)
        # A removed animal is known only to have been present when it was taken.
        _add_entries(grid, removed[s].copy(), present, p, rng)
        totals = margins[d, group[s]]
        for i in range(occasions):
            for j in range(i, occasions):
                totals[FIRST_PRESENT, i] += grid[i, j]
                totals[LAST_PRESENT, j] += grid[i, j]
                totals[LAST_PRESENT_MARKED, j] += marked[i, j]
                totals[PERIODS_PRESENT, period[j] - period[i]] += grid[i, j]
    return margins


@jit
def _span_probabilities(present: Floats2, survival: Floats2) -> Floats2:
    """P(first present on i, and last present on j)."""
    spans = present.copy()
    for i in range(len(spans)):
        c = i % len(survival)
        for j in range(i, len(spans) - 1):
            spans[i, j] *= 1 - survival[c, j]
    return spans


@jit
def _draw_exits(
    released: Ints2, survival: Floats2, capture: Floats1, rng: np.random.Generator
) -> Ints2:
    """From counts by first and last capture, to counts by first capture and last presence."""
    occasions = len(capture)
    exits = np.zeros((occasions, occasions), np.int64)
    for f in range(occasions):
        if f < len(survival):
            phi = survival[f]
            chi = never_seen_again(phi, capture)
        pool = 0
        for t in range(f, occasions - 1):
            pool += released[f, t]
            exits[f, t] = _binomial(pool, 1 - phi[t], chi[t], rng)
            pool -= exits[f, t]
        exits[f, -1] = pool + released[f, -1]
    return exits


@jit
def _add_entries(
    grid: Ints2,
    by_first_capture: Ints2,
    weights: Floats2,
    capture: Floats1,
    rng: np.random.Generator,
) -> None:
    """Walk back from each first capture, letting animals enter in proportion to `weights`."""
    unseen = accumulate_unseen(weights, capture)
    for j in range(len(capture)):
        pool = 0
        for i in range(j, 0, -1):
            pool += by_first_capture[i, j]
            entered = _binomial(pool, weights[i, j], unseen[i, j], rng)
            grid[i, j] += entered
            pool -= entered
        grid[0, j] += pool + by_first_capture[0, j]


@jit
def _draw_never_seen(
    intensity: float, spans: Floats2, capture: Floats1, rng: np.random.Generator
) -> Ints2:
    grid = np.zeros(spans.shape, np.int64)
    for i in range(len(capture)):
        missed = intensity
        for j in range(i, len(capture)):
            missed *= 1 - capture[j]
            grid[i, j] = rng.poisson(min(missed * spans[i, j], LARGEST_MEAN))
    return grid


@jit
def _binomial(pool: int, part: float, whole: float, rng: np.random.Generator) -> int:
    return 0 if pool == 0 else rng.binomial(pool, min(ratio(part, whole), 1.0))


@Kernel
def expected_spans(intensity: Floats2, entry: Floats3, survival: Floats4, period: Ints1) -> Floats3:
    """Expected animals in each cell off the diagonal, over all strata: (draws, K + 1, K + 1)."""
    draws, strata, occasions = entry.shape
    grid = np.zeros((draws, period[-1] + 2, period[-1] + 2))
    for d, s in np.ndindex(draws, strata):
        spans = _span_probabilities(presence(entry[d, s], survival[d, s]), survival[d, s])
        for i in range(occasions):
            for j in range(i, occasions):
                grid[d, period[i], period[j] + 1] += intensity[d, s] * spans[i, j]
    return grid
