"""Repeated visits as the likelihood of a `RandomMixture`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from custom_steps import ops
from custom_steps.kernels import Floats1, Kernel
from custom_steps.samplers.random_mixture.likelihood import ComponentLikelihood
from custom_steps.visits.density import visits_density
from custom_steps.visits.prefixes import Prefixes, list_prefixes
from custom_steps.visits.scores import score


@Kernel
def score_component(arguments: Floats1, data: Floats1) -> Floats1:
    """`data` has the number of nodes, and then the `Prefixes`, as the bits of their integers."""
    capture, packed = arguments[2:].copy(), np.ascontiguousarray(data).view(np.int64)
    end = 1 + 5 * packed[0]
    fields = packed[1:end].reshape(5, packed[0])
    prefixes = Prefixes(fields[0], fields[1], fields[2], fields[3], fields[4], packed[end:])
    scores = np.empty(1 + len(prefixes.node))
    scores[0] = score(arguments[0], arguments[1], capture, prefixes, scores[1:])
    return scores


class VisitsLikelihood(ComponentLikelihood):
    """Of distinct capture histories, with each animal's visits summed out.

    Parameters
    ----------
    caught : array of 0 and 1, shape (histories, days)
    rates : function
        From a component's parameters and the shared ones, to its probabilities of arrival, of
        departure, and of capture on each day.
    """

    kernel = score_component

    def __init__(self, caught: Any, rates: Callable[..., tuple[Any, Any, Any]]) -> None:
        caught = np.asarray(caught)
        if caught.ndim != 2 or not (np.isin(caught, (0, 1)).all() and caught.any(axis=1).all()):
            raise ValueError("Each history must be of 0 and 1, with at least one capture.")
        super().__init__(rates)
        (self.observations, self.days), self.prefixes = caught.shape, list_prefixes(caught)
        self.data = np.concatenate([[len(self.prefixes.day)], *self.prefixes]).view(np.float64)
        self.work = len(self.prefixes.day) * (10 + self.days // 2) + self.days**3 // 20

    def arguments(self, *inputs: Any) -> Any:
        arrival, departure, capture = (
            pt.as_tensor(x).astype("float64") for x in self.function(*inputs)
        )
        return pt.concatenate([pt.stack([arrival, departure]), capture * np.ones(self.days)])

    def log_density(self, log_weights: Any, arguments: Any, counts: Any) -> Any:
        arguments = pt.specify_shape(arguments, (*log_weights.type.shape, 2 + self.days))
        by_node = pt.zeros(len(self.prefixes.day), "int64")[self.prefixes.node].inc(counts)
        rates = [log_weights, arguments[:, 0], arguments[:, 1], arguments[:, 2:]]
        return ops.log_density(visits_density, rates, [*self.prefixes[:4], by_node])
