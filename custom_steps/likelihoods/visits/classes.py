"""Repeated visits of animals in known classes, such as the sexes, whose rates differ."""

import math
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.kernels import Floats1, Kernel
from custom_steps.likelihoods.component import ComponentLikelihood
from custom_steps.likelihoods.visits.filtering import PrefixTree
from custom_steps.likelihoods.visits.likelihood import VisitsLikelihood, component_logp


@Kernel
def packed_class_logp(arguments: Floats1, data: Floats1) -> Floats1:
    """`arguments` has each class's share and then its rates.

    `data` has the numbers of classes and of histories, the length of each class's own data, and
    then those, as the bits of their integers.
    """
    packed = np.ascontiguousarray(data).view(np.int64)
    classes, logps = packed[0], np.zeros(1 + packed[1])
    width, start, done = len(arguments) // classes, 2 + classes, 1
    for k in range(classes):
        own, rates = packed[start : start + packed[2 + k]], arguments[k * width : (k + 1) * width]
        end = 1 + 5 * own[0]
        fields = own[1:end].reshape(5, own[0])
        prefixes = PrefixTree(fields[0], fields[1], fields[2], fields[3], fields[4], own[end:])
        scores = logps[done : done + len(prefixes.node)]
        logps[0] += rates[0] * component_logp(
            rates[1], rates[2], rates[3:].copy(), prefixes, scores
        )
        for h in range(len(scores)):
            scores[h] += math.log(rates[0])
        start, done = start + len(own), done + len(scores)
    logps[0] = min(logps[0], 1.0)
    return logps


class ClassVisitsLikelihood(ComponentLikelihood):
    """`VisitsLikelihood` for each class, of which every component has the same shares.

    Parameters
    ----------
    caught : array of 0 and 1, shape (histories, days)
    classes : array, shape (histories,)
        Counted from 0, in order.
    rates : function
        From a component's parameters and the shared ones to the shares, and to arrival, departure
        and daily capture. Each has the classes as its first axis.
    """

    kernel = packed_class_logp

    def __init__(
        self, caught: ArrayLike, classes: np.ndarray, rates: Callable[..., TensorLike]
    ) -> None:
        super().__init__(rates)
        self.ends = np.bincount(classes).cumsum()
        self.parts = [VisitsLikelihood(x, rates) for x in np.split(caught, self.ends[:-1])]
        header = np.array([len(self.parts), len(classes), *(len(x.data) for x in self.parts)])
        self.data = np.concatenate([header, *(x.data.view(np.int64) for x in self.parts)]).view(
            np.float64
        )
        self.observations, self.work = len(classes), sum(x.work for x in self.parts)

    def arguments(self, *inputs: TensorVariable) -> TensorVariable:
        *single, capture = (pt.as_tensor(x).astype("float64") for x in self.function(*inputs))
        return pt.concatenate([pt.stack(single, axis=1), capture], axis=1).ravel()

    def log_density(
        self, log_weights: TensorVariable, arguments: TensorVariable, counts: TensorVariable
    ) -> TensorVariable:
        width, total = 3 + self.parts[0].days, pt.zeros(())
        bounds = [0, *self.ends]
        for k, part in enumerate(self.parts):
            own, seen = arguments[:, k * width : (k + 1) * width], counts[bounds[k] : bounds[k + 1]]
            weights = pt.specify_shape(log_weights + pt.log(own[:, 0]), log_weights.type.shape)
            total += part.log_density(weights, own[:, 1:], seen)
        return total
