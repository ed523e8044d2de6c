"""The multi-type pairwise interaction process, its simulators and its step method.

A *pattern* is a table of x, y and species, from 0. Any rows not in use follow, with species −1.
Pairs of species run (0, 0), (0, 1), …, (1, 1), ….

Each module imports only earlier ones: `window`, `neighbours`, `birth_death`, `density`, `sampler`,
`distribution`. The PyMC variable comes last, since it hands its sampler to `MCMHStep`.
"""

from custom_steps.samplers.points.distribution import PairwiseProcess, simulate_points
from custom_steps.samplers.points.sampler import BirthDeathStep
from custom_steps.samplers.points.window import Window

__all__ = ["BirthDeathStep", "PairwiseProcess", "Window", "simulate_points"]
