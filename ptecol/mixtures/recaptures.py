"""What becomes of marked animals: in the data, on average, and in a replicate.

Each gives the same table of tallies. Occasions here are only those that were sampled. The rates
are draws × components × occasions, and `survival[..., t]` leads from occasion t − 1 to t.
"""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats3, Ints3, Kernel, inner
from custom_steps.core.numerics import binomial

# The rows of a table. By occasion: first caught and never again; recaptured; recaptured with no
# miss since the last capture; released after a recapture; and then never caught again.
# Then animals by their number of recaptures, and by the occasions from first capture to last.
ONCE, RECAPTURED, AT_ONCE, RELEASED, ENDED, TIMES, SPAN, ROWS = range(8)


def observed_recaptures(caught: np.ndarray, lost: np.ndarray, freq: np.ndarray) -> np.ndarray:
    """Shape (`ROWS`, occasions). Animals lost on their first capture are in no row."""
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
    """Shape (draws, `ROWS`, occasions).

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
                            stayed = _some(present, survival[d, g, t], rng)
                            caught = _some(stayed, capture[d, g, t], rng)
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
def _some(animals: int, chance: float, rng: np.random.Generator) -> int:
    """`binomial`, which is slow for the single animals of which a long survey is full."""
    return int(rng.random() < chance) if animals == 1 else binomial(animals, chance, rng)
