"""Lay out the `Lattice` of the counted animals: its coordinates, terms and directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from custom_steps.samplers.latent_grid.conjugacy import TOLERANCE
from custom_steps.samplers.latent_grid.moves.state import (
    ENTERING,
    LEAVING,
    PASSING,
    RELIABLE,
    STAYING,
    Lattice,
)
from custom_steps.samplers.latent_grid.terms import GridTerms

# A direction: how often to try it, then the cells that gain an animal, and those that lose one.
Cell = tuple[int, int]
Direction = tuple[int, Sequence[Cell], Sequence[Cell]]
DISTANCES = {1: 6, 2: 3, 3: 2, 4: 1, 6: 1, 9: 1, 14: 1, 22: 1, 35: 1, 55: 1}


def build_lattice(
    terms: GridTerms, powers: Any, splits: np.ndarray, probes: Sequence[np.ndarray], smooth: bool
) -> Lattice:
    """`powers` is rates by atoms, and `probes` are log-rates at scattered points."""
    slices, detections = terms.slices, len(terms.detected)
    grids = _counted_grids(terms)
    counts = np.flatnonzero(terms.is_count & (terms.detected > 0))
    by_class = powers[slices.cell].T + powers[terms.cells + detections :].T @ terms.at_risk
    totals = sparse.csr_array(
        (np.ones(splits[-1]), np.arange(splits[-1]), splits), (len(splits) - 1, powers.shape[1])
    )
    shared = sparse.vstack([by_class, totals @ by_class, *[terms.at_risk[counts]] * 2], "csc")
    sizes = [powers.shape[1], len(splits) - 1, len(counts), len(counts)]
    sign = np.repeat([1.0, -1, 1, -1], sizes)
    logs = np.array([probe[slices.cell] for probe in probes])
    plus, minus, of_classes = _margins(grids, len(slices))
    reading = _selection(plus, len(slices)) - _selection(minus, len(slices))
    markov = smooth and _is_markov(
        grids, sparse.vstack([shared, terms.at_risk]), logs, reading, of_classes
    )
    if markov:
        own = _present(grids)
    else:
        plus = grids[grids >= 0]
        minus, reading = np.full_like(plus, -1), _selection(plus, len(slices))
        of_classes, own = reading.T, sparse.csr_array((0, len(plus)))
    every_term = sparse.vstack([sparse.eye_array(len(plus)), shared @ reading, own], "csr")
    size = grids.shape[1]
    listed = _margin_directions(size) if markov else _cell_directions(size)
    moves, often = _in_classes(listed, grids, np.asarray((logs > -np.inf).any(axis=0)))
    changes = (every_term @ (of_classes @ moves)).tocsc()
    changes.eliminate_zeros()
    changes.sort_indices()
    return Lattice(
        sign=np.r_[-np.ones(len(plus)), sign, np.ones(own.shape[0])],
        plus=plus,
        minus=minus,
        counts=counts,
        starts=changes.indptr.astype(np.int64),
        term=changes.indices.astype(np.int64),
        change=changes.data.astype(float),
        menu=np.repeat(np.arange(len(often)), often),
        markov=bool(markov),
        grids=grids,
        # The margins' list of directions opens with these.
        splitting=np.arange(len(grids))[:, None] * len(listed) + np.arange(size) - 1,
    )


def _counted_grids(terms: GridTerms) -> np.ndarray:
    """For each open slice that is counted, the class of each cell on or above the diagonal."""
    slices, found = terms.slices, []
    chosen = np.flatnonzero(terms.counted & slices.open[slices.starts[:-1]])
    size = terms.expected.type.shape[-1] if len(chosen) else 2
    for s in chosen:
        classes = np.arange(slices.starts[s], slices.starts[s + 1])
        grid = np.full(size * size, -1)
        grid[slices.cell[classes] % size**2] = classes
        found.append(np.where(np.triu(np.ones(size, bool)), grid.reshape(size, size), -1))
    return np.array(found, np.int64).reshape(-1, size, size)


def _selection(classes: np.ndarray, total: int) -> Any:
    """Classes by coordinates, with a 1 for each coordinate's class, if it has one."""
    (columns,) = np.nonzero(classes >= 0)
    entries = (np.ones(len(columns)), (classes[columns], columns))
    return sparse.csc_array(entries, (total, len(classes)))


def _margins(grids: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """The classes that give each margin its slope, and the margins as sums of classes."""
    count, size, _ = grids.shape
    place = np.arange(count * 4 * size).reshape(count, 4, size)
    plus, minus, t = np.full(place.shape, -1), np.full(place.shape, -1), np.arange(size)
    plus[:, ENTERING, :-1], plus[:, PASSING] = grids[:, t[:-1], t[1:]], grids[:, t, t]
    plus[:, STAYING, 1:-1], minus[:, STAYING, 1:-1] = (
        grids[:, t[:-2], t[2:]],
        plus[:, ENTERING, :-2],
    )
    g, i, j = np.nonzero(grids >= 0)
    cell, staying = np.nonzero((i[:, None] < t) & (t < j[:, None]))
    passing, available = np.flatnonzero(i == j), np.flatnonzero(i < j)
    rows = [
        place[g, PASSING, i][passing],
        place[g, ENTERING, i][available],
        place[g, LEAVING, j][available],
        place[g[cell], STAYING, staying],
    ]
    columns = grids[g, i, j][np.r_[passing, available, available, cell]]
    sums = sparse.csr_array(
        (np.ones(len(columns)), (np.concatenate(rows), columns)), (place.size, classes)
    )
    return plus.ravel(), minus.ravel(), sums


def _is_markov(grids: np.ndarray, terms: Any, logs: np.ndarray, reading: Any, sums: Any) -> bool:
    """Whether the margins say all that the terms and the log-rates say of the cells."""
    available = grids[:, np.triu(np.ones(grids.shape[1], bool), 1)].ravel()
    if len(grids) == 0 or (available < 0).any() or not (logs[:, available] > RELIABLE).all():
        return False
    rebuilt = (reading @ sums).tocsc()[:, available]
    errors = np.nan_to_num(logs, neginf=0.0) @ rebuilt - logs[:, available]
    mismatch = terms @ rebuilt - terms.tocsc()[:, available]
    return bool(abs(errors).max() < TOLERANCE**1.5 and abs(mismatch).sum() == 0)


def _present(grids: np.ndarray) -> Any:
    """The animals present as each interval opens, from those that stay and those that leave."""
    kinds = np.isin(np.arange(4), (STAYING, LEAVING))[None].astype(float)
    one = sparse.kron(kinds, sparse.eye_array(grids.shape[1]))
    return sparse.kron(sparse.eye_array(len(grids)), one, format="csr")


def _margin_directions(size: int) -> list[Direction]:
    last = size - 1
    listed: list[Direction] = [(16, [(0, t), (t, last)], [(0, last)]) for t in range(1, last)]
    listed += [(2, [(i, i)], []) for i in range(size)]
    listed += [(1, [cell], []) for t in range(1, size) for cell in ((0, t), (t - 1, last))]
    for gap, often in DISTANCES.items():
        for i in range(size - gap):
            j = i + gap
            listed.append((max(often // 2, 1), [(i, j)], []))
            if j < last:
                listed.append((often, [(i, last)], [(j, last)]))
            if i > 0:
                listed.append((often, [(0, i)], [(0, j)]))
            if i > 0 and j < last:
                listed.append((max(often // 2, 1), [(0, i), (j, last)], [(0, last)]))
    return listed


def _cell_directions(size: int) -> list[Direction]:
    """All the shortest moves, and a fixed sample of the longer ones."""
    rng = np.random.default_rng(0)
    listed: list[Direction] = []
    for i, j in zip(*(index.tolist() for index in np.triu_indices(size)), strict=True):
        listed += [(2, [(i, j)], []), (2, [(i, j)], [(i + 1, j)]), (2, [(i, j)], [(i, j + 1)])]
        for a, b, c, d in np.exp(rng.uniform(0, np.log(size / 2 + 1), (3, 4))).astype(int).tolist():
            listed += [(1, [(i, j)], [(i + a + 1, j)]), (1, [(i, j)], [(i, j + b + 1)])]
            listed.append((1, [(i, j), (i + c, j + d)], [(i, j + d), (i + c, j)]))
        for t in rng.permutation(np.arange(i + 1, j))[:6].tolist():
            listed.append((1, [(i, t), (t, j)], [(i, j)]))
    return listed


def _in_classes(
    listed: Sequence[Direction], grids: np.ndarray, possible: np.ndarray
) -> tuple[Any, np.ndarray]:
    """Classes by directions, for every grid; and how often to try each, if it is possible."""
    entries = [
        (n, *cell, change)
        for n, (_, gain, lose) in enumerate(listed)
        for change, cells in ((1, gain), (-1, lose))
        for cell in cells
    ]
    direction, i, j, change = np.array(entries).T
    padded = np.pad(grids, ((0, 0), (0, 1), (0, 1)), constant_values=-1)
    classes = padded[:, np.minimum(i, grids.shape[1]), np.minimum(j, grids.shape[1])].ravel()
    direction = (np.arange(len(grids))[:, None] * len(listed) + direction).ravel()
    often = np.tile([each[0] for each in listed], len(grids))
    often[direction[(classes < 0) | ~possible[classes]]] = 0
    kept = often[direction] > 0
    values = np.tile(change, len(grids))[kept].astype(float)
    shape = (len(possible), len(often))
    return sparse.csc_array((values, (classes[kept], direction[kept])), shape), often
