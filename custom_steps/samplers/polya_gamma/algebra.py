"""Linear algebra on matrices that may be dense or sparse."""

import functools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

# Up to this order a dense factor is the faster, however sparse the matrix.
DENSE_ORDER = 150
# Up to so many entries, SciPy's overheads cost more than multiplying the zeros.
DENSE_ENTRIES = 40_000
_SINGULAR = "The coefficients' precision is singular or not finite. Check their design and priors."


def is_dense(design: Any) -> bool:
    """Whether a sparse design is better held as an array."""
    return design.shape[0] * design.shape[1] <= max(DENSE_ENTRIES, 4 * design.nnz)


def _has_dense_factor(matrix: Any) -> bool:
    return matrix.shape[0] <= DENSE_ORDER or 4 * matrix.nnz > matrix.shape[0] ** 2


def scaled(matrix: Any, weights: np.ndarray) -> Any:
    """Each row times its weight."""
    if not sparse.issparse(matrix):
        return matrix * weights[:, None]
    matrix = matrix.tocsr()
    values = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def gram(matrix: Any, weights: np.ndarray) -> Any:
    """``matrix.T @ diag(weights) @ matrix``."""
    return matrix.T @ scaled(matrix, weights)


class Precision:
    """A positive definite matrix, factorised. Raises `LinAlgError` if it is not one."""

    def __init__(self, matrix: Any) -> None:
        if sparse.issparse(matrix) and _has_dense_factor(matrix):
            matrix = matrix.toarray()
        self._is_sparse = sparse.issparse(matrix)
        if self._is_sparse:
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


def _symmetric_lu(matrix: Any, ordering: str) -> Any:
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
