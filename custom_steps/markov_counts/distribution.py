"""`MarkovCounts`: the observed variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from custom_steps.backend import ops
from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import checked_counts
from custom_steps.markov_counts.smoothing import counts_density


def MarkovCounts(
    name: str, arrivals: Any, survival: Any, detection: Any, *, observed: Any, **options: Any
) -> Any:
    """Observe binomial counts of an open population, with its animals summed out.

    The density has a gradient, so NUTS serves for its parameters. Its cost grows about in
    proportion to the counts. `draw_animals` gives the animals afterwards.

    Parameters
    ----------
    name : str
    arrivals : tensor, shape (…, K)
        The Poisson mean of the animals that are first present on each occasion.
    survival : tensor, shape (…, K − 1)
        The chance of staying from each occasion to the next, whenever an animal came.
    detection : tensor, shape (…, K)
    observed : array, shape (K,) or (series, K)
        NaN is a missed visit. The other arguments broadcast against this.
    **options
        PyMC's, such as ``dims``.
    """
    counts, made = checked_counts(name, observed)
    if counts.ndim not in (1, 2):
        raise ValueError(f"{name} must be a list or a table of counts.")
    shape = counts.shape
    between = (*shape[:-1], shape[-1] - 1)
    rows = "s," * (counts.ndim - 1)
    variable = pm.CustomDist(
        name,
        _fitted("arrivals", arrivals, shape),
        _fitted("survival", survival, between),
        _fitted("detection", detection, shape) * made,
        logp=_logp,
        random=_random,
        signature=f"({rows}t),({rows}u),({rows}t)->({rows}t)",
        dtype="int64",
        class_name="MarkovCounts",
        observed=counts,
        **options,
    )
    variable.tag.markov_counts = True
    return variable


def _fitted(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    tensor = pt.as_tensor(values).astype("float64")
    own = tensor.type.shape
    ends = zip(own[::-1], shape[::-1], strict=False)
    if len(own) > len(shape) or any(size not in (None, 1, wanted) for size, wanted in ends):
        raise ValueError(f"{name} has the shape {own}, which does not fit {shape}.")
    return tensor if own == shape else pt.specify_shape(pt.broadcast_to(tensor, shape), shape)


def _logp(value: Any, *parameters: Any) -> Any:
    return ops.log_density(
        counts_density, [*map(pt.atleast_2d, parameters)], [pt.atleast_2d(value)]
    )


def _random(
    arrivals: np.ndarray,
    survival: np.ndarray,
    detection: np.ndarray,
    rng: np.random.Generator,
    size: Any,
) -> np.ndarray:
    present = draw_poisson(arrivals, rng)
    for t in range(1, present.shape[-1]):
        present[..., t] += rng.binomial(present[..., t - 1], survival[..., t - 1])
    return rng.binomial(present, detection)
