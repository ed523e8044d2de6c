"""The logarithm of the integral of t^(α−1) (1−t)^(β−1) from x to 1, for kernels and for graphs.

The incomplete Beta functions of SciPy and PyTensor underflow far in the tail. A truncated density
divides by this integral, and would be infinite there.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Apply
from pytensor.tensor import TensorLike, TensorVariable
from scipy import special

from custom_steps.backend.kernels import Floats1, Kernel, borrowing
from custom_steps.backend.linking import linked
from custom_steps.backend.ops import PullbackOp, Variables, numba_implementation
from custom_steps.core.numerics import log_gamma

# The continued fraction needs most terms near the mean: about 500 for parameters of a million.
MOST_TERMS = 100_000


@borrowing
def log_beta_tail(log_x: float, log_rest: float, a: float, b: float) -> float:
    """At one x, which comes as log(x) and log(1 − x) so that it may be very close to 0 or 1."""
    if a == 1:
        return b * log_rest - math.log(b)
    x, log_front = math.exp(log_x), a * log_x + b * log_rest
    if x > (a + 1) / (a + b + 2):
        return log_front + math.log(_continued_fraction(math.exp(log_rest), b, a) / b)
    log_whole = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    log_head = log_front + math.log(_continued_fraction(x, a, b) / a)
    return log_whole + math.log(-math.expm1(log_head - log_whole))


@borrowing
def _continued_fraction(x: float, a: float, b: float) -> float:
    """The integral from 0 to x, over x^a (1−x)^b / a, by Lentz's method.

    It converges quickly for x up to (a + 1) / (a + b + 2).
    """
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for k in range(2, MOST_TERMS):
        m = k // 2
        top = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        term = top * x / ((a + k - 1) * (a + k))
        c, d = 1 + term / c, 1 / (1 + term * d)
        value *= c * d
        if k % 2 and not abs(c * d - 1) > 1e-15:
            return value
    return math.nan


# The relative step of the differences in α and β.
STEP = 1e-5


@Kernel
def log_beta_tails(log_x: Floats1, log_rest: Floats1, alpha: Floats1, beta: Floats1) -> Floats1:
    tails = np.empty(len(log_x))
    for k in range(len(tails)):
        valid = log_x[k] <= 0 and log_rest[k] <= 0 and alpha[k] > 0 and beta[k] > 0
        tails[k] = log_beta_tail(log_x[k], log_rest[k], alpha[k], beta[k]) if valid else np.nan
    return tails


def log_tail_at_logits(logits: np.ndarray, alpha: ArrayLike, beta: ArrayLike) -> np.ndarray:
    """For a vector of logits, against which the parameters broadcast."""
    parameters = (np.broadcast_to(x, logits.shape) for x in (alpha, beta))
    return log_beta_tails(special.log_expit(logits), special.log_expit(-logits), *parameters)


def log_tail(x: TensorLike, alpha: TensorLike, beta: TensorLike) -> TensorVariable:
    """For tensors of probabilities and parameters, which broadcast against each other."""
    x, alpha, beta = pt.broadcast_arrays(x, alpha, beta)
    flat, alpha, beta = (tensor.astype("float64").ravel() for tensor in (x, alpha, beta))
    return _LogTail()(pt.log(flat), pt.log1p(-flat), alpha, beta).reshape(x.shape, ndim=x.ndim)


class _LogTail(PullbackOp):
    """`ops` needs static shapes, which a variable with ``dims`` does not have."""

    __props__ = ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[object]]) -> None:
        storage[0][0] = log_beta_tails(*inputs)

    def infer_shape(self, *arguments: Sequence[TensorVariable]) -> list[TensorVariable]:
        return [arguments[-1][0]]

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        log_x, log_rest, alpha, beta = inputs

        def difference(k: int) -> TensorVariable:
            # These have no closed form. NUTS stays exact, since it accepts by the density itself.
            step = STEP * inputs[k]
            up, down = (self(*inputs[:k], inputs[k] + s, *inputs[k + 1 :]) for s in (step, -step))
            return (up - down) / (2 * step)

        # Both logarithms stand for the one x, so the first carries all of its gradient.
        slope = -pt.exp(alpha * log_x + (beta - 1) * log_rest - outputs[0])
        slopes = slope, pt.zeros_like(slope), difference(2), difference(3)
        return [cotangents[0] * each for each in slopes]


@numba_implementation(_LogTail)
def _funcify(op: _LogTail, node: Apply, **_: object) -> tuple[object, str]:
    return linked(log_beta_tails), log_beta_tails.versioned_name
