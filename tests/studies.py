"""Tiny surveys that have every complication at once."""

import numpy as np

import ptecol

# Occasions 1..6 in four primary periods, which begin 1, 2.5 and 0.5 time units apart.
TIMES = [2000, 2001, 2003.5, 2004]
PERIOD = [0, 0, 1, 2, 2, 3]
INTERVALS = np.diff(TIMES)
RAIN = [0.2, 1.5, -0.3, 0.8, 0.1, -1.0]
SCHEDULE = {"times": TIMES, "secondaries": [2, 1, 2, 1], "occasion_covariates": {"rain": RAIN}}


def histories():
    """Groups, frequencies, losses, and an occasion on which one group was not sampled."""
    rows = [
        ("110100", 3, 0, "f", 10.0),
        ("010001", 2, 0, "f", 12.0),
        ("001010", 1, 1, "f", 10.0),
        ("000001", 4, 0, "f", 15.0),
        ("000000", 0, 0, "f", 11.0),
        ("101000", 2, 0, "f", 12.0),
        ("100.00", 5, 0, "m", 12.0),
        ("011.11", 1, 0, "m", 15.0),
        ("000.10", 2, 1, "m", 15.0),
        ("001.01", 2, 0, "m", 12.0),
    ]
    captures, freq, lost, group, weight = zip(*rows, strict=True)
    covariates = {"group": group, "weight": weight}
    return ptecol.Histories(captures, freq=freq, lost=lost, covariates=covariates, **SCHEDULE)


def batch_marks():
    """Removals, recaptures within a period, and an occasion that was not sampled."""
    recaptures = [[0, 1, 2, 0, 1, 1], [0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 2], [0] * 6]
    unmarked, marked = [3, 2, 2, np.nan, 4, 1], [2, 2, 1, 0, 3, 0]
    return ptecol.BatchMarks(unmarked, recaptures, marked=marked, **SCHEDULE)
