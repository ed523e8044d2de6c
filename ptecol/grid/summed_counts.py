"""The intensity of counts whose animals are summed out, where exit depends on time alone."""

from typing import Any

import numpy as np

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Floats2, Kernel
from ptecol.grid.population import Population


def add_intensity_of_counts(
    population: Population, entry: Any, survival: Any, capture: Any, counts: np.ndarray
) -> Any:
    """Shape (series, 1). The rates serve only to sample it as the expected sum of the counts."""
    rates = [entry, survival, capture]
    times = ops.transform(_times_counted, _times_counted_pullback, rates, [], (len(counts),))
    return population.add_sizes(times, np.nansum(counts, axis=1)).reshape((len(counts), 1))


@Kernel
def _times_counted(entry: Floats2, survival: Floats2, capture: Floats2) -> Floats1:
    """How often an animal is expected to be counted."""
    times = np.full(len(entry), 1e-300)
    for s in range(len(entry)):
        present = 0.0
        for t in range(entry.shape[1]):
            present = entry[s, t] + (present * survival[s, t - 1] if t else 0.0)
            times[s] += present * capture[s, t]
    return times


@Kernel
def _times_counted_pullback(
    entry: Floats2, survival: Floats2, capture: Floats2, cotangent: Floats1
) -> tuple[Floats2, Floats2, Floats2]:
    size = entry.shape[1]
    by_entry, by_survival = np.empty(entry.shape), np.empty(survival.shape)
    by_capture = np.empty(entry.shape)
    for s in range(len(entry)):
        later = present = 0.0
        for t in range(size - 1, -1, -1):
            later = capture[s, t] + (later * survival[s, t] if t + 1 < size else 0.0)
            by_entry[s, t] = later * cotangent[s]
        for t in range(size):
            if t:
                by_survival[s, t - 1] = present * by_entry[s, t]
            present = entry[s, t] + (present * survival[s, t - 1] if t else 0.0)
            by_capture[s, t] = present * cotangent[s]
    return by_entry, by_survival, by_capture
