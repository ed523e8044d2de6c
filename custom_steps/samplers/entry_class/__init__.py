"""Capture histories from a finite mixture of open populations, and their step method.

`distribution` declares a model, whose density sums every animal out. `parts` finds the variables
that the step can take over, `recognition` reads their priors, and `planning` lays them out for the
compiled `moves`, which `sampler` drives and `step` gives to PyMC.
"""

from custom_steps.distributions.log_dirichlet import LogDirichlet
from custom_steps.samplers.entry_class.distribution import EntryClasses, Rate
from custom_steps.samplers.entry_class.step import EntryClassStep

__all__ = ["EntryClassStep", "EntryClasses", "LogDirichlet", "Rate"]
