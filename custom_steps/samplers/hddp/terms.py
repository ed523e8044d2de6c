"""The variables of an HDDP mixture that the step may sample, and the rest of the model compiled."""

import contextlib
from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_steps.backend.dims import gradients
from custom_steps.backend.internals import LogTransform
from custom_steps.backend.linking import CFunction
from custom_steps.core.tensors import (
    dist_params,
    is_restricted,
    with_static_shape,
    without_static_shape,
)
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.hddp.distribution import ObservedDesign, design_of
from custom_steps.samplers.hddp.gibbs import REST

_SOURCE = """
def callback(given, result, data):
    weights = carray(given, ({size} + {n_weights},))[{size} :]
    try:
        (values,) = graph(carray(given, ({size},)), weights, *DATA)
    except Exception:
        result[{rest}] = -inf
        return
    for k in range(len(values)):
        result[k] = values[k]
"""


@dataclass(frozen=True)
class HDDPTerms:
    """A mixture whose components enter nothing else, and the variables behind its settings."""

    observed: TensorVariable
    design: ObservedDesign
    mixture: Variables  # The log-shares, log-weights, roots and coefficients.
    settings: Variables  # α, γ, b and, for captures, their logits.
    intensity: Variables  # One, or none for outcomes.
    walked: Variables  # Those that take a random walk given the shares,
    collapsed: Variables  # those that take one with the shares summed out,
    in_hmc: Variables  # and those in the Hamiltonian move.
    log_alpha: TensorVariable | None  # α, if it is held as its logarithm and b does not read it.

    @property
    def own(self) -> Variables:
        """What the step must sample, if it is to sample anything."""
        return [*self.mixture, *self.intensity]

    @property
    def variables(self) -> Variables:
        return list(dict.fromkeys([*self.own, *self.walked, *self.collapsed, *self.in_hmc]))


def find_hddps(model: pm.Model) -> list[HDDPTerms]:
    return [terms for rv in dict.fromkeys(model.observed_RVs) if (terms := _terms(model, rv))]


def _terms(model: pm.Model, observed: TensorVariable) -> HDDPTerms | None:
    if (design := design_of(observed)) is None:
        return None
    log_weights, roots, coefficients, *others = _inputs(observed)
    logits, intensity = others[:1], others[1:]
    if not {log_weights, roots, coefficients, *intensity} <= set(model.free_RVs):
        return None
    log_shares, alpha = _inputs(log_weights)
    mixture = [log_shares, log_weights, roots, coefficients]
    if log_shares not in model.free_RVs or any(model.rvs_to_transforms[rv] for rv in mixture):
        return None
    (gamma,), (_, effect) = _inputs(log_shares), _inputs(coefficients)
    settings = [alpha, gamma, effect, *logits]
    rest = [x for rv in model.basic_RVs if rv not in [observed, *mixture] for x in rv.owner.inputs]
    if not _behind(model, [*rest, *model.potentials, *settings]).isdisjoint(mixture):
        return None
    if any(not rv.dtype.startswith("float") for rv in intensity):
        return None
    if any(rv in _behind(model, settings) or is_restricted(model, rv) for rv in intensity):
        return None
    movable = [rv for rv in model.free_RVs if rv.dtype.startswith("float") and rv not in intensity]
    of_alpha, of_gamma, of_effect = (_behind(model, [each]) for each in (alpha, gamma, effect))
    of_capture = _behind(model, [*logits, *intensity])
    walked = (of_alpha | of_effect) - of_gamma - of_capture
    in_hmc = (of_capture | of_effect) - of_alpha - of_gamma if logits else set()
    moves = ([rv for rv in movable if rv in x] for x in (walked, of_gamma - of_capture, in_hmc))
    walks, sums, hmc = moves
    is_log = isinstance(model.rvs_to_transforms.get(alpha), LogTransform) and alpha not in of_effect
    log_alpha = alpha if is_log else None
    return HDDPTerms(observed, design, mixture, settings, intensity, walks, sums, hmc, log_alpha)


def _inputs(variable: TensorVariable) -> Variables:
    return [without_static_shape(each) for each in dist_params(variable)[:-1]]


def _behind(model: pm.Model, graphs: Variables) -> set[TensorVariable]:
    return set(ancestors(graphs)) & set(model.basic_RVs)


class HDDPCallback(CFunction):
    """The model as the moves see it: one C function, from `HDDPChain.given` to `HDDPChain.result`.

    It gives the terms that those variables change, the settings, and the gradient in `in_hmc`
    ones: that of those terms, plus b and the logits times the weights after the position.
    """

    def __init__(
        self, flat: FlatModel, terms: HDDPTerms, walked: Variables, in_hmc: Variables
    ) -> None:
        changed = flat.terms_changed_by([*walked, *in_hmc], [terms.observed, *terms.mixture])
        settings = [each.ravel().astype("float64") for each in flat.in_values(terms.settings)]
        self.n_weights = sum(with_static_shape(x.ravel()).type.shape[0] for x in terms.settings[2:])
        self._size, weights = len(flat.start), pt.tensor(dtype="float64", shape=(self.n_weights,))
        inputs, zero = [flat.value_of(rv) for rv in in_hmc], pt.constant(0.0, dtype="float64")
        cost = [*changed, (weights * pt.concatenate(settings[2:])).sum()]
        # A term without a gradient still counts when a trajectory is accepted or refused.
        cost = [term for term in cost if _gradient(term, inputs) is not None]
        gradient = [each.ravel() for each in _gradient(sum(cost, zero), inputs) or []]
        outputs = pt.concatenate([sum(changed, zero)[None], *settings, *gradient])
        self._graph = flat.compile_graph([outputs], [weights])

    def source(self) -> tuple[str, dict[str, object]]:
        return _SOURCE.format(size=self._size, n_weights=self.n_weights, rest=REST), {}


def _gradient(cost: TensorVariable, inputs: Variables) -> Variables | None:
    with contextlib.suppress(NullTypeGradError, NotImplementedError):
        return gradients(cost, inputs) if inputs else []
    return None
