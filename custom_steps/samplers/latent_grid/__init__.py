"""Animals by interval of entry and of exit, and the step method that samples them.

K occasions cut time into intervals 0..K. Cell (i, j) entered in interval i and left in interval
j, and is present on occasion t = 1..K when i < t ≤ j.

`distribution` declares a model, and `terms` finds what in it can be integrated out. `layout` turns
that into the arrays of `state`, on which `sampler` runs `animal_moves` and `parameter_moves`.
"""

from custom_steps.samplers.latent_grid.distribution import (
    AtRisk,
    GridCounts,
    GridDetections,
    LatentGrid,
    Slices,
    present,
)
from custom_steps.samplers.latent_grid.sampler import LatentGridStep

__all__ = [
    "AtRisk",
    "GridCounts",
    "GridDetections",
    "LatentGrid",
    "LatentGridStep",
    "Slices",
    "present",
]
