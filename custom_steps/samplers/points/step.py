"""`BirthDeathStep`: the sampler of a latent pattern as a PyMC step method."""

from collections.abc import Mapping, Sequence

import numpy as np

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.samplers.points.sampler import PatternSampler


class BirthDeathStep(SamplerStep):
    """Births, deaths and moves of the points of each latent `PairwiseProcess`.

    ``pm.sample()`` assigns it by itself. Where the points are activity centres, it also takes the
    continuous variables behind their detection.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        For each draw: by default 20, or 1 where `MCMHStep` makes its own.
    model : pymc.Model, optional

    Notes
    -----
    Birth–death Metropolis–Hastings, in which the normalising constant cancels. A sweep proposes two
    births or deaths for each unseen point and two moves for each one seen, and then two steps of
    an adaptive random walk on detection.

    References
    ----------
    Geyer and Møller (1994). Simulation procedures and likelihood inference for spatial point
    processes. Scandinavian Journal of Statistics 21, 359–373.

    Examples
    --------
    >>> plot = custom_steps.Window.rectangle(10, 10)
    >>> with pm.Model():
    ...     _ = custom_steps.PairwiseProcess("nests", plot, 0.5, 0.3, capacity=200)
    ...     step = custom_steps.BirthDeathStep(sweeps=5)
    """

    name, sampler_class = "birth_death", PatternSampler
    stats_dtypes_shapes = scalar_stats(birth_death_turnover=np.float64)

    def combine(self, stats: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """The least turnover of any pattern."""
        return {"birth_death_turnover": min(each["birth_death_turnover"] for each in stats)}
