"""The normal distribution function, eight values at a time."""

from custom_steps.backend.kernels import inlined
from custom_steps.backend.simd import Vector, if_less

# The upper tail is P(x)⁻¹⁶ / 2. This minimax fit on [0, 7] is within 5·10⁻⁹ everywhere, and its
# tail goes on falling without ever reaching 0.
C1, C2, C3, C4 = 0.0498678135088779, 0.0211373312977279, 0.0032859135759293, 3.21489897089941e-05
C5, C6, C7 = 4.74205581995676e-05, 8.91483408445911e-06, -1.44571803568742e-06
C8 = 1.86017623887702e-07
FAR = 30.0


@inlined
def normal(score: Vector) -> tuple[Vector, Vector]:
    """Φ and its derivative. The compiler drops whichever is not used."""
    x = if_less(score, 0.0, 0.0 - score, score)
    x = if_less(x, FAR, x, FAR)
    square = x * x
    fourth = square * square
    low = 1.0 + C1 * x + square * (C2 + C3 * x)
    inverse = 1.0 / (low + fourth * (C4 + C5 * x + square * (C6 + C7 * x) + C8 * fourth))
    slope = C1 + 2 * C2 * x + square * (3 * C3 + 4 * C4 * x)
    slope += fourth * (5 * C5 + 6 * C6 * x + square * (7 * C7 + 8 * C8 * x))
    power = inverse * inverse
    power *= power
    power *= power
    tail = 0.5 * power * power
    return if_less(score, 0.0, tail, 1.0 - tail), 16.0 * tail * inverse * slope
