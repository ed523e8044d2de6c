"""`HDDPStep`: the sampler of an HDDP mixture as a PyMC step method."""

from collections.abc import Mapping, Sequence

import numpy as np

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.samplers.hddp.sampler import HDDPSampler


class HDDPStep(SamplerStep):
    """A compiled sampler of each `HDDP` in a model.

    ``pm.sample()`` assigns it by itself, to the mixture, the intensities, and the continuous
    variables behind α, γ, b and capture. The mixture must be observed once, and enter nothing else.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw: by default 10 for outcomes, and for captures 2, or 1 in tuning.
    model : pymc.Model, optional

    Notes
    -----
    Blocked Gibbs sampling of a truncated hierarchical Dirichlet process, with the tables of the
    Chinese restaurant franchise as auxiliary variables. Given outcomes, the components are
    conjugate. Given captures, they move by Hamiltonian Monte Carlo with the animals summed out.

    References
    ----------
    Diana, Matechou, Griffin and Johnston (2020). A hierarchical dependent Dirichlet process prior
    for modelling bird migration patterns in the UK. Annals of Applied Statistics 14, 473–493.

    Teh, Jordan, Beal and Blei (2006). Hierarchical Dirichlet processes. Journal of the American
    Statistical Association 101, 1566–1581.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.HDDPDensity("length", np.array([4.1, 4.6, 5.0, 9.2, 9.9, 10.3]))
    ...     step = custom_steps.HDDPStep(sweeps=5)
    """

    name, sampler_class = "hddp", HDDPSampler
    stats_dtypes_shapes = scalar_stats(hddp_acceptance=np.float64)

    def combine(self, stats: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """The least acceptance of any trajectory. Gibbs draws are always accepted."""
        return {"hddp_acceptance": min(each.get("acceptance_rate", 1.0) for each in stats)}
