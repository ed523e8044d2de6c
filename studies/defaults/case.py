"""A family's hostile truths, and the patterns of entry that they are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Case:
    """Fixed truths, each of which the factory's defaults must cover.

    Attributes
    ----------
    scenarios : dict
        Simulators by description, as `ptecol.study` takes them.
    quantities : dict
        The variable behind each column of the table, where it is not the column's own name.
    unbiased : tuple
        The scenarios in which the size must not lean, beyond Monte Carlo error.
    sampling : dict
        Keywords of `fit`. The chains may be shorter than the default.
    """

    factory: Callable[..., Any]
    scenarios: Mapping[str, Callable[..., Any]]
    replicates: int = 100
    quantities: Mapping[str, str] = field(default_factory=dict)
    unbiased: tuple[str, ...] = ()
    sampling: Mapping[str, Any] = field(
        default_factory=lambda: {"chains": 2, "tune": 250, "draws": 250}
    )


def standing(occasions: int, first: float = 0.8) -> np.ndarray:
    """Most animals are there at the start, and the others come evenly."""
    return np.append(first, np.full(occasions - 1, (1 - first) / (occasions - 1)))


def even(occasions: int) -> np.ndarray:
    return np.full(occasions, 1 / occasions)


def pulse(occasions: int) -> np.ndarray:
    """One wave of arrivals, a third of the way through and about a fifth of the survey long."""
    weights = np.exp(-0.5 * ((np.arange(occasions) - occasions / 3) / (occasions / 20)) ** 2)
    return weights / weights.sum()


def bursts(occasions: int) -> np.ndarray:
    """Nine animals in ten arrive in one of three single intervals."""
    shares = np.full(occasions, 0.1 / occasions)
    shares[[occasions // 6, occasions // 2, 3 * occasions // 4]] += 0.3
    return shares


PATTERNS = {"Standing": standing, "Even": even, "Pulse": pulse, "Bursts": bursts}


def open_populations(
    simulator: Callable[..., Any], *designs: tuple[str, Any, int, float, Any], **keywords: Any
) -> dict[str, Callable[..., Any]]:
    """Each design is a pattern of entry, the size, the occasions, survival and capture."""
    return {
        f"{pattern}: {np.sum(size):,}; {occasions}; {survival}; {capture}": partial(
            simulator,
            size,
            occasions,
            entry=PATTERNS[pattern](occasions),
            survival=survival,
            capture=capture,
            **keywords,
        )
        for pattern, size, occasions, survival, capture in designs
    }
