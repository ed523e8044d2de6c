"""The tensors that an `EntryClasses` takes, and which of them the step may sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from custom_steps.core.tensors import dist_params, evaluated, is_restricted, without_static_shape
from custom_steps.distributions.log_dirichlet import is_log_dirichlet
from custom_steps.samplers.entry_class.distribution import SIZE_PARTS, design_of
from custom_steps.samplers.entry_class.recognition import Kind, prior_rows

RATE_NAMES = ("entry", "survival", "capture")


@dataclass(frozen=True)
class Part:
    """`rows` is its prior, if it is a free variable that the step can sample."""

    tensor: Any
    kind: Kind
    slots: np.ndarray
    rows: np.ndarray | None


def mixtures_in(model: pm.Model) -> list[Any]:
    return [rv for rv in dict.fromkeys(model.observed_RVs) if design_of(rv) is not None]


def find_parts(model: pm.Model, observed: Any) -> dict[str, Part]:
    """By name, in the order of their slots."""
    design = design_of(observed)
    assert design is not None
    kinds = dict(
        zip(SIZE_PARTS, (Kind.POSITIVE, Kind.SHARES, Kind.INCLUSION, Kind.PROBABILITY), strict=True)
    )
    for rate in RATE_NAMES:
        level = Kind.LOG_SHARES if rate == "entry" and not design.by_hazard else Kind.PROBABILITY
        kinds |= {rate: level, f"{rate} effect": Kind.EFFECT, f"{rate} spread": Kind.POSITIVE}
    given = dict(zip(kinds, dist_params(observed)[:-1], strict=True))
    tensors, owners = (
        {name: without_static_shape(tensor) for name, tensor in given.items()},
        [observed],
    )
    if is_log_dirichlet(entry := tensors["entry"]) and entry in model.free_RVs:
        kinds["evenness"], owners = Kind.POSITIVE, [observed, entry]
        given["evenness"] = dist_params(entry)[1]
        tensors["evenness"] = without_static_shape(given["evenness"])
    entangled = _entangled(model, owners, list(tensors.values()))
    parts: dict[str, Part] = {}
    end = 0
    for name, tensor in tensors.items():
        shape = _shape(given[name])
        slots = end + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        end += slots.size
        own = tensor in model.free_RVs and tensor not in entangled
        own = own and not is_restricted(model, tensor)
        if name == "evenness":
            # It moves with the shares integrated out, and each row needs its own.
            own &= parts["entry"].rows is not None and shape == parts["entry"].slots.shape[:-1]
        rows = prior_rows(tensor, kinds[name], shape) if own else None
        parts[name] = Part(tensor, kinds[name], slots, rows)
    return parts


def stepped_variables(model: pm.Model, *, by_default: bool = True) -> dict[Any, list[Any]]:
    """For each mixture, the free variables that the step can sample."""
    found = {}
    for observed in mixtures_in(model):
        design = design_of(observed)
        if design is not None and (design.stepped or not by_default):
            parts = find_parts(model, observed).values()
            found[observed] = [part.tensor for part in parts if part.rows is not None]
    return found


def _entangled(model: pm.Model, owners: list[Any], tensors: list[Any]) -> set[Any]:
    """Variables that enter the model's density otherwise than as one part, once."""
    variables = model.basic_RVs
    others = [x for rv in variables if rv not in owners for x in rv.owner.inputs]
    others += [
        *model.potentials,
        *(x for x in tensors if x not in variables or tensors.count(x) > 1),
    ]
    others += [dist_params(rv)[0] for rv in owners[1:]]
    return set(ancestors(others, blockers=variables))


def _shape(tensor: Any) -> tuple[int, ...]:
    if None in tensor.type.shape:
        return tuple(evaluated(tensor.shape).astype(int).tolist())
    return tensor.type.shape
