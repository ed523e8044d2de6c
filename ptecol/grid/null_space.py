"""The directions in which a model can move without changing what the data see.

The directions open to the model are read off the draws, so that words, formulas, trees and a
user's own variables need no rules of their own.
"""

from collections.abc import Mapping

import numpy as np

# Beyond these sizes the search would take longer than the fit, and is not made.
MAX_DIRECTIONS, MAX_VALUES, MAX_WORK = 400, 5_000, 20_000_000
STEP = 1e-4

Arrays = dict[str, np.ndarray]


def probes(links: Mapping[str, np.ndarray], work: int) -> Arrays | None:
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


def moving_unseen(seen: np.ndarray, reported: Arrays, *, flat: float, least: float) -> Arrays:
    """Which values have a slope above `least` where that of `seen` is below `flat`.

    Each array has a row for each of the `probes`.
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
