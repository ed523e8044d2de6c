"""The hierarchical dependent Dirichlet process (HDDP) mixture of normals, and its step method.

`prior` declares the mixture over a `basis`, and `observed` adds outcomes or captures to it.
`terms` finds the variables that the step can take over, and `callback` compiles the rest of the
model for the `moves`, which `sampler` drives and `step` gives to PyMC.
"""

from custom_steps.samplers.hddp.basis import Basis
from custom_steps.samplers.hddp.density import HDDPDensity
from custom_steps.samplers.hddp.observed import HDDPCaptures, HDDPOutcomes
from custom_steps.samplers.hddp.prior import HDDP
from custom_steps.samplers.hddp.step import HDDPStep

__all__ = ["HDDP", "Basis", "HDDPCaptures", "HDDPDensity", "HDDPOutcomes", "HDDPStep"]
