"""The visits of the animals seen, as a variable of the model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from custom_steps.backend import ops
from custom_steps.core.tensors import show_shape
from custom_steps.likelihoods.visits.likelihood import VisitsLikelihood
from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS
from custom_steps.mcmc.adapter import register
from custom_steps.samplers.changepoint.complete import known_density, score_known


def LatentVisits(name: str, caught: Any, **options: Any) -> Any:
    """Add a record of each animal's days: 1 for an arrival, 2 for a departure, and 3 for both.

    Its density is flat. All of it comes from the `RandomMixture` whose `KnownVisitsLikelihood`
    takes it, as the last of the shared tensors. `caught` is animals × days. `options` are PyMC's.
    """
    start = (np.asarray(caught) == 1).astype("int8") * np.int8(ARRIVES | DEPARTS)

    def random(rng: np.random.Generator, size: Any) -> np.ndarray:
        raise NotImplementedError(f"{name} is of the animals that were seen, so it has no prior.")

    variable = pm.CustomDist(
        name,
        logp=lambda value: pt.zeros(value.shape),
        random=random,
        support_point=lambda rv, size: pt.as_tensor(start),
        shape=start.shape,
        dtype="int8",
        class_name="LatentVisits",
        **options,
    )
    type(variable.owner.op).is_latent_visits = True
    register("changepoint", variable)
    return show_shape(variable)


class KnownVisitsLikelihood(VisitsLikelihood):
    """Of each animal's capture history and its `LatentVisits`. `rates` is not given those."""

    kernel, takes_counts = score_known, False

    def __init__(self, caught: Any, rates: Callable[..., tuple[Any, Any, Any]]) -> None:
        super().__init__(caught, rates)
        self.caught = np.array(caught, np.int64)
        self.data = np.append(self.days, self.caught).view(np.float64)

    def rates(self, *inputs: Any) -> Any:
        """The start of `arguments`."""
        return super().arguments(*inputs[:-1])

    def arguments(self, *inputs: Any) -> Any:
        return pt.concatenate([self.rates(*inputs), inputs[-1].ravel().astype("float64")])

    def log_density(self, log_weights: Any, arguments: Any, counts: Any) -> Any:
        rates = pt.specify_shape(
            arguments[:, : 2 + self.days], (*log_weights.type.shape, 2 + self.days)
        )
        records = disconnected_grad(arguments[0, 2 + self.days :]).reshape(self.caught.shape)
        parameters = [log_weights, rates[:, 0], rates[:, 1], rates[:, 2:]]
        seen = ops.log_density(known_density, parameters, [records, self.caught])
        return seen + super().log_density(log_weights, rates, 0)
