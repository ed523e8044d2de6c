"""Sections 5.1 and 5.3 of the paper: the visits of the caught, and the uncaught one by one."""

import math

import numpy as np

from benchmarks.contenders.changepoints.state import (
    ANIMALS,
    ARRIVAL,
    DEPARTURE,
    RISK,
    STAY,
    WEIGHT,
    Chain,
    log_visit,
    tally_visit,
)
from custom_steps.backend.kernels import Ints2, inlined
from custom_steps.core.numerics import accepts, poisson

ADD, DELETE = range(2)
TOTAL, LARGEST = range(2)
TARGET_ACCEPTANCE, LONGEST_SHIFT = 0.2, 2


@inlined
def change_number(chain: Chain, i: int, gain: float, rng: np.random.Generator) -> None:
    """Add or split, or else delete or merge."""
    arrive, depart, k, c = chain.arrive, chain.depart, chain.visits[i], chain.label[i]
    days, log_stay = len(chain.is_open) - 1, chain.rows[c, STAY]
    to_add, to_delete = chain.bounds[i, TOTAL], 0.0
    for v in range(k):
        to_add -= chain.weights[i, ADD, arrive[i, v]]
        to_delete += chain.weights[i, DELETE, arrive[i, v]]
    is_adding, v = rng.random() < 0.5, 0
    if k == (days if is_adding else 1):
        return
    # The visit in question is, or would be, number v. It arrives on `day`, and `end` comes with it.
    if is_adding:
        day = -1
        while day < 0 or arrive[i, v] == day:
            point, v = rng.random() * days, 0
            day = int(point)
            while arrive[i, v] < day:
                v += 1
            if (point - day) * chain.bounds[i, LARGEST] > chain.weights[i, ADD, day]:
                day = -1
        is_inside, following = v > 0 and day <= depart[i, v - 1], arrive[i, v]
        start = arrive[i, v - 1] if is_inside else day
        end = start + int(min(rng.standard_exponential() / -log_stay, days))
        if end >= (day if is_inside else following):
            return
        last = depart[i, v - 1] if is_inside else end
        to_delete += chain.weights[i, DELETE, day]
    else:
        point = rng.random() * to_delete - chain.weights[i, DELETE, arrive[i, 0]]
        while point > 0 and v < k - 1:
            v += 1
            point -= chain.weights[i, DELETE, arrive[i, v]]
        day, last, following = arrive[i, v], depart[i, v], arrive[i, v + 1]
        is_inside = v > 0 and rng.random() < 0.5
        start, end = (arrive[i, v - 1], depart[i, v - 1]) if is_inside else (day, last)
        to_add += chain.weights[i, ADD, day]
    if is_adding == is_inside and (
        chain.caught[i, day] > chain.caught[i, end + 1]
        if is_inside
        else chain.caught[i, last + 1] > chain.caught[i, day]
    ):
        return
    log_ratio = log_visit(chain, c, day, last, following) - (end - start) * log_stay
    if v > 0:
        a, d = arrive[i, v - 1], depart[i, v - 1]
        log_ratio += log_visit(chain, c, a, end if is_inside else d, day)
        log_ratio -= log_visit(chain, c, a, last if is_inside else d, following)
    back = chain.weights[i, DELETE, day] / to_delete / (1 + (v > 0))
    forth = chain.weights[i, ADD, day] / to_add * chain.rows[c, DEPARTURE]
    ratio = math.exp(log_ratio) * back / forth
    ratio = ratio if is_adding else 1 / ratio
    if rng.random() >= ratio:
        return
    if is_adding:
        for later in range(k, v - 1, -1):
            arrive[i, later + 1], depart[i, later + 1] = arrive[i, later], depart[i, later]
        arrive[i, v], depart[i, v] = day, last
    else:
        for later in range(v, k):
            arrive[i, later], depart[i, later] = arrive[i, later + 1], depart[i, later + 1]
    if is_inside:
        depart[i, v - 1] = end if is_adding else last
    chain.visits[i] += 1 if is_adding else -1
    if gain:
        kind = ADD if is_adding else DELETE
        change = chain.weights[i, kind, day] * math.expm1(
            gain * (min(ratio, 1) - TARGET_ACCEPTANCE)
        )
        chain.weights[i, kind, day] += change
        chain.bounds[i, TOTAL] += change * is_adding
        chain.bounds[i, LARGEST] = max(chain.bounds[i, LARGEST], chain.weights[i, ADD, day])


@inlined
def shift_visits(chain: Chain, i: int, rng: np.random.Generator) -> None:
    """Each end is accepted by itself, which mixes better than the paper's one joint proposal."""
    arrive, depart, caught, c = chain.arrive, chain.depart, chain.caught, chain.label[i]
    for turn in range(2 * chain.visits[i]):
        v, step = turn // 2, int(rng.random() * 2 * LONGEST_SHIFT) - LONGEST_SHIFT
        a, d, b, step = arrive[i, v], depart[i, v], arrive[i, v + 1], step + (step >= 0)
        new_a, new_d = (a, d + step) if turn % 2 else (a + step, d)
        if not (depart[i, v - 1] if v else -1) < new_a <= new_d < b:
            continue
        if caught[i, new_d + 1] - caught[i, new_a] < caught[i, d + 1] - caught[i, a]:
            continue
        log_ratio = log_visit(chain, c, new_a, new_d, b) - log_visit(chain, c, a, d, b)
        if v:
            before = arrive[i, v - 1]
            log_ratio += chain.cycle[c, new_a - before] - chain.cycle[c, a - before]
        if accepts(log_ratio, rng):
            arrive[i, v], depart[i, v] = new_a, new_d


@inlined
def simulate_uncaught(chain: Chain, c: int, spare: Ints2, rng: np.random.Generator) -> None:
    """Simulate a Poisson number of a component's animals, and tally those that escape capture."""
    row, days = chain.rows[c], len(chain.is_open) - 1
    log_wait = math.log1p(-row[ARRIVAL])
    ever = math.expm1(days * log_wait)
    for _ in range(poisson(row[WEIGHT], rng)):
        luck, k = rng.standard_exponential(), 0
        a = min(int(math.log1p(rng.random() * ever) / log_wait), days - 1)
        while a < days and luck > 0:
            b = min(a + 1 + int(min(rng.standard_exponential() / -log_wait, days)), days)
            # A geometric variable's remainder has the truncated distribution.
            d = a + int(min(rng.standard_exponential() / -row[STAY], 1e18)) % (b - a)
            luck += (chain.is_open[d + 1] - chain.is_open[a]) * row[RISK]
            spare[k, 0], spare[k, 1], spare[k, 2] = a, d, b
            a, k = b, k + 1
        if luck > 0:
            chain.tallies[c, ANIMALS] += 1
            for v in range(k):
                tally_visit(chain, c, spare[v, 0], spare[v, 1], spare[v, 2])
