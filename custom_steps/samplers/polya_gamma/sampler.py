"""The sampler of the coefficients of logits, and of their collapsed hyperparameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from custom_steps.mcmc.flat_model import FlatModel, FrozenData
from custom_steps.mcmc.sampler import (
    ChainState,
    Setup,
    SingleDrawSampler,
    Variables,
    random_variables,
)
from custom_steps.samplers.polya_gamma.gibbs import Gibbs
from custom_steps.samplers.polya_gamma.hamiltonian import Hamiltonian
from custom_steps.samplers.polya_gamma.hyperparameters import Hyperparameters, Walk
from custom_steps.samplers.polya_gamma.marks import is_coefficient, is_collapsed
from custom_steps.samplers.polya_gamma.regression import Regression
from custom_steps.samplers.polya_gamma.terms import Reading, Terms, Unsuitable
from custom_steps.samplers.polya_gamma.verification import Declaration, check_softmaxes


@dataclass
class PolyaGammaState(ChainState):
    """`walks` are those of the plain and the collapsed move, if there are hyperparameters."""

    hamiltonian: Hamiltonian
    walks: list[Walk]
    draws: int = 0


class PolyaGammaSampler(SingleDrawSampler[PolyaGammaState]):
    """Moves the hyperparameters, draws the coefficients, and then moves those along a trajectory.

    It remembers the designs that it has worked out, and so serves one chain at a time.
    """

    yields_to_nuts = True

    def __init__(self, setup: Setup, collapse: Variables | None, hamiltonian: bool) -> None:
        self.flat, self._is_hamiltonian = FlatModel(setup.model, setup.point), hamiltonian
        reading = Reading(self.flat)
        self.coefficients, self.collapsed = _chosen(reading, setup.variables, collapse)
        self.variables = self.coefficients + self.collapsed
        self.flat.terms_changed_by(self.collapsed, ())  # Refuses one that lacks its constant.
        terms = Terms(reading, self.coefficients, self.collapsed)
        self._declarations = [Declaration(terms, variable) for variable in terms.declared]
        with np.errstate(all="ignore"):
            check_softmaxes(terms)
            for declaration in self._declarations:
                declaration.check(self.start)
        self.regression = Regression(terms, (setup.compile_kwargs or {}).get("mode"))
        self._gibbs = Gibbs(self.regression)
        self._hyperparameters = Hyperparameters(self.regression)
        parts = (part for forms in reading.forms.values() for form in forms for part in form)
        self._data = FrozenData([*reading.densities.values(), *parts])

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
        self.regression.forget()
        size = len(self.regression.hyperplaces)
        walks = [Walk(size), Walk(size)] if self.collapsed else []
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
                self._hyperparameters.move_plainly(state.walks[0], position, rng, tune)
                collapsed = self._hyperparameters.move_collapsed(
                    state.walks[1], position, rng, tune
                )
            self._gibbs.move(position, rng)
            if self._is_hamiltonian:
                hamiltonian = state.hamiltonian.move(self.regression, position, rng, tune)
        return {"hamiltonian_acceptance": hamiltonian, "collapsed_acceptance": collapsed}

    def frozen_data(self) -> FrozenData:
        return self._data


def _chosen(
    reading: Reading, given: Variables | None, collapse: Variables | None
) -> tuple[Variables, Variables]:
    """The coefficients and the collapsed hyperparameters."""
    free = reading.model.free_RVs
    collapsed = [*filter(is_collapsed, free)] if collapse is None else _listed(reading, collapse)
    for rv in collapsed:
        if not rv.dtype.startswith("float"):
            raise Unsuitable(f"Only continuous variables can be collapsed, and {rv} is not one.")
    if given is None:
        coefficients = reading.qualifying(collapsed)
    else:
        # pm.sample() hands over all that is marked in one list, or only what no other step has.
        coefficients = [rv for rv in _listed(reading, given) if rv not in collapsed]
        coefficients = coefficients or [
            rv for rv in filter(is_coefficient, free) if rv not in collapsed
        ]
    if not coefficients:
        raise Unsuitable(
            "PolyaGammaStep found no coefficients: normal variables in which a binomial or "
            "multinomial logit is affine. Name them to be told what is amiss."
        )
    return coefficients, collapsed


def _listed(reading: Reading, given: Variables) -> Variables:
    """Free random variables, from themselves or their values."""
    model, variables = reading.model, random_variables(reading.model, given)
    for variable in variables:
        if variable not in model.free_RVs:
            raise Unsuitable(f"{variable} is not a free variable of the model.")
    return [rv for rv in model.free_RVs if rv in variables]
