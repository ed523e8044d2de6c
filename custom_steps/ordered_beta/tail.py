"""The logarithm of the integral of t^(α−1) (1−t)^(β−1) from x to 1, for arrays and for graphs.

The incomplete Beta functions of SciPy and PyTensor underflow far in the tail. A truncated density
divides by this integral, and would be infinite there.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from scipy import special

from custom_steps.backend.kernels import Floats1, Kernel
from custom_steps.backend.linking import linked
from custom_steps.backend.ops import numba_implementation
from custom_steps.ordered_beta.density import log_beta_tail

# The relative step of the differences in α and β.
STEP = 1e-5


@Kernel
def log_beta_tails(log_x: Floats1, log_rest: Floats1, alpha: Floats1, beta: Floats1) -> Floats1:
    tails = np.empty(len(log_x))
    for k in range(len(tails)):
        valid = log_x[k] <= 0 and log_rest[k] <= 0 and alpha[k] > 0 and beta[k] > 0
        tails[k] = log_beta_tail(log_x[k], log_rest[k], alpha[k], beta[k]) if valid else np.nan
    return tails


def log_tail_at_logits(logits: np.ndarray, alpha: Any, beta: Any) -> np.ndarray:
    """For a vector of logits, against which the parameters broadcast."""
    parameters = (np.broadcast_to(x, logits.shape) for x in (alpha, beta))
    return log_beta_tails(special.log_expit(logits), special.log_expit(-logits), *parameters)


def log_tail(x: Any, alpha: Any, beta: Any) -> Any:
    """For tensors of probabilities and parameters, which broadcast against each other."""
    x, alpha, beta = pt.broadcast_arrays(x, alpha, beta)
    flat, alpha, beta = (tensor.astype("float64").ravel() for tensor in (x, alpha, beta))
    return _LogTail()(pt.log(flat), pt.log1p(-flat), alpha, beta).reshape(x.shape, ndim=x.ndim)


class _LogTail(Op):
    """`ops` needs static shapes, which a variable with ``dims`` does not have."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = log_beta_tails(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        log_x, log_rest, alpha, beta = inputs

        def difference(k: int) -> Any:
            # These have no closed form. NUTS stays exact, since it accepts by the density itself.
            step = STEP * inputs[k]
            up, down = (self(*inputs[:k], inputs[k] + s, *inputs[k + 1 :]) for s in (step, -step))
            return (up - down) / (2 * step)

        # Both logarithms stand for the one x, so the first carries all of its gradient.
        slope = -pt.exp(alpha * log_x + (beta - 1) * log_rest - outputs[0])
        slopes = slope, pt.zeros_like(slope), difference(2), difference(3)
        return [cotangents[0] * each for each in slopes]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.

        def L_op(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
            return self.pullback(inputs, outputs, cotangents)


@numba_implementation(_LogTail)
def _funcify(op: _LogTail, node: Apply, **_: Any) -> tuple[Any, str]:
    return linked(log_beta_tails), log_beta_tails.versioned_name
