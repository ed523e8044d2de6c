"""What a calibration needs, and the priors and the design that most of them share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from scipy import special, stats

RATES = {"survival": pm.Beta.dist(6, 3), "capture": pm.Beta.dist(4, 5)}
SIZE = {"intensity": pm.Gamma.dist(20, 0.2)}
DESIGN: dict[str, Any] = {"times": [0, 1, 3, 3.5], "secondaries": [2, 1, 2, 1]}


@dataclass(frozen=True)
class Case:
    """`simulate` draws from the priors of `factory`, with code that shares none of its own.

    `keywords` are for `ptecol.calibrate`.
    """

    factory: Callable[..., pm.Model]
    simulate: Callable[..., Any]
    route: str
    keywords: dict[str, Any] = field(default_factory=dict)


def rates(rng: np.random.Generator) -> dict[str, Any]:
    return {"survival": rng.beta(6, 3), "capture": rng.beta(4, 5), "random_seed": rng}


def population(rng: np.random.Generator) -> dict[str, Any]:
    return {"intensity": rng.gamma(20, 5), "entry": entry(rng), **rates(rng)}


def entry(rng: np.random.Generator) -> np.ndarray:
    """The default prior, on the times of `DESIGN`."""
    first, lengths = rng.random(), np.diff(DESIGN["times"])
    later = log_dirichlet(0.03 + rng.lognormal(0, 1.5) * lengths / lengths.mean(), rng)
    return np.append(first, (1 - first) * np.exp(later))


def log_dirichlet(shapes: Any, rng: np.random.Generator) -> np.ndarray:
    """Under small shapes the shares themselves underflow."""
    logs = stats.loggamma.rvs(np.maximum(shapes, 1e-12), random_state=rng)
    return special.log_softmax(logs, axis=-1)
