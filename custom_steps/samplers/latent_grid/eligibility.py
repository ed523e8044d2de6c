"""The variables that could be conjugate, as far as the form of the model can tell."""

from collections.abc import Collection
from typing import Any

import pymc as pm
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors, applys_between

from custom_steps.backend.internals import Shape, Shape_i
from custom_steps.backend.ops import kernel_of
from custom_steps.core.tensors import is_restricted
from custom_steps.distributions.logit_beta import is_logit_beta
from custom_steps.mcmc.flat_model import FlatModel, Point
from custom_steps.samplers.latent_grid.moves.state import LOGIT, SHARE, SIMPLEX
from custom_steps.samplers.latent_grid.terms import GridTerms

INTENSITY = -1
_KINKS = {"Clip", "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum", "Max", "Min", "Abs"}
_KINKS |= {"Sign", "Mod", "IntDiv", "Floor", "Ceil", "Trunc", "RoundHalfToEven", "SortOp"}
_KINKS |= {"RoundHalfAwayFromZero", "Composite", "FromFunctionOp"}


def eligible(terms: GridTerms, point: Point, owned: Collection[Any]) -> dict[Any, int]:
    """Each candidate's form: how it holds its splits, or `INTENSITY`."""
    flat, known = FlatModel(terms.model, point), [terms.grid, *terms.observed]
    reads = {rv: set(ancestors([term])) for rv, term in flat.log_densities().items()}
    behind_kinks = terms.parents(kinked(terms))
    forms = {}
    for rv in terms.parents([terms.rates]):
        shared = any(flat.value_of(rv) in reads[x] for x in reads if x not in [rv, *known])
        if rv in owned and not (shared or rv in behind_kinks or is_restricted(terms.model, rv)):
            forms[rv] = _form(terms, rv)
    return {rv: form for rv, form in forms.items() if form is not None}


def kinked(terms: GridTerms) -> list[Any]:
    """The rates that depend on a random variable through a comparison, a bound or the like."""
    return [each for each in (terms.expected, *terms.probabilities) if _has_kink(terms, each)]


def _has_kink(terms: GridTerms, tensor: Any) -> bool:
    varying = set(terms.parents([tensor]))
    nodes = list(applys_between(terms.model.basic_RVs, [tensor]))
    grown = True
    while grown:  # The nodes come in no useful order.
        fed = [n for n in nodes if not isinstance(n.op, Shape | Shape_i) and varying & {*n.inputs}]
        outputs = {output for node in fed for output in node.outputs}
        grown, varying = not outputs <= varying, varying | outputs
    continuous = all(variable.dtype.startswith("float") for variable in varying)
    return not (continuous and all(_is_smooth(node.op) for node in fed))


def _is_smooth(op: Any) -> bool:
    """An operation that cannot be seen into is taken to have a kink."""
    core = getattr(op, "scalar_op", None) or getattr(op, "core_op", op)
    visible = type(core).__module__.startswith("pytensor.") and not isinstance(core, HasInnerGraph)
    return kernel_of(op) is not None or (visible and type(core).__name__ not in _KINKS)


def _form(terms: GridTerms, variable: Any) -> int | None:
    op = variable.owner.op
    if is_logit_beta(variable):
        return LOGIT
    if isinstance(op, pm.Beta | pm.Dirichlet):
        return SHARE if isinstance(op, pm.Beta) else SIMPLEX
    multiplies = variable in terms.parents([terms.expected]) and terms.slices.open.any()
    return INTENSITY if multiplies and op.ndim_supp == 0 else None
