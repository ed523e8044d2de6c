"""Animals by interval of entry and of exit, and the step method that samples them.

K occasions cut time into intervals 0..K. Cell (i, j) entered in interval i and left in interval
j, and is present on occasion t = 1..K when i < t ≤ j.

`distributions` declares a model. From it `terms` reads what bears on a grid, `eligibility` and
`conjugacy` find what can be integrated out, and `planning` and `lattice` lay that out for the
compiled `moves`, which `sampler` drives and `step` gives to PyMC.
"""

from custom_steps.samplers.latent_grid.distributions import (
    GridCounts,
    GridDetections,
    LatentGrid,
    hand_over,
    present,
)
from custom_steps.samplers.latent_grid.slices import AtRisk, Slices
from custom_steps.samplers.latent_grid.step import LatentGridStep

__all__ = [
    "AtRisk",
    "GridCounts",
    "GridDetections",
    "LatentGrid",
    "LatentGridStep",
    "Slices",
    "hand_over",
    "present",
]
