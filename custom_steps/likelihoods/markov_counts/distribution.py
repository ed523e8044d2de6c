"""`MarkovCounts`, the observed variable, and `draw_animals`, which recovers its animals."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend import ops
from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import checked_counts
from custom_steps.likelihoods.markov_counts.smoothing import FIRST, LAST, counts_density, draw_paths


def MarkovCounts(
    name: str,
    arrivals: TensorLike,
    survival: TensorLike,
    detection: TensorLike,
    *,
    observed: ArrayLike,
    **options: object,
) -> TensorVariable:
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

    Returns
    -------
    TensorVariable
        The observed variable, in the open model.

    Examples
    --------
    >>> with pm.Model():
    ...     arrivals = pm.Gamma("arrivals", 2, 0.1, shape=4)
    ...     counts = custom_steps.MarkovCounts("counts", arrivals, 0.7, 0.5, observed=[8, 14, 9, 3])
    """
    counts, made = checked_counts(name, observed)
    if counts.ndim not in (1, 2):
        raise ValueError(f"{name} must be a list or a table of counts.")
    shape = counts.shape
    between = (*shape[:-1], shape[-1] - 1)
    rows = "s," * (counts.ndim - 1)
    variable = pm.CustomDist(
        name,
        _broadcast("arrivals", arrivals, shape),
        _broadcast("survival", survival, between),
        _broadcast("detection", detection, shape) * made,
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


def draw_animals(
    arrivals: ArrayLike,
    survival: ArrayLike,
    detection: ArrayLike,
    observed: ArrayLike,
    *,
    random_seed: int | np.random.Generator | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the animals behind `MarkovCounts` exactly, given its parameters and the counts.

    Parameters
    ----------
    arrivals, survival, detection, observed : array, shape (…, K), or (…, K − 1) for `survival`
        As for `MarkovCounts`. Leading dimensions, such as posterior draws, broadcast.
    random_seed : int or Generator, optional

    Returns
    -------
    first, last : ndarray, shape (…, K)
        The numbers of animals by the first and the last occasion on which they were present.

    Examples
    --------
    >>> first, last = custom_steps.draw_animals([20, 10, 5], 0.7, 0.5, [8, 14, 9], random_seed=1)
    """
    counts, made = checked_counts("observed", observed)
    detection = np.where(made, detection, 0.0)
    leading = np.broadcast_shapes(
        *(np.shape(x)[:-1] for x in (arrivals, survival, detection, counts))
    )

    def rows(values: ArrayLike, size: int, dtype: type) -> np.ndarray:
        full: np.ndarray = np.broadcast_to(np.asarray(values, dtype), (*leading, size))
        return full.reshape(int(np.prod(leading)), size)

    size = counts.shape[-1]
    paths = draw_paths(
        rows(arrivals, size, float),
        rows(survival, size - 1, float),
        rows(detection, size, float),
        rows(counts, size, np.int64),
        np.random.default_rng(random_seed),
    )
    return paths[:, FIRST].reshape(*leading, size), paths[:, LAST].reshape(*leading, size)


def _broadcast(name: str, values: TensorLike, shape: tuple[int, ...]) -> TensorVariable:
    tensor = pt.as_tensor(values).astype("float64")
    own = tensor.type.shape
    ends = zip(own[::-1], shape[::-1], strict=False)
    if len(own) > len(shape) or any(size not in (None, 1, wanted) for size, wanted in ends):
        raise ValueError(f"{name} has the shape {own}, which does not fit {shape}.")
    return tensor if own == shape else pt.specify_shape(pt.broadcast_to(tensor, shape), shape)


def _logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
    return ops.log_density(
        counts_density, [*map(pt.atleast_2d, parameters)], [pt.atleast_2d(value)]
    )


def _random(
    arrivals: np.ndarray,
    survival: np.ndarray,
    detection: np.ndarray,
    rng: np.random.Generator,
    size: Sequence[int] | None,
) -> np.ndarray:
    present = draw_poisson(arrivals, rng)
    for t in range(1, present.shape[-1]):
        present[..., t] += rng.binomial(present[..., t - 1], survival[..., t - 1])
    return rng.binomial(present, detection)
