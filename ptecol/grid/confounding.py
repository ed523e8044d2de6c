"""Find the values that no amount of such data could separate.

The data speak of the parameters only through a few quantities: the expected first captures, and
the chances of being caught next time and of never being caught again. Whatever moves in the null
space of their Jacobian is confounded. The directions open to the model are read off the draws, so
that words, formulas, trees and a user's own variables need no rules of their own.
"""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from ptecol.core.fits import as_one_chain
from ptecol.data.surveys import Schedule
from ptecol.grid.draws import Rates, by_stay
from ptecol.grid.growth import GROWTH, growth_of
from ptecol.parameters.parameter import Parameter

# Beyond these sizes the search would take longer than the fit, and is not made.
MAX_DIRECTIONS, MAX_VALUES, MAX_WORK = 400, 5_000, 20_000_000
STEP = 1e-4
Arrays = dict[str, np.ndarray]


def find_confounded(
    kind: Callable[[Arrays], Rates],
    parameters: Mapping[str, Parameter],
    posterior: xr.Dataset,
    schedule: Schedule,
    released: np.ndarray,
) -> dict[str, np.ndarray]:
    """Flags for each value of survival and capture, and of entry and size where modelled.

    `released` tells, by stratum and occasion, whether any newly marked animal was let go.
    """
    if max(parameter.index.max(initial=0) for parameter in parameters.values()) > MAX_VALUES:
        return {}
    draws = as_one_chain(posterior, MAX_DIRECTIONS + 2)
    # Scales on which the usual models are linear. Entry and intensity count as their product.
    probabilities = kind({}).probabilities
    links = {x: logit(parameters[x].values(draws).clip(1e-12, 1 - 1e-12)) for x in probabilities}
    if "entry" in parameters:
        entry, intensity = parameters["entry"], parameters["intensity"]
        entrants = entry.spread(entry.values(draws)) * intensity.spread(intensity.values(draws))
        links["entrants"] = _log(entrants).reshape(len(entrants), -1)
    size = max(max(p.index.size for p in parameters.values()), schedule.n_periods**2)
    if (moved := perturbations(links, size)) is None:
        return {}
    arrays = {name: parameters[name].spread(expit(moved[name])) for name in probabilities}
    if "entry" in parameters:
        arrays["entry"] = np.exp(moved["entrants"]).reshape(-1, *entry.index.shape)
        arrays["intensity"] = np.ones_like(arrays["entry"][..., :1])
    rates = kind(arrays)
    seen = np.hstack([_identified_quantities(rates, released), _log(rates.also_seen(schedule))])
    reported = {name: moved[name] for name in probabilities}
    if "entry" in parameters:
        reported |= _sizes(rates, schedule)
    return unidentified(seen, reported, flat=1e-6, least=1e-4)


def confounded_ends(
    parameters: Mapping[str, Parameter], schedule: Schedule
) -> dict[str, np.ndarray]:
    """The known result of `find_confounded` if every rate is free by time, for large surveys."""
    survival, capture = parameters["survival"].index, parameters["capture"].index
    first, last = np.flatnonzero((capture >= 0).any(axis=(0, 1)))[[0, -1]]
    ends = [first, last] if "entry" in parameters else [last]
    flags = {
        "survival": np.isin(np.arange(survival.max() + 1), survival[..., last - 1 :]),
        "capture": np.isin(np.arange(capture.max() + 1), capture[..., ends]),
    }
    if "entry" in parameters:
        periods = np.arange(schedule.n_periods)
        flags["abundance"] = (periods <= first) | (periods >= last)
        flags |= dict.fromkeys(GROWTH, flags["abundance"][:-1] | flags["abundance"][1:])
        flags["superpopulation"] = np.ones(1, bool)
        flags |= {name: np.ones(len(periods), bool) for name in ("entry", "exit", "stay")}
    return flags


def perturbations(links: Mapping[str, np.ndarray], work: int) -> Arrays | None:
    """From draws, as (draws, values), to a step up and then a step down in each direction.

    `work` is the size of what one point gives. Where there would be too much, it is None.
    """
    edges = np.cumsum([0, *(values.shape[1] for values in links.values())])
    # Not scipy.linalg.block_diag, which imports JAX wherever ArviZ has found it.
    margins = zip(edges[:-1], edges[-1] - edges[1:], strict=True)
    blocks = zip(map(_directions, links.values()), margins, strict=True)
    basis = np.vstack([np.pad(block, ((0, 0), margin)) for block, margin in blocks])
    draws = len(next(iter(links.values())))
    if not 0 < len(basis) < draws - 1 or len(basis) * work > MAX_WORK:
        return None
    centre = np.concatenate([values.mean(axis=0) for values in links.values()])
    points = centre + STEP * np.vstack([basis, -basis])
    return dict(zip(links, np.split(points, edges[1:-1], axis=1), strict=True))


def unidentified(seen: np.ndarray, reported: Arrays, *, flat: float, least: float) -> Arrays:
    """Which values have a slope above `least` where that of `seen` is below `flat`.

    Each array has a row for each of the `perturbations`.
    """
    _, singular, directions = np.linalg.svd(np.linalg.qr(_slopes(seen).T, mode="r"))
    invisible = directions[(singular > flat).sum() :]
    return {
        name: np.linalg.norm(invisible @ _slopes(values), axis=0) > least
        for name, values in reported.items()
    }


def _directions(values: np.ndarray) -> np.ndarray:
    """An orthonormal basis, in rows, of the directions in which the draws vary."""
    _, singular, directions = np.linalg.svd(values - values[0], full_matrices=False)
    return directions[singular > 1e-7]


def _slopes(values: np.ndarray) -> np.ndarray:
    up, down = np.split(values, 2)
    return (up - down) / (2 * STEP)


def _identified_quantities(rates: Rates, released: np.ndarray) -> np.ndarray:
    seen = [rates.after_release(released)]
    if "entry" in rates.arrays:
        seen.append(rates.first_capture.reshape(len(rates), -1))
    return _log(np.hstack(seen))


def _sizes(rates: Rates, schedule: Schedule) -> dict[str, np.ndarray]:
    grid = rates.expected_grid(schedule)
    total = grid.sum(axis=(1, 2))[:, None]
    present = grid.sum(axis=2).cumsum(axis=1) - grid.sum(axis=1).cumsum(axis=1)
    growth = growth_of(rates, schedule)
    return {name: np.nan_to_num(values / (1 + values)) for name, values in growth.items()} | {
        "superpopulation": _log(total),
        "abundance": present[:, :-1] / total[0],
        "entry": grid.sum(axis=2)[:, :-1] / total,
        "exit": grid.sum(axis=1)[:, 1:] / total,
        "stay": by_stay(grid)[:, 1:] / total,
    }


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-200))
