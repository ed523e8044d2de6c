"""Parameters behind a normalising constant that cannot be worked out.

`distribution` makes a PyMC variable of an unnormalised density and its simulator. `sampler` moves
the parameters by estimated ratios of normalising constants.
"""

from custom_steps.samplers.intractable.distribution import Intractable
from custom_steps.samplers.intractable.sampler import MCMHStep

__all__ = ["Intractable", "MCMHStep"]
