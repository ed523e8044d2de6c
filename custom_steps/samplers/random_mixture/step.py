"""`MixtureStep`: the sampler of a `RandomMixture` as a PyMC step method."""

import numpy as np

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.samplers.random_mixture.sampler import RandomMixtureSampler


class MixtureStep(SamplerStep):
    """A compiled, blocked sampler of each `RandomMixture` in a model.

    ``pm.sample()`` assigns it by itself, to the number, weights and parameters of the components,
    to the variables behind Λ, η and ζ, and to shared variables with up to 24 values in all. The
    components must have one fixed prior, and enter nothing else.

    Each draw lists the components from the one expected to be seen most. If their number is fixed,
    they rise in their first parameter.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional

    Notes
    -----
    Each sweep begins with blocked Gibbs draws of the allocations, Λ, η, ζ and the weights. With the
    allocations summed out, reversible jumps then add, drop, split and merge components. The larger
    components move together, by Langevin steps or by a Student's t that tuning fitted.

    References
    ----------
    Argiento and De Iorio (2022). Is infinity that far? A Bayesian nonparametric perspective of
    finite mixture models. Annals of Statistics 50, 2641–2663.

    Examples
    --------
    >>> def scores(mean):
    ...     return pm.logp(pm.Normal.dist(mean), np.array([4.1, 4.6, 9.9]))
    >>> with pm.Model():
    ...     priors = {"extra_components": 1, "weight_shape": 1, "weight_rate": 0.3}
    ...     means = pm.Normal("means", 7, 4, shape=9)
    ...     _ = custom_steps.RandomMixture("y", scores, [means], **priors)
    ...     step = custom_steps.MixtureStep(sweeps=4)
    """

    name, sampler_class = "mixture", RandomMixtureSampler
    stats_dtypes_shapes = scalar_stats(sweeps=np.int64)
