"""Posterior draws in the kernels' layout."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr

from ptecol.core.draws import chunks
from ptecol.data.surveys import Schedule
from ptecol.grid.first_capture import log_first_capture, survival_after_first_capture
from ptecol.grid.latents import expected_spans
from ptecol.parameters.parameter import Parameter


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
        mixed = survival_after_first_capture(*_fold(self.entry, self.survival, self.capture))
        return mixed.reshape(self.survival.shape)

    @cached_property
    def log_first_capture(self) -> np.ndarray:
        """Log P(first caught on each occasion), shape (draws, strata, occasions)."""
        folded = _fold(self.entry, self.marked_survival, self.capture)
        return log_first_capture(*folded).reshape(self.entry.shape)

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

    def also_seen(self, schedule: Schedule) -> np.ndarray:
        """What the data tell of besides captures and recaptures: shape (draws, quantities)."""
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


def rates_in_chunks(
    kind: type[Rates],
    parameters: Mapping[str, Parameter],
    posterior: xr.Dataset,
    size_of_result: int,
) -> Iterator[Rates]:
    """All draws in order, a few at a time. `size_of_result` is what the caller makes of each."""
    size = max(size_of_result, *(parameter.index.size for parameter in parameters.values()))
    needed = [p.variable for p in parameters.values() if p.variable in posterior]
    slim = posterior.drop_vars([name for name in posterior.data_vars if name not in needed])
    for chunk in chunks(slim, size):
        yield kind({name: p.spread(p.values(chunk)) for name, p in parameters.items()})
