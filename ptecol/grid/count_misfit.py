"""Discrepancies for counts, from the errors in forecasting each from the ones before it."""

import numpy as np

from ptecol.families.discrepancy import Discrepancy
from ptecol.grid.count_forecasts import MEAN, VARIANCE
from ptecol.grid.countable import Countable


def count_misfits(
    countable: Countable, observed: np.ndarray, replicated: np.ndarray, made: np.ndarray
) -> list[Discrepancy]:
    """The counts have the rows of `countable`. `made` marks the visits, by series and occasion."""
    errors = [
        _errors(countable, counts).reshape(-1, *made.shape)[:, made]
        for counts in (observed, replicated)
    ]
    follows = np.diff(np.nonzero(made)[0]) == 0
    return [
        Discrepancy(
            "counts",
            "the counts change more from visit to visit than entry, exit and detection explain",
            *((each**2).sum(axis=1) for each in errors),
        ),
        Discrepancy(
            "turnover",
            "the counts are steadier from visit to visit than the model's turnover allows",
            *(_steadiness(np.diff(each)[:, follows]) for each in errors),
        ),
    ]


def _errors(countable: Countable, counts: np.ndarray) -> np.ndarray:
    """Freeman–Tukey residuals about the forecasts, with a variance near 1 if those are large."""
    forecast, seen = countable.forecast(counts), countable.detection
    share_unsure = forecast[VARIANCE] / np.maximum(forecast[MEAN], 1e-300)
    dispersion = np.maximum(1 - seen * (1 - share_unsure), 1e-6)
    return 2 * (np.sqrt(counts) - np.sqrt(seen * forecast[MEAN])) / np.sqrt(dispersion)


def _steadiness(steps: np.ndarray) -> np.ndarray:
    """From 0 to 1, falling with the mean square successive difference. Without a step it is 0."""
    return steps.shape[1] / np.maximum(steps.shape[1] + (steps**2).sum(axis=1), 1)
