"""`EntryClassStep`: the mixture's sampler as a PyMC step method."""

import numpy as np

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.samplers.entry_class.sampler import EntryClassSampler


class EntryClassStep(SamplerStep):
    """A compiled, collapsed sampler of the parameters of each `EntryClasses` in a model.

    ``pm.sample()`` assigns it by itself, to the variables whose priors it knows and that enter
    nothing else. It draws each animal's component, entry and exit, moves the parameters, and
    forgets the animals again. So other steps see the likelihood with the animals summed out.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional

    Attributes
    ----------
    samplers : list of EntryClassSampler
        One for each mixture.

    Notes
    -----
    Partially collapsed Gibbs sampling. Given the component of each animal seen, Metropolis moves
    change the sizes, levels and spreads with entries and exits summed out. Given those too, others
    change the rates of single times, and entry is drawn from its Dirichlet conditional. A chain
    that tunes first races 16 starts, and goes on from one of the highest.

    References
    ----------
    Caruso, Alaimo Di Loro, Mingione and others (2023). Finite mixtures in capture-recapture surveys
    for modelling residency patterns in marine wildlife populations. Preprint. This has the model.

    van Dyk and Park (2008). Partially collapsed Gibbs samplers: theory and methods. Journal of the
    American Statistical Association 103, 790–796.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.EntryClasses(
    ...         "captures", [[1, 1, 0], [0, 1, 1]], counts=[12, 30], shares=[1.0],
    ...         intensity=pm.Gamma("intensity", 4, 0.03),
    ...         entry=custom_steps.LogDirichlet("log_entry", np.ones(3)),
    ...         survival=custom_steps.Rate(pm.Beta("survival", 1, 1), 0),
    ...         capture=custom_steps.Rate(pm.Beta("capture", 1, 1), 0),
    ...     )
    ...     step = custom_steps.EntryClassStep(sweeps=8)
    """

    name, sampler_class = "entry_class", EntryClassSampler
    stats_dtypes_shapes = scalar_stats(sweeps=np.int64)
