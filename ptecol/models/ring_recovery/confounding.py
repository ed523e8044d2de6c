"""Find the rates that no amount of such recoveries could separate.

The method is that of `ptecol.grid.confounding`: a value is confounded if it moves in a direction
that the model allows, and in which the chance of no fate changes.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.special import expit, logit, softmax

from ptecol.draws import as_one_chain
from ptecol.models.ring_recovery.draws import Draws
from ptecol.parameters.parameter import Parameter

# Beyond these sizes the search would take longer than the fit, and is not made.
MAX_DIRECTIONS, MAX_VALUES, MAX_WORK = 400, 5_000, 20_000_000
STEP = 1e-4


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
    basis = block_diag(*(_directions(values) for values in links.values()))
    if not 0 < len(basis) < some.sizes["draw"] - 1 or len(basis) * fates.size > MAX_WORK:
        return {}
    centre = np.concatenate([values.mean(axis=0) for values in links.values()])
    points = centre + STEP * np.vstack([basis, -basis])
    edges = np.cumsum([values.shape[1] for values in links.values()])[:-1]
    moved = dict(zip(links, np.split(points, edges, axis=1), strict=True))
    draws = Draws.of(parameters, {name: _unlink(name, values) for name, values in moved.items()})
    seen = draws.chances(fates)[:, fates.any(axis=2)].reshape(len(points), -1)
    jacobian = _slopes(np.log(np.maximum(seen, 1e-200)))
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian.T, mode="r"))
    invisible = directions[(singular > 1e-7).sum() :]
    reported = {name: moved[name] for name in ("survival", "recovery")}
    reported |= {
        name: np.log(draws.life_expectancy(a))[:, None] for name, a in expectancies.items()
    }
    # Old adults' shares are all but invisible, and drag the rates by a hair. That is no finding.
    return {
        name: np.linalg.norm(invisible @ _slopes(values), axis=0) > 1e-3
        for name, values in reported.items()
    }


def _link(name: str, values: np.ndarray) -> np.ndarray:
    if name == "adult_age":
        logs = np.log(np.maximum(values, 1e-200))
        return logs - logs.mean(axis=1, keepdims=True)
    return logit(values.clip(1e-12, 1 - 1e-12))


def _unlink(name: str, values: np.ndarray) -> np.ndarray:
    return softmax(values, axis=1) if name == "adult_age" else expit(values)


def _directions(values: np.ndarray) -> np.ndarray:
    """An orthonormal basis, in rows, of the directions in which the draws vary."""
    _, singular, directions = np.linalg.svd(values - values[0], full_matrices=False)
    return directions[singular > 1e-7]


def _slopes(values: np.ndarray) -> np.ndarray:
    """Central differences, from the rows for +STEP and then −STEP in each direction."""
    up, down = np.split(values, 2)
    return (up - down) / (2 * STEP)
