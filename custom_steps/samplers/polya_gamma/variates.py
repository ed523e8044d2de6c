"""Pólya-Gamma draws, each by a method that is right in its range.

No method of polyagamma 2.0.2 is right everywhere. "devroye" and "saddle" return nonsense at a
large tilt, "saddle" and "alternate" are biased at small shapes, "gamma" drops the tail of its
series, and the default is a normal approximation above shape 50. Near tilt 10 the mean of "saddle"
is off by a relative 1e-4, and that is all that a rare event's probability contributes to it.
"""

import numpy as np
from polyagamma import random_polyagamma  # type: ignore[import-untyped]

# Up to this shape, an exact draw for each unit of it is affordable.
FEW = 50
# Beyond this tilt the law is inverse Gaussian at any shape, but for a relative 4e-9 in its mean.
STEEP = 20.0
# Within these, the errors of "saddle" are lost in the spread of its draws.
SADDLE_SHAPE, SADDLE_TILT = 10_000, 5.0
SERIES_TERMS = 200  # As many as the method "gamma" sums.


def polya_gamma(shape: np.ndarray, tilt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw of PG(shape, tilt) for each element of two vectors. Shape 0 gives 0."""
    tilt = np.abs(tilt)
    # The package's rejection loops would never end.
    if not (np.isfinite(tilt + shape).all() and (shape >= 0).all()):
        raise FloatingPointError("Logits must be finite, and trials finite and not negative.")
    is_few = (shape <= FEW) & (tilt <= STEEP)
    is_saddle = ~is_few & (shape <= SADDLE_SHAPE) & (tilt <= SADDLE_TILT)
    fraction, whole = np.modf(shape * is_few)
    # The mean of the terms that "gamma" drops. Their variance is under 1e-5 of the whole.
    draws = fraction / (2 * np.pi**2 * SERIES_TERMS)
    for method, part in (("saddle", shape * is_saddle), ("devroye", whole), ("gamma", fraction)):
        if (at := part > 0).any():
            draws[at] += random_polyagamma(
                part[at], tilt[at], method=method, disable_checks=True, random_state=rng
            )
    if (at := ~is_few & ~is_saddle & (shape > 0)).any():
        draws[at] = _matched(shape[at], tilt[at], rng)
    return draws


def _matched(shape: np.ndarray, tilt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A shifted inverse Gaussian with the same first three cumulants."""
    z = np.maximum(tilt, 1e-8)
    mean = np.tanh(z / 2) / (2 * z)
    # Nearer to zero the other two no longer change, and their formulas cancel.
    z = np.maximum(tilt, 0.005)
    tanh = np.tanh(z / 2)
    variance = (2 * tanh / z - (1 - tanh**2)) / (4 * z**2)
    third = (3 * variance - (1 - tanh**2) * tanh / (4 * z)) / z**2
    centre = 3 * variance**2 / third
    draws = rng.wald(shape * centre, shape**2 * centre**3 / variance)
    return np.maximum(draws + shape * (mean - centre), 0)
