"""The chance that a marked bird is found dead in each year, or never.

Rates have shape (ages, years), or (ages, 1) where all years are alike. The last age stands for
all older ones. `adult_age` holds the adults' shares by age at marking, from age 1 on. A table of
fates has shape (2, years, years + 1): young and adult, the year of marking, and the year of
recovery, with the birds never found in the last column.
"""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Floats4, Ints3, Kernel, jit
from ptecol.grid.likelihood import as_log_density, ratio, times_log

YOUNG, ADULT = 0, 1
# The rows of a cohort's outcomes, by years since marking: found in that year, or not yet found.
FOUND, MISSING = 0, 1
# A cohort's `chances` also has the unit of that year's `alive` and FOUND, and its logarithm.
UNIT, LOG_UNIT, ROWS = 2, 3, 4
# The unit shrinks by this factor whenever the chance of being alive nears underflow.
SHRINK = 1e-100


@jit
def _ages_alive(marked_as: int, since: int, oldest: int) -> tuple[int, int]:
    """The range of ages in a cohort, some years after it was marked."""
    youngest = min(marked_as + since, oldest)
    return youngest, (youngest if marked_as == YOUNG else oldest) + 1


@jit
def _follow(
    survival: Floats2,
    recovery: Floats2,
    adult_age: Floats1,
    marked_as: int,
    first: int,
    alive: Floats2,
    chances: Floats2,
) -> None:
    """Fill in a cohort's `alive`, by years since marking and age, and its `chances`."""
    oldest = len(adult_age)
    alive[0, 0] = 1.0
    for a in range(oldest):
        alive[0, a + 1] = adult_age[a]
    overlooked, unit, log_unit = 0.0, 1.0, 0.0
    for j in range(chances.shape[1] - first):
        s, r = min(first + j, survival.shape[1] - 1), min(first + j, recovery.shape[1] - 1)
        found = living = alive[j + 1, oldest] = 0.0
        low, high = _ages_alive(marked_as, j, oldest)
        for a in range(low, high):
            surviving, dying = alive[j, a] * survival[a, s], alive[j, a] * (1 - survival[a, s])
            found += dying * recovery[a, r]
            overlooked += unit * dying * (1 - recovery[a, r])
            living += surviving
            if a + 1 < oldest:
                alive[j + 1, a + 1] = surviving
            else:
                alive[j + 1, oldest] += surviving
        # Summed, since one minus the rest could round an impossible fate to a possible one.
        chances[FOUND, j], chances[MISSING, j] = found, overlooked + unit * living
        chances[UNIT, j], chances[LOG_UNIT, j] = unit, log_unit
        if 0 < living < SHRINK:
            unit, log_unit = unit * SHRINK, log_unit + np.log(SHRINK)
            for a in range(min(low + 1, oldest), min(high, oldest) + 1):
                alive[j + 1, a] /= SHRINK


@jit
def _tally(fates: Ints3, marked_as: int, first: int, last: int, counts: Floats2) -> int:
    """Pool the cohorts from `first` up to `last` by years since marking, and count the birds."""
    years, birds = fates.shape[1], 0
    for j in range(years):
        counts[FOUND, j] = counts[MISSING, j] = 0.0
    for k in range(first, last):
        for t in range(k, years):
            counts[FOUND, t - k] += fates[marked_as, k, t]
            birds += fates[marked_as, k, t]
        counts[MISSING, years - 1 - k] += fates[marked_as, k, years]
        birds += fates[marked_as, k, years]
    return birds


@Kernel
def recovery_density(
    survival: Floats2, recovery: Floats2, adult_age: Floats1, fates: Ints3
) -> tuple[Floats1, Floats2, Floats2, Floats1]:
    """Σ log P(fate) over birds, and its gradient in each parameter."""
    years, oldest = fates.shape[1], len(adult_age)
    d_survival, d_recovery = np.zeros(survival.shape), np.zeros(recovery.shape)
    d_adult_age = np.zeros(oldest)
    alive, d_alive = np.zeros((years + 1, oldest + 1)), np.zeros(oldest + 1)
    chances, counts = np.zeros((ROWS, years)), np.zeros((2, years))
    # Where all years are alike, so are all cohorts, and one pass serves them all.
    together = years if survival.shape[1] == 1 and recovery.shape[1] == 1 else 1
    total = 0.0
    for marked_as in range(2):
        for first in range(0, years, together):
            if _tally(fates, marked_as, first, first + together, counts) == 0:
                continue
            _follow(survival, recovery, adult_age, marked_as, first, alive, chances)
            for a in range(oldest + 1):
                d_alive[a] = 0.0
            d_overlooked = 0.0
            for j in range(years - first - 1, -1, -1):
                total += times_log(counts[FOUND, j], chances[FOUND, j])
                total += counts[FOUND, j] * chances[LOG_UNIT, j]
                total += times_log(counts[MISSING, j], chances[MISSING, j])
                d_found = ratio(counts[FOUND, j], chances[FOUND, j])
                d_living = ratio(counts[MISSING, j], chances[MISSING, j])
                d_overlooked += d_living
                unit = chances[UNIT, j]
                shrinks = j + 1 < years - first and chances[LOG_UNIT, j + 1] < chances[LOG_UNIT, j]
                into_next = 1 / SHRINK if shrinks else 1.0
                s, r = min(first + j, survival.shape[1] - 1), min(first + j, recovery.shape[1] - 1)
                low, high = _ages_alive(marked_as, j, oldest)
                # In rising order of age, so that each reads its elder's value of the next year.
                for a in range(low, high):
                    phi, lam = survival[a, s], recovery[a, r]
                    d_dying = d_found * lam + unit * d_overlooked * (1 - lam)
                    d_surviving = unit * d_living + into_next * d_alive[min(a + 1, oldest)]
                    d_survival[a, s] += alive[j, a] * (d_surviving - d_dying)
                    d_recovery[a, r] += alive[j, a] * (1 - phi) * (d_found - unit * d_overlooked)
                    d_alive[a] = phi * d_surviving + (1 - phi) * d_dying
            if marked_as == ADULT:
                for a in range(oldest):
                    d_adult_age[a] += d_alive[a + 1]
    return as_log_density(total), d_survival, d_recovery, d_adult_age


@Kernel
def fate_probabilities(
    survival: Floats3, recovery: Floats3, adult_age: Floats2, fates: Ints3
) -> Floats4:
    """A table in the shape of `fates` for each draw, which is the parameters' first dimension."""
    return _tables(survival, recovery, adult_age, fates.shape[1], False)


@Kernel
def log_fate_probabilities(
    survival: Floats3, recovery: Floats3, adult_age: Floats2, fates: Ints3
) -> Floats4:
    """The logarithms of `fate_probabilities`, also where those underflow."""
    return _tables(survival, recovery, adult_age, fates.shape[1], True)


@jit
def _tables(
    survival: Floats3, recovery: Floats3, adult_age: Floats2, years: int, in_logs: bool
) -> Floats4:
    table = np.full((len(survival), 2, years, years + 1), -np.inf if in_logs else 0.0)
    alive, chances = np.zeros((years + 1, survival.shape[1])), np.zeros((ROWS, years))
    by_year = survival.shape[2] > 1 or recovery.shape[2] > 1
    for d in range(len(survival)):
        for marked_as in range(2):
            for k in range(years):
                if k == 0 or by_year:
                    _follow(survival[d], recovery[d], adult_age[d], marked_as, k, alive, chances)
                    _drop_units(chances, years - k, in_logs)
                for t in range(k, years):
                    table[d, marked_as, k, t] = chances[FOUND, t - k]
                table[d, marked_as, k, years] = chances[MISSING, years - 1 - k]
    return table


@jit
def _drop_units(chances: Floats2, years: int, in_logs: bool) -> None:
    for j in range(years):
        if in_logs:
            chances[FOUND, j] = np.log(chances[FOUND, j]) + chances[LOG_UNIT, j]
            chances[MISSING, j] = np.log(chances[MISSING, j])
        else:
            chances[FOUND, j] *= chances[UNIT, j]
