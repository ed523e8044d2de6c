"""Find the rates that no amount of such recoveries could separate.

A value is confounded if it moves in a direction that the model allows, and in which the chance of
no fate changes.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import expit, logit, softmax

from ptecol.core.draws import as_one_chain
from ptecol.grid.confounding import MAX_DIRECTIONS, MAX_VALUES, perturbations, unidentified
from ptecol.models.ring_recovery.draws import Draws
from ptecol.parameters.parameter import Parameter


def find_confounded(
    parameters: Mapping[str, Parameter],
    posterior: xr.Dataset,
    fates: np.ndarray,
    expectancies: Mapping[str, int],
) -> dict[str, np.ndarray]:
    """Flags for each value of survival and recovery, and for life expectancy at some ages."""
    if max(parameter.index.max() for parameter in parameters.values()) > MAX_VALUES:
        return {}
    some = as_one_chain(posterior, MAX_DIRECTIONS + 2)
    links = {name: _link(name, parameter.values(some)) for name, parameter in parameters.items()}
    if (moved := perturbations(links, fates.size)) is None:
        return {}
    draws = Draws.of(parameters, {name: _unlink(name, values) for name, values in moved.items()})
    seen = draws.chances(fates)[:, fates.any(axis=2)]
    seen = np.log(np.maximum(seen.reshape(len(seen), -1), 1e-200))
    reported = {name: moved[name] for name in ("survival", "recovery")}
    reported |= {
        name: np.log(draws.life_expectancy(a))[:, None] for name, a in expectancies.items()
    }
    # Old adults' shares are all but invisible, and drag the rates by a hair. That is no finding.
    return unidentified(seen, reported, flat=1e-7, least=1e-3)


def _link(name: str, values: np.ndarray) -> np.ndarray:
    if name == "adult_age":
        logs = np.log(np.maximum(values, 1e-200))
        return logs - logs.mean(axis=1, keepdims=True)
    return logit(values.clip(1e-12, 1 - 1e-12))


def _unlink(name: str, values: np.ndarray) -> np.ndarray:
    return softmax(values, axis=1) if name == "adult_age" else expit(values)
