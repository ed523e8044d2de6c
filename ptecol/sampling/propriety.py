"""Tell whether a model's prior is known to be a distribution."""

import pymc as pm
from pytensor.graph.traversal import ancestors

from custom_steps.backend.dims import is_labelled
from custom_steps.core.tensors import is_restricted

IMPROPER = (pm.Flat.rv_type, pm.HalfFlat.rv_type, pm.ICAR.rv_type)


def impropriety(model: pm.Model) -> str | None:
    """A reason to doubt that it integrates to 1. A user's own density is taken on trust."""
    for rv in model.free_RVs:
        if is_labelled(rv):
            return f"{rv.name!r} is from pymc.dims, whose priors cannot be checked"
        parts = ancestors([rv], [other for other in model.basic_RVs if other is not rv])
        own = (part for part in parts if part is rv or part not in model.basic_RVs)
        if any(part.owner and isinstance(part.owner.op, IMPROPER) for part in own):
            return f"the prior of {rv.name!r} is improper"
        if is_restricted(model, rv):
            return f"the transform of {rv.name!r} cuts off a part of its prior"
    for potential in model.potentials:
        return f"the potential {potential.name!r} has no known normalising constant"
    return None
