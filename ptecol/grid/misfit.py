"""Discrepancies for counts."""

import numpy as np

from ptecol.families.discrepancy import Discrepancy
from ptecol.grid.rates import Rates


def freeman_tukey(
    name: str, meaning: str, observed: np.ndarray, replicated: np.ndarray, expected: np.ndarray
) -> Discrepancy:
    """Σ (√count − √expected)² over all but the first axis. It needs no pooling of small cells."""
    distances = (
        ((np.sqrt(counts) - np.sqrt(expected)) ** 2).reshape(len(expected), -1).sum(axis=1)
        for counts in (observed, replicated)
    )
    return Discrepancy(name, meaning, *distances)


def first_capture_misfit(
    caught: np.ndarray, rates: Rates, group_of_stratum: np.ndarray, rng: np.random.Generator
) -> Discrepancy:
    """`caught` is by stratum and occasion. Strata are pooled into their groups."""
    pooling = np.eye(group_of_stratum.max() + 1)[:, group_of_stratum]
    expected = pooling @ rates.expected_first_captures
    meaning = "the catches of unmarked animals differ from what entry and capture predict"
    return freeman_tukey("new catches", meaning, pooling @ caught, rng.poisson(expected), expected)


def contrast(
    count: np.ndarray, total: np.ndarray, expected_count: np.ndarray, expected_total: np.ndarray
) -> np.ndarray:
    """How far the gap between two shares, shape (draws, 2), lies from the gap expected.

    It is on the scale of χ² with one degree of freedom, and zero if either share is of nothing.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = count / total - expected_count / expected_total
        return np.nan_to_num(4 * (excess[:, 0] - excess[:, 1]) ** 2 / (1 / total).sum(axis=1))
