"""The multi-type pairwise interaction process, its simulators and its step method.

A *pattern* is a table of x, y and species, from 0. Any rows not in use follow, with species −1.
Pairs of species run (0, 0), (0, 1), …, (1, 1), ….

The points lie in a `window`, and `neighbours` finds those that interact. `birth_death` and
`perfect` simulate them for the `law`, which `process` makes a PyMC variable. `sampler` moves a
latent pattern, and `step` gives it to PyMC.
"""

from custom_steps.samplers.points.process import PairwiseProcess, simulate_points
from custom_steps.samplers.points.step import BirthDeathStep
from custom_steps.samplers.points.window import Window

__all__ = ["BirthDeathStep", "PairwiseProcess", "Window", "simulate_points"]
