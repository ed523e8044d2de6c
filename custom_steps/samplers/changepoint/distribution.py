"""The visits of the animals seen as a variable, and their probability with the captures."""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import ArrayLike
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, Kernel, borrowing, inner
from custom_steps.core.tensors import show_shape
from custom_steps.likelihoods.visits.filtering import (
    chance_of_being_seen,
    clip_rate,
    fill_tables,
    new_tables,
)
from custom_steps.likelihoods.visits.likelihood import VisitsLikelihood
from custom_steps.likelihoods.visits.smoothing import (
    ARRIVALS,
    ARRIVES,
    CYCLES,
    DEPARTS,
    DEPARTURES,
    EXPECTED,
    complete_data_gradient,
)
from custom_steps.mcmc.adapter import register

# A component's logarithms: of a miss and of a capture on each day, and of a cycle by its length
# less one. The last row has one for each visit, one for each day stayed on, and one for the animal.
MISS, CATCH, CYCLE, OTHERS, LOGS = range(5)
VISIT, STAY, ANIMAL = range(3)


@inner
def log_terms(arrival: float, departure: float, capture: Floats1) -> Floats2:
    days, arrival, departure = len(capture), clip_rate(arrival), clip_rate(departure)
    log_wait, log_stay = math.log1p(-arrival), math.log1p(-departure)
    logs = np.zeros((LOGS, max(days, 3)))
    for t in range(days):
        logs[MISS, t], logs[CATCH, t] = math.log1p(-capture[t]), math.log(capture[t])
        logs[CYCLE, t] = -math.log(-math.expm1((t + 1) * log_stay))
    logs[OTHERS, VISIT] = math.log(arrival) - log_wait + math.log(departure)
    logs[OTHERS, STAY] = log_stay
    logs[OTHERS, ANIMAL] = days * log_wait - math.log(-math.expm1(days * log_wait))
    return logs


@borrowing
def log_joint(logs: Floats2, record: Ints1, caught: Ints1) -> float:
    """−∞ unless the record has visits that follow each other, and hold every capture."""
    density, arrived, is_here = logs[OTHERS, ANIMAL], -1, False
    for t in range(len(record)):
        arrives, departs = (record[t] & ARRIVES) > 0, (record[t] & DEPARTS) > 0
        if (arrives and is_here) or not 0 <= record[t] <= ARRIVES | DEPARTS:
            return -math.inf
        if arrives:
            density += logs[OTHERS, VISIT] + (logs[CYCLE, t - arrived - 1] if arrived >= 0 else 0.0)
            arrived, is_here = t, True
        if is_here:
            density += logs[CATCH if caught[t] else MISS, t] + (not departs) * logs[OTHERS, STAY]
            is_here = not departs
        elif caught[t] or departs:
            return -math.inf
    return -math.inf if is_here or arrived < 0 else density + logs[CYCLE, len(record) - arrived - 1]


@Kernel
def score_known(arguments: Floats1, data: Floats1) -> Floats1:
    """`arguments` ends with the records. `data` has the days and the histories, as bits."""
    packed = np.ascontiguousarray(data).view(np.int64)
    days = packed[0]
    caught, capture = packed[1:].reshape(-1, days), arguments[2 : 2 + days].copy()
    records = arguments[2 + days :].astype(np.int64).reshape(-1, days)
    tables, logs = new_tables(days), log_terms(arguments[0], arguments[1], capture)
    fill_tables(tables, arguments[0], arguments[1], capture)
    scores = np.empty(1 + len(caught))
    scores[0] = chance_of_being_seen(tables, arguments[0], arguments[1], capture)
    for animal in range(len(caught)):
        scores[1 + animal] = log_joint(logs, records[animal], caught[animal])
    return scores


@Kernel
def known_density(
    log_sizes: Floats1,
    arrival: Floats1,
    departure: Floats1,
    capture: Floats2,
    records: Ints2,
    caught: Ints2,
) -> tuple[Floats1, Floats1, Floats1, Floats1, Floats2]:
    """Σ log intensity over the animals seen, and its gradient in the first four arguments."""
    (components, days), captures = capture.shape, capture.copy()
    shares, density = np.zeros((components, len(caught))), np.zeros(1)
    by_size, by_arrival = np.zeros(components), np.zeros(components)
    by_departure, by_capture = np.zeros(components), np.zeros(capture.shape)
    totals, active = np.full(len(caught), -np.inf), np.flatnonzero(log_sizes > -np.inf)
    for g in active:
        logs = log_terms(arrival[g], departure[g], captures[g])
        for i in range(len(caught)):
            shares[g, i] = log_sizes[g] + log_joint(logs, records[i], caught[i])
            totals[i] = np.logaddexp(totals[i], shares[g, i])
    density[0] = totals.sum()
    for g in active[: len(active) * math.isfinite(density[0])]:
        tallies = np.zeros((EXPECTED, days))
        for i in range(len(caught)):
            share = math.exp(shares[g, i] - totals[i])
            by_size[g] += share
            _tally(records[i], caught[i], share, tallies, by_capture[g])
        rates = clip_rate(arrival[g]), clip_rate(departure[g]), captures[g]
        gradient = complete_data_gradient(*rates, by_size[g], tallies, by_capture[g])
        by_arrival[g], by_departure[g] = gradient
    return density, by_size, by_arrival, by_departure, by_capture


@borrowing
def _tally(record: Ints1, caught: Ints1, share: float, tallies: Floats2, captures: Floats1) -> None:
    following = len(record)
    for t in range(len(record) - 1, -1, -1):
        captures[t] += share * caught[t]
        tallies[DEPARTURES, t] += share * ((record[t] & DEPARTS) > 0)
        if record[t] & ARRIVES:
            tallies[ARRIVALS, t] += share
            tallies[CYCLES, following - t - 1] += share
            following = t


def LatentVisits(name: str, caught: ArrayLike, **options: object) -> TensorVariable:
    """Add a record of each animal's days: 1 for an arrival, 2 for a departure, and 3 for both.

    Its density is flat. All of it comes from the `RandomMixture` whose `KnownVisitsLikelihood`
    takes it, as the last of the shared tensors.

    Parameters
    ----------
    name : str
    caught : array of 0 and 1, shape (animals, days)
    **options
        PyMC's, such as ``dims``.

    Returns
    -------
    TensorVariable of int, shape (animals, days)

    Examples
    --------
    >>> with pm.Model():
    ...     visits = custom_steps.LatentVisits("visits", [[1, 0, 0, 1], [0, 1, 1, 0]])
    """
    start = (np.asarray(caught) == 1).astype("int8") * np.int8(ARRIVES | DEPARTS)

    def random(rng: Generator, size: object) -> np.ndarray:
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

    def __init__(
        self, caught: ArrayLike, rates: Callable[..., tuple[TensorLike, TensorLike, TensorLike]]
    ) -> None:
        super().__init__(caught, rates)
        self.caught = np.array(caught, np.int64)
        self.data = np.append(self.days, self.caught).view(np.float64)

    def rates(self, *inputs: TensorVariable) -> TensorVariable:
        """The start of `arguments`."""
        return super().arguments(*inputs[:-1])

    def arguments(self, *inputs: TensorVariable) -> TensorVariable:
        return pt.concatenate([self.rates(*inputs), inputs[-1].ravel().astype("float64")])

    def log_density(
        self, log_weights: TensorVariable, arguments: TensorVariable, counts: TensorVariable
    ) -> TensorVariable:
        width = 2 + self.days
        rates = pt.specify_shape(arguments[:, :width], (*log_weights.type.shape, width))
        records = disconnected_grad(arguments[0, width:]).reshape(self.caught.shape)
        parameters = [log_weights, rates[:, 0], rates[:, 1], rates[:, 2:]]
        seen = ops.log_density(known_density, parameters, [records, self.caught])
        return seen + super().log_density(log_weights, rates, 0)
