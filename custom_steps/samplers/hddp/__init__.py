"""The hierarchical dependent Dirichlet process (HDDP) mixture of normals, and its step method.

`distribution` declares and observes the mixture, and `terms` finds it in a model. `sampler` drives
the moves: `gibbs` for any mixture, and `weight_moves` and `hamiltonian` for captures.
"""

from custom_steps.samplers.hddp.density import HDDPDensity
from custom_steps.samplers.hddp.distribution import HDDP, Basis, HDDPCaptures, HDDPOutcomes
from custom_steps.samplers.hddp.sampler import HDDPStep

__all__ = ["HDDP", "Basis", "HDDPCaptures", "HDDPDensity", "HDDPOutcomes", "HDDPStep"]
