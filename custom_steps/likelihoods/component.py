"""What a mixture needs to know of one component."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.kernels import Kernel


class ComponentLikelihood:
    """A likelihood that is written as a graph.

    A subclass may leave most of the work to a `kernel`. That takes the vector of `arguments` and
    the `data`, and returns the chance of being seen and then each observation's log-probability.
    The data then stay out of the graph, and one compiled graph serves every survey. `work` is
    roughly the nanoseconds that the kernel takes.
    """

    kernel: Kernel | None = None
    data: np.ndarray = np.empty(0)
    observations: int | None = None
    work: int = 0
    # False where each observation has latent values of its own.
    takes_counts: bool = True

    def __init__(self, function: Callable[..., TensorLike]) -> None:
        self.function = function

    def arguments(self, *inputs: TensorVariable) -> TensorVariable:
        """A vector, from one component's parameters and then the shared ones."""
        found = self.function(*inputs)
        scores, seen = found if isinstance(found, tuple) else (found, 1.0)
        if pt.as_tensor(scores).ndim != 1 or pt.as_tensor(seen).ndim != 0:
            raise ValueError(
                "likelihood must give a vector, with the log-probability of each observation, and "
                "may add one number, the probability of being seen."
            )
        return pt.concatenate([pt.as_tensor(seen).astype("float64")[None], scores])

    def log_density(
        self, log_weights: TensorVariable, arguments: TensorVariable, counts: TensorVariable
    ) -> TensorVariable:
        """Of the Poisson process, but for factorials. `arguments` has a row for each component."""
        terms = pt.logsumexp(log_weights[:, None] + arguments[:, 1:], axis=0)
        seen = pt.where(counts > 0, counts * terms, 0).sum()
        return seen - (pt.exp(log_weights) * arguments[:, 0]).sum()

    def scores(self, arguments: np.ndarray) -> np.ndarray:
        """For one component: the chance of being seen, and then the log-probabilities."""
        return arguments if self.kernel is None else self.kernel(arguments, self.data)
