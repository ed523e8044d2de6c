"""`PolyaGammaStep`: the moves as a PyMC step method."""

from collections.abc import Mapping

import numpy as np
import pymc as pm

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep, Seed
from custom_steps.mcmc.flat_model import Point
from custom_steps.mcmc.sampler import Setup, Variables
from custom_steps.samplers.polya_gamma.sampler import PolyaGammaSampler


class PolyaGammaStep(SamplerStep):
    """Gibbs sampling of normal coefficients in which binomial or multinomial logits are affine.

    It takes account of every term in the model that depends on what it moves, or raises a
    ValueError when it is made. ``pm.sample()`` assigns it by itself to `Coefficients` only.

    Parameters
    ----------
    vars : list of variables, optional
        ``pm.Normal`` and ``pm.MvNormal`` variables. By default, all that qualify.
    collapse : list of variables, optional
        A few continuous hyperparameters of the priors, offsets or designs, to be moved with the
        coefficients integrated out. By default, those given to `mark_collapsed`.
    hamiltonian : bool
        Whether to follow each draw with a Hamiltonian move. Without it, the chain is slow where
        events are rare or a softmax has no reference class.
    model : pymc.Model, optional

    Attributes
    ----------
    coefficients, collapsed : list of variables

    Notes
    -----
    Given a Pólya-Gamma variable for each logit, the coefficients are jointly normal, and are drawn
    as a block, or a class at a time for a softmax. Terms of any other form turn that draw into an
    elliptical slice move. The hyperparameters take an adaptive random walk.

    References
    ----------
    Polson, Scott and Windle (2013). Bayesian inference for logistic models using Pólya–Gamma
    latent variables. Journal of the American Statistical Association 108, 1339–1349.

    Examples
    --------
    >>> with pm.Model():
    ...     logits = pm.Normal("logits", shape=3)
    ...     _ = pm.Binomial("seen", 20, logit_p=logits, observed=[3, 9, 14])
    ...     step = custom_steps.PolyaGammaStep([logits])
    """

    name, sampler_class = "polya_gamma", PolyaGammaSampler
    stats_dtypes_shapes = scalar_stats(
        hamiltonian_acceptance=np.float64, collapsed_acceptance=np.float64
    )

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        collapse: Variables | None = None,
        hamiltonian: bool = True,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
        rng: Seed = None,
    ) -> None:
        setup = Setup(model, vars, None, initial_point, compile_kwargs)
        (sampler,) = PolyaGammaSampler.build(setup, collapse, hamiltonian)
        self.coefficients, self.collapsed = sampler.coefficients, sampler.collapsed
        self.attach(setup.model, [sampler], rng)
