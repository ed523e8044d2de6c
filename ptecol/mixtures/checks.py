"""Posterior predictive checks of a mixture.

As in the other models of histories, the new catches are tested on their own, and what follows
is tested given the animals marked. The model says nothing of losses on capture, so a replicate
loses recaptures at the rate seen on each occasion.

Tallies count only the occasions that were sampled. Their rates are draws × components × occasions,
and `survival[..., t]` leads from occasion t − 1 to t.
"""

from collections.abc import Iterable

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats3, Ints3, Kernel, inner
from custom_steps.core.numerics import binomial, draw_poisson
from ptecol.families.survey_model import Discrepancy, join_discrepancies
from ptecol.grid.draws import Rates
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.results import freeman_tukey, share_contrast

# The rows of a tally. By occasion: first caught and never again; recaptured; recaptured with no
# miss since the last capture; released after a recapture; and then never caught again.
# Then animals by their number of recaptures, and by the occasions from first capture to last.
ONCE, RECAPTURED, AT_ONCE, RELEASED, ENDED, TIMES, SPAN, ROWS = range(8)
# A long survey's rare values are pooled, since many empty cells would drown a misfit in noise.
MAX_CELLS = 12


def find_discrepancies(
    distinct: DistinctHistories,
    sampled: np.ndarray,
    pool: int | None,
    chunks: Iterable[Rates],
    rng: np.random.Generator,
) -> list[Discrepancy]:
    """The six tests. `sampled` is by occasion, and the rates have a stratum for each component."""
    caught, lost = distinct.caught[:, sampled], distinct.lost == 1
    observed = observed_recaptures(caught, lost, distinct.freq)
    new, marked = distinct.first_captures()[0, sampled], newly_marked(distinct)[sampled]
    released, recaptured = observed[[RELEASED, RECAPTURED]]
    loss = 1 - np.divide(released, recaptured, np.ones(len(new)), where=recaptured > 0)
    pieces = []
    for rates in chunks:
        first = np.maximum(rates.expected_first_captures[..., sampled], 1e-300)
        shares = first / first.sum(axis=1, keepdims=True)
        survival = _since_last_sampled(rates.survival[:, :, 0], sampled)
        chances = (survival, rates.capture[:, :, 0, sampled], loss)
        expected = expected_recaptures(shares * marked, *chances)
        drawn = rng.multinomial(marked, shares.swapaxes(1, 2)).swapaxes(1, 2)
        replicated = replicate_recaptures(drawn, *chances, rng)
        new_catches = _new_catches(new, first.sum(axis=1), pool, rng)
        pieces.append([new_catches, *_after_marking(observed[None], replicated, expected, marked)])
    return join_discrepancies(pieces)


def newly_marked(distinct: DistinctHistories) -> np.ndarray:
    """The animals released after their first capture, by occasion."""
    released = (distinct.lost == 0) | (distinct.last > distinct.first)
    return np.bincount(distinct.first, distinct.freq * released, distinct.occasions).astype(int)


def _since_last_sampled(survival: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """From survival over each gap between occasions, to that up to each sampled occasion."""
    ends = np.flatnonzero(sampled) + 1
    up_to = np.pad(survival, ((0, 0), (0, 0), (1, 0)), constant_values=1)[..., : ends[-1]]
    return np.multiply.reduceat(up_to, np.append(0, ends[:-1]), axis=2)


def _new_catches(
    observed: np.ndarray, expected: np.ndarray, pool: int | None, rng: np.random.Generator
) -> Discrepancy:
    if pool is None:
        replicated = draw_poisson(expected, rng)
    else:
        # The last cell takes what is left: the rows of the pool that are never seen.
        shares = expected / np.maximum(pool, expected.sum(axis=1, keepdims=True))
        replicated = rng.multinomial(pool, np.pad(shares, ((0, 0), (0, 1))))[:, :-1]
    meaning = "the catches of unmarked animals differ from what entry and capture predict"
    return freeman_tukey("new catches", meaning, observed, replicated, expected)


def _after_marking(
    observed: np.ndarray, replicated: np.ndarray, expected: np.ndarray, marked: np.ndarray
) -> list[Discrepancy]:
    tables = (observed, replicated, expected)
    edges = np.unique(np.geomspace(1, len(marked) + 1, MAX_CELLS, endpoint=False).astype(int)) - 1
    return [
        freeman_tukey(
            "recaptures",
            "the catches of marked animals on each occasion differ from what the model predicts",
            *(table[:, RECAPTURED] for table in tables),
        ),
        freeman_tukey(
            "times caught",
            "animals differ in how often they are caught, in a way that the components do not",
            *(np.add.reduceat(table[:, TIMES], edges, axis=1) for table in tables),
        ),
        freeman_tukey(
            "spans",
            "the times from first capture to last differ from what the model predicts",
            *(np.add.reduceat(table[:, SPAN], edges, axis=1) for table in tables),
        ),
        Discrepancy(
            "transience",
            "newly marked animals return more or less often than the components explain",
            *(share_contrast(*_ends(x, marked), *_ends(expected, marked)) for x in tables[:2]),
        ),
        Discrepancy(
            "trap response",
            "animals just caught are caught again more or less often than the components explain",
            *(share_contrast(*_returns(x), *_returns(expected)) for x in tables[:2]),
        ),
    ]


def _ends(table: np.ndarray, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those never seen again, and all released: of the newly marked, and of the others."""
    totals = table[..., :-1].sum(axis=2)
    released = np.column_stack([np.full(len(table), marked[:-1].sum()), totals[:, RELEASED]])
    return totals[:, [ONCE, ENDED]], released


def _returns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between first and last capture, the catches and the tries: after a capture, and a miss."""
    recaptured, at_once = table[:, RECAPTURED].sum(axis=1), table[:, AT_ONCE].sum(axis=1)
    tries = table[:, SPAN] @ np.arange(table.shape[2])
    catches = np.column_stack([at_once, recaptured - at_once])
    return catches, np.column_stack([recaptured, tries - recaptured])


def observed_recaptures(caught: np.ndarray, lost: np.ndarray, freq: np.ndarray) -> np.ndarray:
    """The data's tally, shape (`ROWS`, occasions). It omits animals lost on their first capture."""
    occasions = caught.shape[1]
    first, last = caught.argmax(axis=1), occasions - 1 - caught[:, ::-1].argmax(axis=1)
    again, returned = caught * (np.arange(occasions) > first[:, None]), last > first
    marked = returned | ~lost

    def count(places: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(places, freq * chosen, occasions)

    table = np.zeros((ROWS, occasions))
    table[ONCE] = count(first, ~returned & ~lost)
    table[RECAPTURED] = freq @ again
    table[AT_ONCE, 1:] = freq @ (caught[:, 1:] * caught[:, :-1])
    table[RELEASED] = table[RECAPTURED] - count(last, returned & lost)
    table[ENDED] = count(last, returned & ~lost)
    table[TIMES] = count(again.sum(axis=1), marked)
    table[SPAN] = count(last - first, marked)
    return table


@Kernel
def expected_recaptures(
    marked: Floats3, survival: Floats3, capture: Floats3, loss: Floats1
) -> Floats3:
    """The expected tally, shape (draws, `ROWS`, occasions).

    `marked` are newly marked and released. `loss` is the chance that a recapture is not released.
    """
    draws, components, occasions = marked.shape
    tables, never = np.zeros((draws, ROWS, occasions)), np.ones(occasions)
    # The marked animals present, by their recaptures so far and by their first capture.
    by_times, by_first = np.zeros(occasions), np.zeros(occasions)
    for d in range(draws):
        table = tables[d]
        for g in range(components):
            for t in range(occasions - 1, 0, -1):
                never[t - 1] = 1 - survival[d, g, t] * (1 - (1 - capture[d, g, t]) * never[t])
            just_released = 0.0
            for t in range(occasions):
                found = survival[d, g, t] * capture[d, g, t]
                missed, kept = survival[d, g, t] - found, 1 - loss[t]
                for_the_last_time = found * (loss[t] + kept * never[t])
                recaptured = by_times[t] = 0.0
                for k in range(t - 1, -1, -1):
                    recaptured += by_times[k] * found
                    table[TIMES, k + 1] += by_times[k] * for_the_last_time
                    table[SPAN, t - k] += by_first[k] * for_the_last_time
                    by_times[k + 1] += by_times[k] * found * kept
                    by_times[k] *= missed
                    by_first[k] *= missed + found * kept
                new = by_first[t] = marked[d, g, t]
                by_times[0] += new
                table[ONCE, t] += new * never[t]
                table[TIMES, 0] += new * never[t]
                table[SPAN, 0] += new * never[t]
                table[RECAPTURED, t] += recaptured
                table[AT_ONCE, t] += just_released * found
                table[RELEASED, t] += recaptured * kept
                table[ENDED, t] += recaptured * kept * never[t]
                just_released = new + recaptured * kept
    return tables


@Kernel
def replicate_recaptures(
    marked: Ints3, survival: Floats3, capture: Floats3, loss: Floats1, rng: np.random.Generator
) -> Floats3:
    """A draw of what `expected_recaptures` is the mean of.

    Animals with the same first capture, last capture and number of captures go on together, so
    that many cost little more than few.
    """
    draws, components, occasions = marked.shape
    tables = np.zeros((draws, ROWS, occasions))
    # One cohort's releases, by occasion and number of recaptures, and the most in each row.
    waiting, most = np.zeros((occasions, occasions), np.int64), np.zeros(occasions, np.int64)
    for d in range(draws):
        table = tables[d]
        for g in range(components):
            for first in range(occasions):
                if marked[d, g, first] == 0:
                    continue
                waiting[first, 0] = marked[d, g, first]
                for last in range(first, occasions):
                    for times in range(most[last] + 1):
                        present, gone = waiting[last, times], 0
                        waiting[last, times] = 0
                        for t in range(last + 1, occasions):
                            if present == 0:
                                break
                            stayed = _successes(present, survival[d, g, t], rng)
                            caught = _successes(stayed, capture[d, g, t], rng)
                            gone, present = gone + present - stayed, stayed - caught
                            if caught:
                                lost = binomial(caught, loss[t], rng)
                                waiting[t, times + 1] += caught - lost
                                most[t] = max(most[t], times + 1)
                                table[RECAPTURED, t] += caught
                                table[AT_ONCE, t] += caught * (t == last + 1)
                                table[RELEASED, t] += caught - lost
                                table[TIMES, times + 1] += lost
                                table[SPAN, t - first] += lost
                        if gone := gone + present:
                            table[ENDED if times else ONCE, last] += gone
                            table[TIMES, times] += gone
                            table[SPAN, last - first] += gone
                    most[last] = 0
    return tables


@inner
def _successes(animals: int, chance: float, rng: np.random.Generator) -> int:
    """`binomial`, which is slow for the single animals of which a long survey is full."""
    return int(rng.random() < chance) if animals == 1 else binomial(animals, chance, rng)
