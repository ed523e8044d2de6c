"""`LatentGridStep`: the grid's sampler as a PyMC step method."""

import numpy as np

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.samplers.latent_grid.sampler import GridSampler


class LatentGridStep(SamplerStep):
    """A compiled, blocked sampler of each `LatentGrid` in a model, and of its parameters.

    ``pm.sample()`` assigns it by itself. It finds the parameters that are conjugate, integrates
    them out of its moves and draws them exactly. Others it moves by Metropolis steps, which tune
    themselves. It takes account of every term in the model that depends on what it moves.

    Parameters
    ----------
    vars : list of variables, optional
        Grids and continuous variables. The conjugate parameters of a grid come with it. By
        default, all that ``pm.sample()`` would assign.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional

    Attributes
    ----------
    samplers : list of GridSampler
        One for each grid.

    Notes
    -----
    Collapsed Metropolis within Gibbs. With the conjugate parameters integrated out, blocks of
    animals are added, removed or shifted, and the other parameters take random walks. Then the
    conjugate ones are drawn, and each slice of the grid is drawn afresh. Joint moves follow the
    ridges between intensity and detection, and between survival and entry.

    References
    ----------
    Diana, Matechou, Griffin and others (2023). A general modeling framework for open wildlife
    populations based on the Polya tree prior. Biometrics 79, 2171–2183.

    Examples
    --------
    >>> with pm.Model():
    ...     grid = custom_steps.LatentGrid("grid", pm.Gamma("rate", 4, 1) * np.ones((3, 3)))
    ...     _ = custom_steps.GridCounts("counts", grid, pm.Beta("p", 2, 2), observed=[3, 7])
    ...     step = custom_steps.LatentGridStep(sweeps=4)
    """

    name, sampler_class = "latent_grid", GridSampler
    stats_dtypes_shapes = scalar_stats(grid_acceptance=np.float64, sweeps=np.int64)
