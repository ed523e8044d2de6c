"""A sparse matrix times a variable of the model: in the graph, and for posterior draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.special import logit

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Ints1, Kernel
from custom_steps.core.tensors import with_static_shape
from ptecol.core.fits import flat_draws

Matrix: TypeAlias = np.ndarray | sparse.sparray
# For arrays, and for tensors.
_LINKS: dict[str, tuple[Callable[..., np.ndarray], Callable[..., TensorVariable]]] = {
    "identity": (np.asarray, pt.as_tensor),
    "logit": (logit, pm.math.logit),
    "log": (np.log, pt.log),
}


@dataclass(frozen=True)
class LinearTerm:
    """One summand of a linear predictor, as plain data.

    Attributes
    ----------
    variable : str
        The posterior variable that the matrix multiplies.
    starts, columns, weights : ndarray
        The matrix, in compressed sparse rows.
    link : {"identity", "logit", "log"}
        What is taken of the variable first.
    """

    variable: str
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    link: str = "identity"

    @classmethod
    def of(cls, variable: str, matrix: Matrix, link: str = "identity") -> "LinearTerm":
        return cls(variable, *_compressed(matrix), link)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """It lacks any columns after the last that is used."""
        shape = (len(self), self.columns.max(initial=0) + 1)
        return sparse.csr_array((self.weights, self.columns, self.starts), shape)

    def draws(self, posterior: xr.Dataset) -> np.ndarray:
        """Shape (draws, rows)."""
        values = flat_draws(posterior, self.variable)[:, : self.matrix.shape[1]]
        return (self.matrix @ _LINKS[self.link][0](values).T).T

    def tensor(self, model: pm.Model) -> TensorVariable:
        """Shape (rows,)."""
        return sparse_product(self.matrix, _LINKS[self.link][1](model.named_vars[self.variable]))

    def minus(self, other: "LinearTerm") -> "LinearTerm":
        """The difference from a term in the same variable."""
        shape = (len(self), max(self.matrix.shape[1], other.matrix.shape[1]))
        ours, theirs = (
            sparse.csr_array((x.weights, x.columns, x.starts), shape) for x in (self, other)
        )
        return LinearTerm.of(self.variable, ours - theirs, self.link)


def selection(index: np.ndarray, size: int, weights: np.ndarray | float = 1.0) -> sparse.csr_array:
    """The matrix that picks value `index[k]` for row k, and weighs it."""
    entries = np.broadcast_to(weights, len(index)).astype(float)
    return sparse.csr_array((entries, index, np.arange(len(index) + 1)), (len(index), size))


def flat(values: TensorVariable | np.ndarray) -> TensorVariable:
    """A vector of floats with a static shape, as kernels take it."""
    tensor = with_static_shape(values).astype("float64")
    return tensor.reshape((np.prod(tensor.type.shape, dtype=int),))


def sparse_product(matrix: Matrix, vector: TensorVariable) -> TensorVariable:
    """The matrix may lack columns at its end, which count as zero."""
    shape = (matrix.shape[0],)
    return ops.transform(_product, _product_pullback, [flat(vector)], _compressed(matrix), shape)


def _compressed(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float)


@Kernel
def _product(vector: Floats1, starts: Ints1, columns: Ints1, weights: Floats1) -> Floats1:
    product = np.zeros(len(starts) - 1)
    for row in range(len(product)):
        for k in range(starts[row], starts[row + 1]):
            product[row] += weights[k] * vector[columns[k]]
    return product


@Kernel
def _product_pullback(
    vector: Floats1, starts: Ints1, columns: Ints1, weights: Floats1, cotangent: Floats1
) -> Floats1:
    gradient = np.zeros(len(vector))
    for row in range(len(cotangent)):
        for k in range(starts[row], starts[row + 1]):
            gradient[columns[k]] += weights[k] * cotangent[row]
    return gradient
