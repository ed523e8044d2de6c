"""The probability of a history, by listing every life. It shares no code with ptecol."""

import itertools

import numpy as np
from scipy.special import roots_hermitenorm

SCORES, WEIGHTS = roots_hermitenorm(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def responses(history, t, period):
    """`caught_last` and `caught_before` on occasion t."""
    earlier = [u for u in range(t) if not np.isnan(history[u])]
    before = any(history[u] == 1 and period[u] == period[t] for u in earlier)
    return int(bool(earlier) and history[earlier[-1]] == 1), int(before)


def by_life(history, survival, capture, period, *, lost=False, entry=None):
    """P(history, and first and last period present), given the first capture if there is no entry.

    `survival(cohort, k)` is over the whole interval after period k, and `capture` takes the
    occasion and its two responses. Either may give an array, as for many random effects at once.
    """
    caught, periods, found = np.flatnonzero(np.equal(history, 1)), period[-1] + 1, {}
    start = caught[0] + 1 if entry is None else 0
    stop = caught[-1] + 1 if lost else len(history)
    for first, last in itertools.combinations_with_replacement(range(periods), 2):
        if not all(first <= period[t] <= last for t in caught):
            continue
        if (entry is None and first != period[caught[0]]) or (lost and last != period[caught[-1]]):
            continue
        chance = 1.0 if entry is None else entry[first]
        for k in range(first, last):
            chance = chance * survival(first, k)
        if last < periods - 1 and not lost:
            chance = chance * (1 - survival(first, last))
        for t in range(start, stop):
            if first <= period[t] <= last and not np.isnan(history[t]):
                p = capture(t, *responses(history, t, period))
                chance = chance * (p if history[t] else 1 - p)
        found[first, last] = chance
    return found


def chance(*arguments, **keywords):
    return sum(by_life(*arguments, **keywords).values())


def never_seen(history):
    return np.where(np.isnan(history), np.nan, 0)
