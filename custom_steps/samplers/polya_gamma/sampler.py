"""The sampler of the coefficients of logits and their hyperparameters, and its PyMC step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep, Seed
from custom_steps.mcmc.flat_model import FlatModel, FrozenData, Point
from custom_steps.mcmc.sampler import (
    ChainState,
    Setup,
    SingleDrawSampler,
    Variables,
    random_variables,
)
from custom_steps.samplers.polya_gamma.distribution import is_coefficient, is_collapsed
from custom_steps.samplers.polya_gamma.moves import Gibbs, Hamiltonian, Hyperparameters, RobustWalk
from custom_steps.samplers.polya_gamma.regression import Regression
from custom_steps.samplers.polya_gamma.terms import (
    Declaration,
    LogitTerms,
    ParsedModel,
    Unsuitable,
    check_softmaxes,
)


@dataclass
class PolyaGammaState(ChainState):
    """`walks` are for the uncollapsed and the collapsed move, if there are hyperparameters."""

    hamiltonian: Hamiltonian
    walks: list[RobustWalk]
    draws: int = 0


class PolyaGammaSampler(SingleDrawSampler[PolyaGammaState]):
    """Moves the hyperparameters, draws the coefficients, and then moves those along a trajectory.

    It remembers the designs that it has worked out, and so serves one chain at a time.
    """

    yields_to_nuts = True

    def __init__(self, setup: Setup, collapse: Variables | None, hamiltonian: bool) -> None:
        self.flat, self._is_hamiltonian = FlatModel(setup.model, setup.point), hamiltonian
        parsed = ParsedModel(self.flat)
        self.coefficients, self.collapsed = _chosen(parsed, setup.variables, collapse)
        self.variables = self.coefficients + self.collapsed
        self.flat.terms_changed_by(self.collapsed, ())  # Refuses one that lacks its constant.
        terms = LogitTerms(parsed, self.coefficients, self.collapsed)
        self._declarations = [Declaration(terms, variable) for variable in terms.declared]
        with np.errstate(all="ignore"):
            check_softmaxes(terms)
            for declaration in self._declarations:
                declaration.check(self.start)
        self.regression = Regression(terms, (setup.compile_kwargs or {}).get("mode"))
        self._gibbs = Gibbs(self.regression)
        self._hyper = Hyperparameters(self.regression)
        parts = (part for forms in parsed.forms.values() for form in forms for part in form)
        self._data = FrozenData([*parsed.densities.values(), *parts])

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        marked = list(filter(cls.claims_variable, model.free_RVs))
        return [marked] if marked else []

    @classmethod
    def claims_variable(cls, variable: TensorVariable) -> bool:
        return is_coefficient(variable) or is_collapsed(variable)

    @classmethod
    def build(
        cls, setup: Setup, collapse: Variables | None = None, hamiltonian: bool = True
    ) -> list[Self]:
        return [cls(setup, collapse, hamiltonian)]

    def init(self, position: np.ndarray) -> PolyaGammaState:
        self.regression.clear_cache()
        size = len(self.regression.hyperplaces)
        walks = [RobustWalk(size), RobustWalk(size)] if self.collapsed else []
        return PolyaGammaState(position.copy(), Hamiltonian(), walks)

    def transition(self, state: PolyaGammaState, rng: Generator, tune: bool) -> dict[str, float]:
        position, hamiltonian, collapsed = state.position, np.nan, np.nan
        state.draws += 1
        # A wild proposal may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            # At the start, counts of zero or a symmetry may have hidden a false declaration.
            if state.draws.bit_count() == 1:
                for declaration in self._declarations:
                    declaration.check(position)
            if self.collapsed:
                self._hyper.move_uncollapsed(state.walks[0], position, rng, tune)
                collapsed = self._hyper.move_collapsed(state.walks[1], position, rng, tune)
            self._gibbs.move(position, rng)
            if self._is_hamiltonian:
                hamiltonian = state.hamiltonian.move(self.regression, position, rng, tune)
        return {"hamiltonian_acceptance": hamiltonian, "collapsed_acceptance": collapsed}

    def frozen_data(self) -> FrozenData:
        return self._data


def _chosen(
    parsed: ParsedModel, given: Variables | None, collapse: Variables | None
) -> tuple[Variables, Variables]:
    """The coefficients and the collapsed hyperparameters."""
    free = parsed.model.free_RVs
    collapsed = [*filter(is_collapsed, free)] if collapse is None else _listed(parsed, collapse)
    for rv in collapsed:
        if not rv.dtype.startswith("float"):
            raise Unsuitable(f"Only continuous variables can be collapsed, and {rv} is not one.")
    if given is None:
        coefficients = parsed.qualifying(collapsed)
    else:
        # pm.sample() hands over all that is marked in one list, or only what no other step has.
        coefficients = [rv for rv in _listed(parsed, given) if rv not in collapsed]
        marked = filter(is_coefficient, free)
        coefficients = coefficients or [rv for rv in marked if rv not in collapsed]
    if not coefficients:
        raise Unsuitable(
            "PolyaGammaStep found no coefficients: normal variables in which a binomial or "
            "multinomial logit is affine. Name them to be told what is amiss."
        )
    return coefficients, collapsed


def _listed(parsed: ParsedModel, given: Variables) -> Variables:
    """Free random variables, from themselves or their values."""
    model, variables = parsed.model, random_variables(parsed.model, given)
    for variable in variables:
        if variable not in model.free_RVs:
            raise Unsuitable(f"{variable} is not a free variable of the model.")
    return [rv for rv in model.free_RVs if rv in variables]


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
    latent variables.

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
