"""The coefficients' conditional distribution in numbers, given the other variables.

Its offsets and designs, dense or sparse, are recovered from the values of affine graphs.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import Function, Mode
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel, Tensors
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.polya_gamma.distribution import Likelihood
from custom_steps.samplers.polya_gamma.terms import LogitTerms, depends

Matrix: TypeAlias = np.ndarray | sparse.sparray
# Up to this order a dense factor is the faster, however sparse the matrix.
DENSE_ORDER = 150
# Up to so many entries, SciPy's overheads cost more than multiplying the zeros.
DENSE_ENTRIES = 40_000
_SINGULAR = "The coefficients' precision is singular or not finite. Check their design and priors."


def is_dense(design: sparse.sparray) -> bool:
    """Whether a sparse design is better held as an array."""
    return design.shape[0] * design.shape[1] <= max(DENSE_ENTRIES, 4 * design.nnz)


def _has_dense_factor(matrix: sparse.sparray) -> bool:
    return matrix.shape[0] <= DENSE_ORDER or 4 * matrix.nnz > matrix.shape[0] ** 2


def scaled(matrix: Matrix, weights: np.ndarray) -> Matrix:
    """Each row times its weight."""
    if isinstance(matrix, np.ndarray):
        return matrix * weights[:, None]
    matrix = matrix.tocsr()
    values = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def gram(matrix: Matrix, weights: np.ndarray) -> Matrix:
    """``matrix.T @ diag(weights) @ matrix``."""
    return matrix.T @ scaled(matrix, weights)


class Precision:
    """A positive definite matrix, factorised. Raises `LinAlgError` if it is not one."""

    def __init__(self, matrix: Matrix) -> None:
        if not isinstance(matrix, np.ndarray) and _has_dense_factor(matrix):
            matrix = matrix.toarray()
        self._is_sparse = sparse.issparse(matrix)
        if not isinstance(matrix, np.ndarray):
            matrix = matrix.tocsc()
            pattern = (each.astype(np.int64).tobytes() for each in (matrix.indices, matrix.indptr))
            self._order = _elimination_order(*pattern)
            self._factor = _symmetric_lu(matrix[:, self._order][self._order], "NATURAL")
            pivots = self._factor.U.diagonal()
        else:
            self._factor, failed = lapack.dpotrf(matrix, lower=True)
            pivots = np.zeros(1) if failed else self._factor.diagonal() ** 2
        if not ((pivots > 0) & (pivots < np.inf)).all():
            raise np.linalg.LinAlgError(_SINGULAR)
        self.log_determinant = float(np.log(pivots).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        if not self._is_sparse:
            return lapack.dpotrs(self._factor, vector, lower=True)[0]
        solution = np.empty(len(vector))
        solution[self._order] = self._factor.solve(vector[self._order])
        return solution


def _symmetric_lu(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    """SciPy has no sparse Cholesky factor, but without pivoting this is one, rescaled."""
    options = {"SymmetricMode": True}
    try:
        return splu(matrix, ordering, diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    except RuntimeError:
        raise np.linalg.LinAlgError(_SINGULAR) from None


@functools.lru_cache(maxsize=4)
def _elimination_order(indices: bytes, starts: bytes) -> np.ndarray:
    """An order that keeps the factor sparse. Finding it can cost more than factorising."""
    rows, columns = (np.frombuffer(each, np.int64) for each in (indices, starts))
    order = len(columns) - 1
    pattern = sparse.csc_array((np.ones(len(rows)), rows.copy(), columns.copy()), (order, order))
    dominant = (pattern + order * sparse.eye_array(order)).tocsc()
    return np.argsort(_symmetric_lu(dominant, "MMD_AT_PLUS_A").perm_c)


Result = TypeVar("Result")


def places_read(flat: FlatModel, graphs: Tensors, but: Tensors = ()) -> np.ndarray:
    free = [rv for rv in flat.model.free_RVs if rv not in but]
    return flat.places_of([rv for rv in free if depends(graphs, [flat.value_of(rv)])])


def joined(graphs: Tensors) -> TensorVariable:
    return pt.concatenate([graph.ravel().astype("float64") for graph in graphs] or [pt.zeros(0)])


def compiled(flat: FlatModel, graphs: Tensors, mode: Mode, but: Tensors = ()) -> Function:
    """What reads no variable `but` some given ones runs too seldom to be worth compiling."""
    varies = places_read(flat, graphs, but).size > 0
    function = flat.compile(list(graphs), mode=mode if varies else INTERPRETED)
    function.trust_input = True
    return function


class Memoized(Generic[Result]):
    """Calls a function of the position again only if the given places have changed.

    It keeps two results, for a Metropolis move's state and its proposal.
    """

    def __init__(self, function: Callable[[np.ndarray], Result], places: np.ndarray) -> None:
        self._function, self.places = function, places
        self._results: dict[bytes, Result] = {}

    def clear_cache(self) -> None:
        self._results = {}

    def __call__(self, position: np.ndarray) -> Result:
        key = position[self.places].tobytes()
        result = self._results.pop(key) if key in self._results else self._function(position)
        self._results = dict([*self._results.items()][-1:]) | {key: result}
        return result


class TermSum:
    """The sum of some terms of the log density."""

    def __init__(self, flat: FlatModel, terms: Tensors, mode: Mode) -> None:
        self._function = compiled(flat, [joined(terms).sum()], mode) if terms else None

    def __bool__(self) -> bool:
        return self._function is not None

    def __call__(self, position: np.ndarray) -> float:
        return 0.0 if self._function is None else float(self._function(position)[0])


# An affine graph has the same slope over any distance, and a long one drowns rounding errors.
STRIDE = 2.0**30


class AffineMap:
    """A vector graph as ``offset + design @ coefficients``, given the other variables.

    Coefficients that share no row get one colour, and one evaluation gives all their slopes.

    Attributes
    ----------
    offset, design : functions of the position
        A row whose offset is infinite has no slopes. The design is dense if that is faster.
    """

    def __init__(self, terms: LogitTerms, graph: TensorVariable, mode: Mode) -> None:
        flat, coefficients = terms.parsed.flat, terms.coefficients
        self._places = flat.places_of(coefficients)
        self._function = compiled(flat, [graph], mode, but=coefficients)
        offset = functools.partial(self._at, coefficients=0.0)
        self.offset = Memoized(offset, places_read(flat, [graph], but=coefficients))
        factors = terms.slope_factors([graph])
        self.design = Memoized(self._design, places_read(flat, factors, but=coefficients))
        rng = np.random.default_rng(0)
        self._probe = rng.uniform(1, 2, len(self._places))
        # A continuous factor that starts at zero would hide its part of the pattern.
        nudged = flat.start.copy()
        floats = [rv for rv in flat.model.free_RVs if rv.dtype.startswith("float")]
        continuous = flat.places_of(floats)
        nudged[continuous] += rng.uniform(0.01, 0.02, len(continuous))
        with np.errstate(all="ignore"):
            self._first = _coloured(self._pattern_at(nudged))
        self.clear_cache()

    def clear_cache(self) -> None:
        self._pattern, self._colours = self._first
        self.offset.clear_cache()
        self.design.clear_cache()

    def value(self, position: np.ndarray) -> np.ndarray:
        return np.array(self._function(position)[0])

    def _at(self, position: np.ndarray, coefficients: np.ndarray | float) -> np.ndarray:
        position = position.copy()
        position[self._places] = coefficients
        return self.value(position)

    def _slopes(self, position: np.ndarray, direction: np.ndarray) -> np.ndarray:
        offset = self.offset(position)
        moved, finite = self._at(position, STRIDE * direction), np.isfinite(offset)
        return np.subtract(moved, offset, out=np.zeros(len(offset)), where=finite) / STRIDE

    def _pattern_at(self, position: np.ndarray) -> sparse.csr_array:
        columns = np.arange(len(self._places))
        rows = [np.flatnonzero(self._slopes(position, columns == j)) for j in columns]
        starts = np.cumsum([0, *map(len, rows)])
        entries = np.ones(starts[-1], bool), np.concatenate(rows), starts
        return sparse.csc_array(entries, (len(self.offset(position)), len(columns))).tocsr()

    def _design(self, position: np.ndarray) -> Matrix:
        design = self._filled(position)
        # An index or a switch that is itself sampled can move entries out of the pattern.
        error = np.abs(design @ self._probe - self._slopes(position, self._probe))
        size = abs(design) @ self._probe
        magnitude = 1e3 * size + size.max(initial=0) + np.abs(self.offset(position)) / STRIDE
        if (error > 1e-13 * magnitude).any():
            self._pattern, self._colours = _coloured(self._pattern + self._pattern_at(position))
            design = self._filled(position)
        return design.toarray() if is_dense(design) else design

    def _filled(self, position: np.ndarray) -> sparse.csr_array:
        pattern, colours = self._pattern, self._colours
        slopes = np.array([self._slopes(position, colours == c) for c in range(colours.max() + 1)])
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        values = slopes[colours[pattern.indices], rows]
        return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def _coloured(pattern: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """The pattern, and for each column the first colour that none of its rows has yet."""
    pattern.sort_indices()
    by_column = pattern.tocsc()
    colours = np.zeros(pattern.shape[1], int)
    taken = np.zeros((1, pattern.shape[0]), bool)
    for j, rows in enumerate(np.split(by_column.indices, by_column.indptr[1:-1])):
        colours[j] = taken[:, rows].any(axis=1).argmin()
        taken[colours[j], rows] = True
        if colours[j] == len(taken) - 1:  # So that some colour is always free.
            taken = np.concatenate([taken, np.zeros_like(taken)])
    return pattern, colours


class Prior:
    """All the normal terms together: ``offset + design @ coefficients`` is standard normal."""

    def __init__(self, offset: np.ndarray, design: Matrix, log_scale: float) -> None:
        self.offset, self.design, self._log_scale = offset, design, log_scale
        self.transposed = design.T

    @functools.cached_property
    def precision(self) -> Matrix:
        return self.transposed @ self.design

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offset + self.design @ coefficients

    def log_density(self, coefficients: np.ndarray) -> float:
        residuals = self.residuals(coefficients)
        return float(-residuals @ residuals / 2 - self._log_scale)


class Conditional(NamedTuple):
    """The logits are ``offset + design @ coefficients``."""

    offset: np.ndarray
    design: Matrix
    likelihood: Likelihood
    prior: Prior

    def logits(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offset + self.design @ coefficients


class Regression:
    """Evaluates `LogitTerms`, each part only when a variable that it reads has changed.

    Attributes
    ----------
    places, hyperplaces : ndarray
        Where the coefficients and the collapsed hyperparameters are in a position.
    other_terms, hyperprior : TermSum
    """

    def __init__(self, terms: LogitTerms, mode: Mode) -> None:
        flat = terms.parsed.flat
        self.places = flat.places_of(terms.coefficients)
        self.hyperplaces = flat.places_of(terms.collapsed)
        self.other_terms = TermSum(flat, terms.other_terms, mode)
        self.hyperprior = TermSum(flat, terms.hyperpriors, mode)

        binomials = [_broadcast(flat, form)[0] for form in terms.binomials]
        tables = [_broadcast(flat, [form.counts, form.logits]) for form in terms.multinomials]
        forms = binomials + [form for form, _ in tables]
        self._logits = AffineMap(terms, joined([form[-1] for form in forms]), mode)
        outcomes = [joined([form[0] for form in forms]), joined([form[1] for form in binomials])]
        self._outcomes = compiled(flat, outcomes, mode)
        self._table_shapes = [shape for _, shape in tables]
        self._likelihood = Memoized(self._likelihood_at, places_read(flat, outcomes))

        normals = [_broadcast(flat, form)[0] for form in terms.normals]
        residuals = joined([form[0] for form in [*normals, *terms.correlated]])
        self._residuals = AffineMap(terms, residuals, mode)
        scales = [joined([form[1] for form in normals]), *(form.scale for form in terms.correlated)]
        self._scales = compiled(flat, scales, mode)
        self._correlated_shapes = _shapes(flat, [form.residual for form in terms.correlated])
        read = places_read(flat, [residuals, *scales], but=terms.coefficients)
        self._prior = Memoized(self._prior_at, read)

    def clear_cache(self) -> None:
        for part in (self._logits, self._likelihood, self._residuals, self._prior):
            part.clear_cache()

    def at(self, position: np.ndarray) -> Conditional:
        """Raises `LinAlgError` if a prior's scale is not valid there."""
        offset, design = self._logits.offset(position), self._logits.design(position)
        return Conditional(offset, design, self._likelihood(position), self._prior(position))

    def log_density(self, position: np.ndarray) -> float:
        """Of all that depends on the coefficients or hyperparameters, without finding a design."""
        likelihood = self._likelihood(position).log_density(self._logits.value(position))
        prior = self._prior(position).log_density(position[self.places])
        return likelihood + prior + self.other_terms(position) + self.hyperprior(position)

    def _likelihood_at(self, position: np.ndarray) -> Likelihood:
        successes, trials = map(np.array, self._outcomes(position))
        tables, start = [], len(trials)
        for shape in self._table_shapes:
            tables.append((slice(start, start := start + int(np.prod(shape))), shape[-1]))
        return Likelihood(successes, trials, tables)

    def _prior_at(self, position: np.ndarray) -> Prior:
        offset, design = self._residuals.offset(position), self._residuals.design(position)
        deviations, *covariances = self._scales(position)
        if not (deviations > 0).all():
            raise np.linalg.LinAlgError("A normal term's standard deviation is not positive.")
        log_scale = np.log(deviations).sum()
        if not covariances:
            return Prior(offset / deviations, scaled(design, 1 / deviations), log_scale)
        blocks = [sparse.diags_array(1 / deviations)] if len(deviations) else []
        for covariance, shape in zip(covariances, self._correlated_shapes, strict=True):
            inverse = np.linalg.inv(np.linalg.cholesky(covariance))
            inverses = np.broadcast_to(inverse, (*shape, shape[-1]))
            inverses = inverses.reshape(-1, *inverse.shape[-2:])
            log_scale -= np.log(inverses.diagonal(axis1=1, axis2=2)).sum()
            count = np.arange(len(inverses) + 1)
            blocks.append(sparse.bsr_array((inverses, count[:-1], count)))
        whitening = sparse.block_diag(blocks, format="csr")
        return Prior(whitening @ offset, whitening @ design, log_scale)


def _shapes(flat: FlatModel, graphs: Tensors) -> list[tuple[int, ...]]:
    if all(None not in graph.type.shape for graph in graphs):
        return [graph.type.shape for graph in graphs]
    with np.errstate(all="ignore"):
        return [np.shape(x) for x in flat.compile(list(graphs), mode=INTERPRETED)(flat.start)]


def _broadcast(flat: FlatModel, graphs: Tensors) -> tuple[Variables, tuple[int, ...]]:
    """Graphs raveled in a common shape, and that shape. None comes to depend on another."""
    shapes = _shapes(flat, graphs)
    common = np.broadcast_shapes(*shapes)
    found = []
    for graph, shape in zip(graphs, shapes, strict=True):
        index = np.broadcast_to(np.arange(np.prod(shape, dtype=int)).reshape(shape), common)
        found.append(graph.ravel() if shape == common else graph.ravel()[index.ravel()])
    return found, common
