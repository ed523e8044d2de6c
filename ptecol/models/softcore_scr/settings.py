"""Detection and interaction: each is learnt, fixed, or the user's own variable."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.parameters.labelled import in_order
from ptecol.parameters.priors import check_in_model, shape_of
from ptecol.parameters.scope import Scope

POSITIVE, PROBABILITY = (0, np.inf), (0, 1)


def pair_labels(species: Sequence[str]) -> list[str]:
    return [f"{one} & {other}" for k, one in enumerate(species) for other in species[k:]]


def fixed_values(
    name: str, value: Any, labels: Sequence[str], support: tuple[float, float]
) -> np.ndarray | None:
    """One for each label, or None for a value that is not fixed."""
    if value is None or isinstance(value, TensorVariable):
        return None
    value = in_order(name, value, labels)
    try:
        values = np.broadcast_to(np.array(value, float), len(labels)).copy()
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} takes a number, a variable, or one for each of {list(labels)}, not {value!r}."
        ) from None
    if not ((values > 0) & (values <= support[1]) & np.isfinite(values)).all():
        raise ModelError(f"{name} must be above 0{' and at most 1' * (support[1] == 1)}.")
    return values


@dataclass
class Settings:
    """Adds them, and remembers those that are fixed."""

    scope: Scope
    fixed: dict[str, np.ndarray] = field(default_factory=dict)

    def add(
        self,
        name: str,
        value: Any,
        dim: str,
        support: tuple[float, float],
        default: Any = None,
        is_shared: bool = False,
        *,
        keyword: str | None = None,
    ) -> Any:
        """A tensor along `dim`. `default` is the prior, where `value` is None."""
        scope, keyword = self.scope, keyword or name
        labels = [str(label) for label in scope.model.coords[dim]]
        if (values := fixed_values(keyword, value, labels, support)) is not None:
            self.fixed[name] = values
            scope.choices[keyword] = f"fixed at {', '.join(f'{x:g}' for x in values)}"
            return pt.as_tensor(values)
        if value is None:
            dims = () if is_shared else (dim,)
            prior = scope.prior(name, default, dims, support)
            # The default on interaction is no vague one, and is judged as if the user had set it.
            is_vague = not scope.has_prior(name) and name != "interaction"
            scope.watch(name, prior, support, default=is_vague)
            return scope.random(name, prior, dims) * np.ones(len(labels))
        check_in_model(keyword, value, scope.model)
        if shape_of(value) not in ((), (len(labels),)):
            raise ModelError(f"{keyword} needs one value, or one for each of {labels}.")
        scope.choices[keyword] = "the user's variable"
        scope.adopt(name, in_order(keyword, value, labels), lambda: (dim,) * value.ndim)
        return value * np.ones(len(labels))
