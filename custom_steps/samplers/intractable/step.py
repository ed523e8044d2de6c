"""`MCMHStep`: the sampler of parameters behind an unknown constant, as a PyMC step method."""

from collections.abc import Mapping

import numpy as np
import pymc as pm

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep, Seed
from custom_steps.mcmc.flat_model import Point
from custom_steps.mcmc.sampler import Setup, Variables
from custom_steps.samplers.intractable.sampler import IntractableSampler


class MCMHStep(SamplerStep):
    """Monte Carlo Metropolis–Hastings, the exchange algorithm, or double Metropolis–Hastings.

    ``pm.sample()`` assigns it by itself, to every variable behind the parameters of an
    `Intractable` or a `PairwiseProcess`. Between its proposals it moves any latent points too.

    Parameters
    ----------
    vars : list of variables, optional
        All of those variables, which is the default.
    method : {"mcmh", "double", "exchange"}, optional
    samples : int, optional
        In place of the distributions' own.
    sweeps : int, optional
        Rounds of three proposals for each draw. By default tuning sets them, at up to 256.
    model : pymc.Model, optional

    Notes
    -----
    An adaptive random walk, in whose acceptance ratio simulated data stand in for the ratio of
    normalising constants. MCMH estimates that by importance sampling. Exchange uses one exact draw
    under the proposal, and is exact. Double Metropolis–Hastings uses the end of a short chain.

    References
    ----------
    Liang and Jin (2013). A Monte Carlo Metropolis–Hastings algorithm for sampling from
    distributions with intractable normalizing constants. Neural Computation 25, 2199–2234.

    Murray, Ghahramani and MacKay (2006). MCMC for doubly-intractable distributions. Proceedings of
    the 22nd Conference on Uncertainty in Artificial Intelligence, 359–366.

    Liang (2010). A double Metropolis–Hastings sampler for spatial models with intractable
    normalizing constants. Journal of Statistical Computation and Simulation 80, 1007–1022.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.Intractable(
    ...         "count", pm.Gamma("rate", 4, 0.5), observed=[7, 9],
    ...         log_density=lambda x, rate: x.sum() * np.log(rate),
    ...         simulate_exactly=lambda rng, rate: rng.poisson(rate, 2),
    ...     )
    ...     step = custom_steps.MCMHStep(method="exchange")
    """

    name, sampler_class = "mcmh", IntractableSampler
    stats_dtypes_shapes = scalar_stats(
        mcmh_acceptance=np.float64, mcmh_effective_share=np.float64, mcmh_rounds=np.int64
    )

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        method: str | None = None,
        samples: int | None = None,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
        rng: Seed = None,
    ) -> None:
        setup = Setup(model, vars, sweeps, initial_point)
        self.attach(setup.model, IntractableSampler.build(setup, method, samples), rng)
