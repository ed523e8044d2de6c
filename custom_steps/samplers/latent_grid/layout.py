"""The model as the compiled moves see it: one C function, and the arrays of `GridConstants`."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.sparse import sparray

from custom_steps.backend.linking import CFunction
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.latent_grid.state import (
    ALL_DETECTION,
    ENTERING,
    FACTORS,
    LEAVING,
    LOG_ZERO,
    PASSING,
    RELIABLE,
    SIMPLEX,
    STAYING,
    Classes,
    Factors,
    FreeParameters,
    Lattice,
)
from custom_steps.samplers.latent_grid.terms import (
    TOLERANCE,
    Conjugate,
    Conjugates,
    GridTerms,
    nonsmooth_rates,
)

_SOURCE = """
def callback(position, result, data):
    try:
        (values,) = graph(carray(position, ({size},)), *DATA)
    except Exception:
        result[{length} - 2], result[{length} - 1] = inf, -inf
        return
    for k in range({length}):
        result[k] = values[k]
"""
LEAST_SHAPE = 1e-3
# Of each ridge move, in a sweep.
RIDGE_REPEATS = 5
# A direction: how often to try it, then the cells that gain an animal, and those that lose one.
Direction = tuple[int, Sequence[tuple[int, int]], Sequence[tuple[int, int]]]
DISTANCES = {1: 6, 2: 3, 3: 2, 4: 1, 6: 1, 9: 1, 14: 1, 22: 1, 35: 1, 55: 1}


class GridCallback(CFunction):
    """From a position to `GridChain.model`.

    Attributes
    ----------
    length : int
        Of its output.
    prior_rates : ndarray
        Of the Gamma priors that stand in for the intensities' own.
    in_other_terms : bool
        Whether the other terms of the density depend on the animals.
    """

    def __init__(
        self, terms: GridTerms, flat: FlatModel, conjugates: Conjugates, moved: Variables
    ) -> None:
        stand_ins = {x.variable: _nearest_gamma(flat, x.variable) for x in conjugates.intensities}
        self.prior_rates = np.concatenate([np.empty(0), *(b for _, b in stand_ins.values())])
        known = [terms.grid, *terms.observed, *(each.variable for each in conjugates.splits)]
        others = flat.sum_changed_by(moved, known)
        self.in_other_terms = flat.value_of(terms.grid) in set(ancestors([others]))
        for variable, (shape, rate) in stand_ins.items():
            value = flat.value_of(variable).ravel()
            others -= ((shape - 1) * pt.log(value) - rate * value).sum()
        weights = [_prior_weights(flat, each) for each in conjugates.splits]
        rates, *weights = flat.in_values([terms.rates, *weights])
        # With the factors constant, PyTensor works the whole tree out once, as it compiles.
        neutral = {}
        for each in conjugates.members:
            value, held = flat.value_of(each.variable), each.value(each.neutral())
            held = pt.constant(held.reshape(flat.places[each.variable].shape), dtype=value.dtype)
            neutral[value] = value.type.filter_variable(held)
        rates = clone_replace(rates, neutral)
        cells = terms.slices.cell[terms.slices.open]
        totals = pt.zeros(len(self.prior_rates) + 1)
        if len(cells):
            totals = totals[conjugates.intensity_of[cells]].inc(rates[cells])
        valid = pt.all((rates >= 0) & (rates < np.inf))
        totals, others = pt.where(valid, totals, np.inf), pt.where(valid, others, -np.inf)
        logs = pt.where(pt.eq(rates, 0), LOG_ZERO, pt.log(rates))
        parts = [logs, *weights, *(shape for shape, _ in stand_ins.values()), totals, others[None]]
        self._graph, self._size = flat.compile_graph([pt.concatenate(parts)]), len(flat.start)
        self.length = int(sum(conjugates.powers.shape)) + len(self.prior_rates) + 2

    def __call__(self, position: np.ndarray) -> np.ndarray:
        result = np.empty(self.length)
        self.call(position, result)
        return result

    def source(self) -> tuple[str, dict[str, object]]:
        return _SOURCE.format(size=self._size, length=self.length), {}


def _prior_weights(flat: FlatModel, split: Conjugate) -> TensorVariable:
    """The prior's parameters, one for each factor."""
    shape = flat.places[split.variable].shape
    parameters = [pt.broadcast_to(x, shape).astype("float64") for x in dist_params(split.variable)]
    return (parameters[0] if split.form == SIMPLEX else pt.stack(parameters, axis=-1)).ravel()


def _nearest_gamma(flat: FlatModel, variable: TensorVariable) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate that best match each element's prior. A Gamma matches itself.

    The closer the match, the less often the other terms have to refuse a draw.
    """
    place = flat.places[variable]
    logs = np.linspace(-7, 28, 7000)
    values = np.exp(logs)
    grid = np.broadcast_to(values.reshape(-1, *(1,) * place.ndim), (len(logs), *place.shape))
    graph = flat.in_values([pm.logp(variable, grid, warn_rvs=False)])
    with np.errstate(all="ignore"):
        densities = flat.compile(graph, mode=INTERPRETED)(flat.start)[0].reshape(len(logs), -1)
    matches = []
    for density in np.nan_to_num(densities.T + logs, nan=-np.inf, neginf=-np.inf):
        near = np.isfinite(density) & (density > density.max() - 8)
        columns = [np.ones(near.sum()), logs[near], -values[near] / values[near].max(initial=1)]
        weights = np.exp((density[near] - density.max()) / 4)
        fitted = np.linalg.lstsq((np.stack(columns) * weights).T, density[near] * weights)[0]
        rate = fitted[2] / values[near].max(initial=1)
        matches.append((max(fitted[1], LEAST_SHAPE), max(rate, 0.0)))
    shape, rate = np.array(matches).T
    return shape, rate


def _integers(values: ArrayLike) -> np.ndarray:
    return np.array(values, np.int64, order="C")


def lay_out_classes(terms: GridTerms) -> Classes:
    slices, runs = terms.slices, [each.at_risk for each in terms.detections]
    offsets = np.cumsum([0, *(len(each.detected) for each in terms.detections)])[:-1, None]
    shape = (len(runs), len(slices))
    return Classes(
        cell=_integers(slices.cell),
        joins=_integers(slices.joins),
        starts=_integers(slices.starts),
        open=_integers(slices.open[slices.starts[:-1]]),
        counted=_integers(terms.counted),
        first=_integers(np.reshape([run.first for run in runs], shape) + offsets),
        stop=_integers(np.reshape([run.stop for run in runs], shape) + offsets),
        detected=_integers(terms.detected),
        is_count=_integers(terms.is_count),
        cells=terms.cells,
    )


def lay_out_factors(
    terms: GridTerms, flat: FlatModel, conjugates: Conjugates, prior_rates: np.ndarray
) -> Factors:
    members, splits, powers = conjugates.members, conjugates.splits, conjugates.powers
    counts = [each.shape[0] for each in splits]
    places = (
        np.repeat(flat.places[each.variable].ravel(), 1 if each.form == SIMPLEX else each.shape[1])
        for each in members
    )
    previous = sparse.eye_array(powers.shape[0], k=-1, format="csr") @ powers
    follows = np.diff((powers - previous).indptr) < np.diff(powers.indptr)
    follows[terms.cells :] = False
    runs = powers - sparse.diags_array(follows.astype(float), format="csr") @ previous
    return Factors(
        follows=_integers(follows),
        starts=_integers(runs.indptr),
        factor=_integers(runs.indices),
        power=runs.data.astype(float),
        neutral=np.log(np.concatenate([[], *(each.neutral().ravel() for each in members)])),
        place=_integers(np.concatenate([[], *places])),
        splits=_integers(np.r_[0, np.repeat([each.shape[1] for each in splits], counts).cumsum()]),
        form=_integers(np.repeat([each.form for each in splits], counts)),
        prior_rate=prior_rates,
    )


def lay_out_parameters(
    terms: GridTerms,
    flat: FlatModel,
    conjugates: Conjugates,
    free: Variables,
    factors: Factors,
    lattice: Lattice,
) -> FreeParameters:
    """The ridges that turnover and ridge moves follow are those of counts alone."""
    in_priors = flat.sources([x for each in conjugates.splits for x in dist_params(each.variable)])
    in_detection, in_expected = flat.sources(terms.probabilities), flat.sources([terms.expected])
    direct = [rv for rv in free if rv not in in_priors]
    hyper = [rv for rv in free if rv in in_priors and rv not in [*in_detection, *in_expected]]
    ordered = flat.places_of(hyper + [rv for rv in free if rv not in hyper])
    counts_alone = terms.slices.open.all() and terms.counted.all() and terms.is_count.all()
    turnover: list[int] = []
    if counts_alone and lattice.markov and lattice.grids.shape[1] > 2:
        in_cells_alone = [rv for rv in direct if rv in in_expected and rv not in in_detection]
        turnover = flat.places_of(in_cells_alone + hyper).tolist()
        turnover += [FACTORS] if _shares_exit(terms, conjugates.powers, lattice) else []
    detecting: list[int] = []
    groups = np.zeros((0, len(factors.place)))
    exposed = (terms.at_risk @ conjugates.intensity_powers[terms.slices.cell]).toarray().T > 0
    if counts_alone and len(factors.prior_rate):
        detecting = flat.places_of([rv for rv in direct if rv in in_detection]).tolist()
        groups = _ridge_masks(conjugates.powers, terms.cells, factors, exposed)
    weights = exposed * (terms.detected + 0.1)
    shifts = detecting + [ALL_DETECTION] * RIDGE_REPEATS
    if len(detecting) < 2:
        shifts = detecting * RIDGE_REPEATS
    groups = np.tile(groups, (RIDGE_REPEATS, 1))
    return FreeParameters(
        free=_integers(ordered),
        hyper=len(flat.places_of(hyper)),
        turnover=_integers(turnover),
        ridge_moves=_integers(shifts + [FACTORS] * len(groups)),
        ridge_factors=_integers(np.vstack([np.zeros((len(shifts), len(factors.place))), groups])),
        in_detection=_integers(np.isin(ordered, detecting)),
        ridge_weights=np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True).clip(1e-9)),
    )


def _shares_exit(terms: GridTerms, powers: sparray, lattice: Lattice) -> bool:
    """Whether some factor decides exit in more than one interval, as constant survival does."""
    plus, minus = (
        terms.slices.cell[x.reshape(len(lattice.grids), 4, -1)[:, STAYING, 1:-1].ravel()]
        for x in (lattice.plus, lattice.minus)
    )
    return bool((((powers[plus] - powers[minus]) > 0).sum(axis=0) > len(lattice.grids)).any())


def _ridge_masks(powers: sparray, cells: int, factors: Factors, exposed: np.ndarray) -> np.ndarray:
    """Each set of intensities with the Beta variables of its detection, as a mask of factors."""
    first, in_cells = factors.splits[:-1], powers[:cells].sum(axis=0) > 0
    able = (np.diff(factors.splits) == 2) & ~in_cells[first] & ~in_cells[factors.splits[1:] - 1]
    detecting = powers[cells : cells + exposed.shape[1]][:, first].toarray()
    concerns = (exposed @ detecting > 0).T & able[:, None]
    kinds = np.unique(concerns[concerns.any(axis=1)], axis=0)
    masks = np.zeros((len(kinds), len(factors.place)))
    masks[:, first] = (concerns[None] == kinds[:, None]).all(axis=2)
    masks[:, factors.splits[-1] :] = kinds
    return masks


def lay_out_lattice(
    terms: GridTerms, powers: sparray, splits: np.ndarray, probes: Sequence[np.ndarray]
) -> Lattice:
    """`powers` is rates by factors, and `probes` are log-rates at scattered points."""
    slices, detections = terms.slices, len(terms.detected)
    grids = _counted_grids(terms)
    counts = np.flatnonzero(terms.is_count & (terms.detected > 0))
    by_class = powers[slices.cell].T + powers[terms.cells + detections :].T @ terms.at_risk
    entries = (np.ones(splits[-1]), np.arange(splits[-1]), splits)
    totals = sparse.csr_array(entries, (len(splits) - 1, powers.shape[1]))
    shared = sparse.vstack([by_class, totals @ by_class, *[terms.at_risk[counts]] * 2], "csc")
    sizes = [powers.shape[1], len(splits) - 1, len(counts), len(counts)]
    sign = np.repeat([1.0, -1, 1, -1], sizes)
    logs = np.array([probe[slices.cell] for probe in probes])
    plus, minus, of_classes = _margins(grids, len(slices))
    reading = _selection(plus, len(slices)) - _selection(minus, len(slices))
    linear = sparse.vstack([shared, terms.at_risk])
    markov = not nonsmooth_rates(terms) and _is_markov(grids, linear, logs, reading @ of_classes)
    if markov:
        # The animals present as each interval opens are those that stay and those that leave.
        kinds = np.isin(np.arange(4), (STAYING, LEAVING))[None].astype(float)
        one = sparse.kron(kinds, sparse.eye_array(grids.shape[1]))
        own = sparse.kron(sparse.eye_array(len(grids)), one, format="csr")
    else:
        plus = grids[grids >= 0]
        minus, reading = np.full_like(plus, -1), _selection(plus, len(slices))
        of_classes, own = reading.T, sparse.csr_array((0, len(plus)))
    every_term = sparse.vstack([sparse.eye_array(len(plus)), shared @ reading, own], "csr")
    size = grids.shape[1]
    listed = _margin_directions(size) if markov else _cell_directions(size)
    moves, repeats = _in_classes(listed, grids, np.asarray((logs > -np.inf).any(axis=0)))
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
        schedule=np.repeat(np.arange(len(repeats)), repeats),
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


def _selection(classes: np.ndarray, total: int) -> sparray:
    """Classes by coordinates, with a 1 for each coordinate's class, if it has one."""
    (columns,) = np.nonzero(classes >= 0)
    entries = (np.ones(len(columns)), (classes[columns], columns))
    return sparse.csc_array(entries, (total, len(classes)))


def _margins(grids: np.ndarray, classes: int) -> tuple[np.ndarray, np.ndarray, sparray]:
    """The classes that give each margin its slope, and the margins as sums of classes."""
    count, size, _ = grids.shape
    place = np.arange(count * 4 * size).reshape(count, 4, size)
    plus, minus, t = np.full(place.shape, -1), np.full(place.shape, -1), np.arange(size)
    plus[:, ENTERING, :-1], plus[:, PASSING] = grids[:, t[:-1], t[1:]], grids[:, t, t]
    plus[:, STAYING, 1:-1] = grids[:, t[:-2], t[2:]]
    minus[:, STAYING, 1:-1] = plus[:, ENTERING, :-2]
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
    entries = (np.ones(len(columns)), (np.concatenate(rows), columns))
    return plus.ravel(), minus.ravel(), sparse.csr_array(entries, (place.size, classes))


def _is_markov(grids: np.ndarray, terms: sparray, logs: np.ndarray, rebuilding: sparray) -> bool:
    """Whether the margins say all that the terms and the log-rates say of the cells."""
    available = grids[:, np.triu(np.ones(grids.shape[1], bool), 1)].ravel()
    if len(grids) == 0 or (available < 0).any() or not (logs[:, available] > RELIABLE).all():
        return False
    rebuilt = rebuilding.tocsc()[:, available]
    errors = np.nan_to_num(logs, neginf=0.0) @ rebuilt - logs[:, available]
    mismatch = terms @ rebuilt - terms.tocsc()[:, available]
    return bool(abs(errors).max() < TOLERANCE**1.5 and abs(mismatch).sum() == 0)


def _margin_directions(size: int) -> list[Direction]:
    last = size - 1
    listed: list[Direction] = [(16, [(0, t), (t, last)], [(0, last)]) for t in range(1, last)]
    listed += [(2, [(i, i)], []) for i in range(size)]
    listed += [(1, [cell], []) for t in range(1, size) for cell in ((0, t), (t - 1, last))]
    for gap, repeats in DISTANCES.items():
        for i in range(size - gap):
            j = i + gap
            listed.append((max(repeats // 2, 1), [(i, j)], []))
            if j < last:
                listed.append((repeats, [(i, last)], [(j, last)]))
            if i > 0:
                listed.append((repeats, [(0, i)], [(0, j)]))
            if i > 0 and j < last:
                listed.append((max(repeats // 2, 1), [(0, i), (j, last)], [(0, last)]))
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
) -> tuple[sparray, np.ndarray]:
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
    repeats = np.tile([each[0] for each in listed], len(grids))
    repeats[direction[(classes < 0) | ~possible[classes]]] = 0
    kept = repeats[direction] > 0
    values = np.tile(change, len(grids))[kept].astype(float)
    shape = (len(possible), len(repeats))
    return sparse.csc_array((values, (classes[kept], direction[kept])), shape), repeats
