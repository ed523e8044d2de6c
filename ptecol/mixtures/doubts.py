"""A mixture's own reasons not to trust a fit. Each is a finding, or None."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

# Between two chains' probabilities that an animal is in a component.
MAX_GAP = 0.25
# A superpopulation that often takes up this share of its pool is held down by it.
FULL = 0.9
# Two components trade places if their order is reversed in this share of the draws, and putting
# each draw in order leaves this share of their scatter. Two that are merely alike keep over 0.8.
REVERSED, SCATTER_LEFT = 0.05, 0.5


def unsettled_labels(membership: np.ndarray, freq: np.ndarray, prefix: str) -> str | None:
    """`membership` is chains × histories × components."""
    gaps = np.ptp(membership, axis=0).max(axis=1)
    if not (gaps > MAX_GAP).any():
        return None
    return (
        f"The chains disagree about the {prefix}membership of {freq[gaps > MAX_GAP].sum():,} of "
        f"the animals: their probabilities differ by up to {gaps.max():.2f}. Results by component "
        "cannot be trusted. Fit again with more draws, or with fewer components."
    )


def traded_places(name: str, levels: np.ndarray, labels: Sequence[Any]) -> str | None:
    """`levels` are a rate's means over time, draws × components.

    Every chain may trade them as often as the others, and so R-hat need not show it.
    """
    for k, j in itertools.combinations(range(len(labels)), 2):
        pair = levels[:, [k, j]]
        share = min((pair[:, 0] < pair[:, 1]).mean(), (pair[:, 0] > pair[:, 1]).mean())
        if share >= REVERSED and _scatter(np.sort(pair)) < SCATTER_LEFT * _scatter(pair):
            return (
                f"Components {labels[k]} and {labels[j]} differ in {name}, but trade places in "
                f"{share:.0%} of the draws, so the results for each are a blend of both. Totals do "
                "not suffer. Use no more components than the data need, and give priors that tell "
                f"them apart, such as custom_steps.OrderedTruncatedBeta on {name}."
            )
    return None


def _scatter(draws: np.ndarray) -> float:
    return float(abs(draws - np.median(draws, axis=0)).mean())


def crowded_pool(posterior: xr.Dataset, prefix: str, pool: int | None) -> str | None:
    size = posterior.get(prefix + "superpopulation")
    if not pool or size is None or (size > FULL * pool).mean() <= 0.005:
        return None
    return (
        f"The {size.name} comes close to its pool of {pool:,}, which then holds it down. Fit again "
        "with a larger pool=."
    )
