"""Parameters behind a normalising constant that cannot be worked out.

A `law` has an unnormalised density and a simulator, and `distribution` makes it a PyMC variable,
whose density `guard` keeps from other steps. `sampler` moves the parameters by the `ratios` of
normalising constants, and `step` gives it to PyMC.
"""

from custom_steps.samplers.intractable.distribution import Intractable
from custom_steps.samplers.intractable.step import MCMHStep

__all__ = ["Intractable", "MCMHStep"]
