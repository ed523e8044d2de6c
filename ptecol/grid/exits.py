"""From survival to the probability of each interval of exit."""

from typing import Any

import numpy as np

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats3, Ints1, Kernel
from ptecol.data.surveys import Schedule


def exit_probabilities(survival: Any, schedule: Schedule) -> Any:
    """P(exit in interval j | the cohort of occasion c), shape (strata, occasions, K + 1)."""
    shape = (survival.type.shape[0], schedule.n_occasions, schedule.n_periods + 1)
    return ops.transform(_exits, _exits_pullback, [survival], [schedule.period], shape)


@Kernel
def _exits(survival: Floats3, period: Ints1) -> Floats3:
    occasions = len(period)
    exits = np.zeros((len(survival), occasions, period[-1] + 2))
    for s, c in np.ndindex(len(survival), occasions):
        present = 1.0
        for t in range(c, occasions):
            staying = survival[s, c % survival.shape[1], t] if t < occasions - 1 else 0.0
            exits[s, c, period[t] + 1] += present * (1 - staying)
            present *= staying
    return exits


@Kernel
def _exits_pullback(survival: Floats3, period: Ints1, cotangent: Floats3) -> Floats3:
    occasions = len(period)
    gradient, present = np.zeros(survival.shape), np.empty(occasions)
    for s, c in np.ndindex(len(survival), occasions):
        row = c % survival.shape[1]
        present[c] = 1.0
        for t in range(c, occasions - 1):
            present[t + 1] = present[t] * survival[s, row, t]
        later = cotangent[s, c, period[-1] + 1]
        for t in range(occasions - 2, c - 1, -1):
            now = cotangent[s, c, period[t] + 1]
            gradient[s, row, t] += present[t] * (later - now)
            later = now + survival[s, row, t] * (later - now)
    return gradient
