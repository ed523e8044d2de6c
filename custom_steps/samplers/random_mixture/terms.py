"""The variables of a `RandomMixture` that the step may sample, and the model as a C function."""

from dataclasses import dataclass

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_steps.backend.internals import CircularTransform, CustomDistRV, CustomSymbolicDistRV
from custom_steps.backend.linking import CFunction, linked
from custom_steps.core.tensors import (
    INTERPRETED,
    dist_params,
    evaluated,
    is_restricted,
    without_static_shape,
)
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.entry_class.terms import constant_parameters
from custom_steps.samplers.random_mixture.distribution import MixtureDesign, design_of
from custom_steps.samplers.random_mixture.state import PRIOR, REST, SEEN

# Each shared value costs a likelihood for every component. Beyond this many, NUTS does better.
MOST_SHARED = 24


@dataclass(frozen=True)
class MixtureTerms:
    """A mixture whose components are exchangeable, and enter nothing else.

    Attributes
    ----------
    number : variable, optional
    settings : list of tensors
        Λ, η and ζ.
    shared : list of tensors
    hyper_variables, shared_variables : list of variables
        Behind `settings` alone, and behind `shared` alone.
    """

    observed: TensorVariable
    design: MixtureDesign
    number: TensorVariable | None
    log_weights: TensorVariable
    parameters: Variables
    settings: Variables
    shared: Variables
    hyper_variables: Variables
    shared_variables: Variables

    @property
    def own(self) -> Variables:
        """What the step must sample, if it is to sample anything."""
        return [*([] if self.number is None else [self.number]), self.log_weights, *self.parameters]

    @property
    def variables(self) -> Variables:
        return [*self.own, *self.hyper_variables, *self.shared_variables]


def find_mixtures(model: pm.Model) -> list[MixtureTerms]:
    designs = {rv: design_of(rv) for rv in model.observed_RVs}
    found = (_terms(model, rv, design) for rv, design in designs.items() if design)
    return [each for each in found if each is not None]


def _terms(model: pm.Model, observed: TensorVariable, design: MixtureDesign) -> MixtureTerms | None:
    number, log_weights, *inputs = map(without_static_shape, dist_params(observed)[:-1])
    parameters, shared = inputs[: design.parameters], inputs[design.parameters :]
    is_random = number in model.free_RVs
    own = [*[number] * is_random, log_weights, *parameters]
    if not set(own) <= set(model.free_RVs) or len(set(own)) < len(own):
        return None
    most = log_weights.type.shape[0]
    if not is_random and (_behind(model, [number]) or evaluated(number) < most):
        return None
    others = [x for rv in model.basic_RVs if rv is not observed for x in rv.owner.inputs]
    entangled = _behind(model, [*others, *model.potentials, *shared])
    if not entangled.isdisjoint(own) or not all(_is_alike(model, rv) for rv in parameters):
        return None
    if any(model.rvs_to_transforms[rv] is not None for rv in own[: 1 + is_random]):
        return None
    extra = dist_params(number)[0] if is_random else pm.math.constant(1.0)
    settings = [extra, *(x.ravel()[0] for x in dist_params(log_weights))]
    hyper, common = _behind(model, settings, deep=True), _behind(model, shared, deep=True)
    movable = [rv for rv in model.free_RVs if rv.dtype.startswith("float")]
    hyper_variables = [rv for rv in movable if rv in hyper - common and rv.ndim == 0]
    shared_variables = [rv for rv in movable if rv in common - hyper]
    if sum(evaluated(rv.size) for rv in shared_variables) > MOST_SHARED:
        shared_variables = []
    number = number if is_random else None
    parts = (number, log_weights, parameters, settings, shared, hyper_variables, shared_variables)
    return MixtureTerms(observed, design, *parts)


def _behind(model: pm.Model, graphs: Variables, *, deep: bool = False) -> set[TensorVariable]:
    """The variables that graphs read. With `deep`, theirs too, which may act by a transform."""
    return set(ancestors(graphs, blockers=None if deep else model.basic_RVs)) & set(model.basic_RVs)


def _is_alike(model: pm.Model, variable: TensorVariable) -> bool:
    """Whether its values are continuous and independent, with one fixed prior."""
    if not variable.dtype.startswith("float") or variable.owner.op.ndim_supp != 0:
        return False
    # An angle is held unwrapped, where its density repeats without end.
    if isinstance(model.rvs_to_transforms[variable], CircularTransform):
        return False
    parameters = constant_parameters(variable)
    alike = parameters is not None and all((x == np.ravel(x)[0]).all() for x in parameters)
    return alike and not is_restricted(model, variable) and _scores_alike(variable)


def _scores_alike(variable: TensorVariable) -> bool:
    """A distribution of the user's own can differ by place without any parameter to show it."""
    if not isinstance(variable.owner.op, CustomDistRV | CustomSymbolicDistRV):
        return True
    trials = np.array([-30, -2.3, -0.4, 1e-3, 0.37, 0.81, 1.9, 7.3, 55, 900])
    value, size = variable.type(), int(evaluated(variable.size))
    density = pytensor.function([value], pm.logp(variable, value), mode=INTERPRETED)
    with np.errstate(all="ignore"):
        scores = np.array([density(np.full(size, x)) for x in trials])
    return scores.ndim == 2 and np.allclose(scores, scores[:, :1], equal_nan=True)


_SOURCE = """
def callback(given, result, data):  # With {kernel}.
    try:
        (values,) = graph(carray(given, ({size},)), *DATA)
    except Exception:
        result[{rest}] = result[{prior}] = -inf
        return
    for k in range({seen}):
        result[k] = values[k]
    length = int64(given[{size}])
    if length >= 0:
        scores = finish(values[{seen}:], carray(given, ({size} + 1 + length,))[{size} + 1 :])
        for k in range(len(scores)):
            result[{seen} + k] = scores[k]
"""


@numba.njit
def _unchanged(arguments: np.ndarray, data: np.ndarray) -> np.ndarray:
    return arguments


class Callback(CFunction):
    """The model as the moves see it: a C function, from a position to `ChainArrays.result`.

    It works out the component in the first place, and the terms that `moved` variables change.
    """

    def __init__(self, flat: FlatModel, terms: MixtureTerms, moved: Variables) -> None:
        densities = flat.log_densities()
        rest = flat.sum_changed_by(moved, [terms.observed, *terms.own])
        prior = sum(densities[rv][0] for rv in terms.parameters)
        likelihood = terms.design.likelihood
        arguments = likelihood.arguments(*(rv[0] for rv in terms.parameters), *terms.shared)
        *settings, arguments = flat.in_values([*terms.settings, arguments])
        hyper = pt.stack([pt.cast(x, "float64") for x in (rest, *settings, prior)])
        self._graph = flat.compile_graph([pt.concatenate([hyper, arguments])])
        self._size, self._kernel = len(flat.start), likelihood.kernel

    def source(self) -> tuple[str, dict[str, object]]:
        kernel = self._kernel
        # Cached code imports the module of what it calls, so the source names that.
        name = f"{__name__}._unchanged" if kernel is None else kernel.versioned_name
        finish = _unchanged if kernel is None else linked(kernel)
        source = _SOURCE.format(kernel=name, size=self._size, rest=REST, prior=PRIOR, seen=SEEN)
        return source, {"finish": finish}
