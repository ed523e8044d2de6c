"""`OptionalTreeStep`: the indicators' sampler as a PyMC step method."""

import numpy as np

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.samplers.optional_tree.sampler import IndicatorSampler


class OptionalTreeStep(SamplerStep):
    """Gibbs updates of the indicators of each `OptionalTree`. ``pm.sample()`` assigns it.

    Where a tree gives the arrivals or the survival of one `MarkovCounts`, and nothing else, a
    period is judged by its own counts alone, and the tree's deviates move with the indicators.
    In any other model, each indicator costs an evaluation of the whole density.

    Parameters
    ----------
    vars : list of variables, optional
        The trees' ``stopped``. By default, all of them.
    sweeps : int, optional
        Updates of every indicator, for each draw: by default 2.
    model : pymc.Model, optional

    Notes
    -----
    The fast update draws the indicators a level at a time, with the animals summed out by a
    forward filter. A split is weighed by its mean likelihood over three draws of each series' own
    deviates, of which the current ones are the first. That is exact, as in particle Gibbs.

    References
    ----------
    Wong and Ma (2010). Optional Pólya tree and Bayesian inference. Annals of Statistics 38,
    1433–1459.

    Andrieu, Doucet and Holenstein (2010). Particle Markov chain Monte Carlo methods. Journal of the
    Royal Statistical Society B 72, 269–342.

    Examples
    --------
    >>> with pm.Model():
    ...     tree = custom_steps.OptionalTree("season", (2, 3), stop=0.5)
    ...     _ = pm.Multinomial("arrivals", 71, tree.shares()[0], observed=[1, 20, 14, 12, 11, 13])
    ...     step = custom_steps.OptionalTreeStep()
    """

    name, sampler_class = "optional_tree", IndicatorSampler
    stats_dtypes_shapes = scalar_stats(switched=np.int64)
