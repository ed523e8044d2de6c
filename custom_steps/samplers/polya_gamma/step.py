"""`PolyaGammaStep`: the moves as a PyMC step method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from custom_steps.flat import FlatModel, Point
from custom_steps.frozen_data import FrozenData
from custom_steps.samplers.polya_gamma.gibbs import Gibbs
from custom_steps.samplers.polya_gamma.hamiltonian import Hamiltonian
from custom_steps.samplers.polya_gamma.hyperparameters import Hyperparameters
from custom_steps.samplers.polya_gamma.marks import is_coefficient, is_collapsed
from custom_steps.samplers.polya_gamma.regression import Regression
from custom_steps.samplers.polya_gamma.terms import Reading, Terms, Unsuitable
from custom_steps.samplers.polya_gamma.verification import Declaration, check_softmaxes
from custom_steps.sweeping import ChainState, SweepingStep, listed_variables, register


@dataclass(kw_only=True)
class PolyaGammaState(ChainState):
    _draws: int
    _hamiltonian: Any
    _hyperparameters: Any


class PolyaGammaStep(SweepingStep):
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
    """

    name = "polya_gamma"
    _state_class = PolyaGammaState
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "hamiltonian_acceptance": (np.float64, []),
        "collapsed_acceptance": (np.float64, []),
    }

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        collapse: Sequence[Any] | None = None,
        hamiltonian: bool = True,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, Any] | None = None,
        blocked: bool = True,
        rng: Any = None,
    ) -> None:
        model = pm.modelcontext(model)
        self._flat = FlatModel(model, initial_point or model.initial_point(0))
        reading = Reading(self._flat)
        self.coefficients, self.collapsed = _chosen(reading, vars, collapse)
        self.vars = [model.rvs_to_values[rv] for rv in self.coefficients + self.collapsed]
        self._flat.terms_changed_by(self.collapsed, ())  # Refuses one that lacks its constant.
        terms = Terms(reading, self.coefficients, self.collapsed)
        self._declarations = [Declaration(terms, variable) for variable in terms.declared]
        with np.errstate(all="ignore"):
            check_softmaxes(terms)
            for declaration in self._declarations:
                declaration.check(self._flat.start)
        self._regression = Regression(terms, (compile_kwargs or {}).get("mode"))
        self._is_hamiltonian = hamiltonian
        self.attach(model, _frozen_data(reading), rng)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        is_marked = is_coefficient(var) or is_collapsed(var)
        return Competence.IDEAL if is_marked else Competence.INCOMPATIBLE

    def forget_chain(self) -> None:
        self._draws = 0
        self._regression.forget()
        self._gibbs, self._hamiltonian = Gibbs(self._regression), Hamiltonian(self._regression)
        self._hyperparameters = Hyperparameters(self._regression) if self.collapsed else None

    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        position, rng, tune = self._flat.position_of(point), self.rng, self.tune
        stats = dict.fromkeys(self.stats_dtypes_shapes, np.nan)
        self._draws += 1
        # A wild proposal may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            # At the start, counts of zero or a symmetry may have hidden a false declaration.
            if self._draws.bit_count() == 1:
                for declaration in self._declarations:
                    declaration.check(position)
            if moves := self._hyperparameters:
                moves.move_plainly(position, rng, tune)
                stats["collapsed_acceptance"] = moves.move_collapsed(position, rng, tune)
            self._gibbs.move(position, rng)
            if self._is_hamiltonian:
                stats["hamiltonian_acceptance"] = self._hamiltonian.move(position, rng, tune)
        moved = self._flat.point_of(position)
        return {**point, **{value.name: moved[value.name] for value in self.vars}}, [stats]


def _chosen(reading: Reading, given: Any, collapse: Any) -> tuple[list[Any], list[Any]]:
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


def _listed(reading: Reading, given: Any) -> list[Any]:
    """Free random variables, from themselves or their values."""
    model, variables = reading.model, listed_variables(reading.model, given)
    for variable in variables:
        if variable not in model.free_RVs:
            raise Unsuitable(f"{variable} is not a free variable of the model.")
    return [rv for rv in model.free_RVs if rv in variables]


def _frozen_data(reading: Reading) -> FrozenData:
    forms = (form for forms in reading.forms.values() for form in forms)
    return FrozenData([*reading.densities.values(), *(part for form in forms for part in form)])


register(PolyaGammaStep)
