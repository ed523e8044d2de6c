"""The paper's moves on one animal's visits: add, split, delete, merge and shift."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Ints2, Kernel, borrowing
from custom_steps.core.numerics import accepts, copy_into
from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS
from custom_steps.samplers.changepoint.distribution import OTHERS, STAY, log_joint, log_terms

ADDING, DELETING = range(2)
TARGET_ACCEPTANCE = 0.2
# An arrival or a departure shifts by at most so many days.
LONGEST_SHIFT = 2


class Animals(NamedTuple):
    """`weights`, of shape (animals, 2, days), choose where to add and to delete an arrival."""

    caught: Ints2
    records: Ints2
    weights: Floats3


@Kernel
def move_visits(
    log_sizes: Floats1,
    arrival: Floats1,
    departure: Floats1,
    capture: Floats2,
    animals: Animals,
    sweeps: int,
    gain: float,
    rng: Generator,
) -> float:
    """Draw each animal's component, and move its visits in place. Returns the share accepted."""
    captures = capture.copy()
    logs = [log_terms(arrival[g], departure[g], captures[g]) for g in range(len(log_sizes))]
    trial, accepted = np.empty(capture.shape[1], np.int64), 0
    for i in range(len(animals.caught)):
        record, caught, chosen, best = animals.records[i], animals.caught[i], 0, -math.inf
        for g in range(len(log_sizes)):
            key = log_sizes[g] + log_joint(logs[g], record, caught)
            key -= math.log(rng.standard_exponential())
            if key > best:
                chosen, best = g, key
        weights = animals.weights[i]
        for _ in range(sweeps):
            accepted += change_number(logs[chosen], record, caught, weights, gain, trial, rng)
            shift_visits(logs[chosen], record, caught, trial, rng)
    return accepted / max(sweeps * len(animals.caught), 1)


@borrowing
def change_number(
    logs: Floats2,
    record: Ints1,
    caught: Ints1,
    weights: Floats2,
    gain: float,
    trial: Ints1,
    rng: Generator,
) -> bool:
    """Propose one arrival more, or one fewer. Either way, work out the ratio of adding it."""
    copy_into(trial, record)
    is_adding = rng.random() < 0.5
    kind = ADDING if is_adding else DELETING
    day = _pick(record, weights[kind], not is_adding, rng.random())
    if day < 0:
        return False
    before, log_stay = _last_before(record, day, ARRIVES), logs[OTHERS, STAY]
    if is_adding:
        # Inside a visit, the new departure ends its first part. Outside, it ends the new visit.
        is_inside = before > _last_before(record, day, DEPARTS)
        start = before if is_inside else day
        end = start + int(min(rng.standard_exponential() / -log_stay, len(record)))
        if end >= (day if is_inside else _first_from(record, day, ARRIVES)):
            return False
    else:
        is_inside = before >= 0 and rng.random() < 0.5
        start = before if is_inside else day
        end = _first_from(record, start, DEPARTS)
    trial[day] ^= ARRIVES
    trial[end] ^= DEPARTS
    fewer, more = (record, trial) if is_adding else (trial, record)
    forth = weights[ADDING, day] / _total(fewer, weights[ADDING], False)
    back = weights[DELETING, day] / _total(more, weights[DELETING], True) / (1 + (before >= 0))
    log_ratio = math.log(back / forth) - math.log(-math.expm1(log_stay)) - (end - start) * log_stay
    log_ratio += log_joint(logs, more, caught) - log_joint(logs, fewer, caught)
    log_ratio = log_ratio if is_adding else -log_ratio
    if not accepts(log_ratio, rng):
        return False
    copy_into(record, trial)
    weights[kind, day] *= math.exp(gain * (math.exp(min(log_ratio, 0.0)) - TARGET_ACCEPTANCE))
    return True


@borrowing
def shift_visits(logs: Floats2, record: Ints1, caught: Ints1, trial: Ints1, rng: Generator) -> None:
    """For each visit in turn, shift both its ends. It cannot pass another."""
    days, current = len(record), log_joint(logs, record, caught)
    earliest, start = 0, _first_from(record, 0, ARRIVES)
    while start < days:
        end = _first_from(record, start, DEPARTS)
        following = _first_from(record, end + 1, ARRIVES)
        new_start = start + int(rng.random() * (2 * LONGEST_SHIFT + 1)) - LONGEST_SHIFT
        new_end = end + int(rng.random() * (2 * LONGEST_SHIFT + 1)) - LONGEST_SHIFT
        if earliest <= new_start <= new_end < following:
            copy_into(trial, record)
            trial[start] = trial[end] = 0
            trial[new_start] |= ARRIVES
            trial[new_end] |= DEPARTS
            proposed = log_joint(logs, trial, caught)
            if accepts(proposed - current, rng):
                copy_into(record, trial)
                current, end = proposed, new_end
        earliest, start = end + 1, following


@borrowing
def _total(record: Ints1, weights: Floats1, of_arrivals: bool) -> float:
    total = 0.0
    for t in range(len(record)):
        total += weights[t] * (((record[t] & ARRIVES) > 0) == of_arrivals)
    return total


@borrowing
def _pick(record: Ints1, weights: Floats1, of_arrivals: bool, uniform: float) -> int:
    """A day with an arrival, or one without, by its weight. −1 if there is none."""
    point, chosen = uniform * _total(record, weights, of_arrivals), -1
    for t in range(len(record)):
        if ((record[t] & ARRIVES) > 0) == of_arrivals and point >= 0:
            point, chosen = point - weights[t], t
    return chosen


@borrowing
def _last_before(record: Ints1, day: int, event: int) -> int:
    day -= 1
    while day >= 0 and not record[day] & event:
        day -= 1
    return day


@borrowing
def _first_from(record: Ints1, day: int, event: int) -> int:
    while day < len(record) and not record[day] & event:
        day += 1
    return day
