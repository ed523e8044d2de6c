"""The distributions of covariates that are missing or that change, as plain data.

Each formula is written once, for the graph and for posterior draws. A `Reader` says which.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Protocol, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy.special import log_softmax

from ptecol.core.fits import flat_draws
from ptecol.parameters.linear import LinearTerm, flat, selection, sparse_product

# In the graph; or for draws, which are then a further, leading axis.
Array: TypeAlias = TensorVariable | np.ndarray


class Reader(Protocol):
    @property
    def math(self) -> ModuleType: ...

    def values(self, variable: str) -> Array:
        """A variable, flattened."""

    def total(self, terms: list[LinearTerm]) -> Array: ...


@dataclass(frozen=True)
class GraphReader:
    model: pm.Model
    math = pt

    def values(self, variable: str) -> TensorVariable:
        return flat(self.model.named_vars[variable])

    def total(self, terms: list[LinearTerm]) -> TensorVariable:
        return pt.add(*(term.tensor(self.model) for term in terms))


@dataclass(frozen=True)
class DrawsReader:
    posterior: xr.Dataset
    math = np

    def values(self, variable: str) -> np.ndarray:
        return flat_draws(self.posterior, variable)

    def total(self, terms: list[LinearTerm]) -> np.ndarray:
        return np.sum([term.draws(self.posterior) for term in terms], axis=0)


def shaped(values: Array, shape: tuple[int, ...]) -> Array:
    """Reshape the last axis."""
    return values.reshape((*values.shape[:-1], *shape) if isinstance(values, np.ndarray) else shape)


def _log_softmax(logits: Array, math: ModuleType) -> Array:
    return pt.special.log_softmax(logits, axis=-1) if math is pt else log_softmax(logits, axis=-1)


@dataclass(frozen=True)
class FactorModel:
    """A multinomial logit for a factor, or for the component of a mixture.

    Attributes
    ----------
    logits : list of LinearTerm
        By distinct set of regressors, and then by level.
    chosen : ndarray, shape (strata,)
        Which of those is each stratum's.
    """

    name: str
    levels: int
    logits: list[LinearTerm]
    chosen: np.ndarray

    @property
    def variables(self) -> list[str]:
        return [term.variable for term in self.logits]

    def log_weights(self, read: Reader) -> Array:
        size = len(self.logits[0])
        logs = _log_softmax(
            shaped(read.total(self.logits), (size // self.levels, self.levels)), read.math
        )
        if isinstance(logs, np.ndarray):
            return logs.reshape(len(logs), size)[:, self.chosen]
        return sparse_product(selection(self.chosen, size), logs)


@dataclass(frozen=True)
class NumberModel:
    """A normal regression for a number, or for its logarithm.

    Attributes
    ----------
    mean : LinearTerm
        By stratum.
    sd : str
    values : ndarray, shape (strata,)
        On the same standardised scale.
    log_widths : ndarray, shape (strata,)
        Of the stretch that a node of the quadrature stands for, and 0 for a measurement.
    """

    name: str
    mean: LinearTerm
    sd: str
    values: np.ndarray
    log_widths: np.ndarray

    @property
    def variables(self) -> list[str]:
        return [self.mean.variable, self.sd]

    def log_weights(self, read: Reader) -> Array:
        sd = read.values(self.sd)
        scores = (self.values - read.total([self.mean])) / sd
        return self.log_widths - 0.5 * scores**2 - read.math.log(sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class ChangingCovariate:
    """A Markov chain on a grid of values.

    Attributes
    ----------
    nodes : ndarray
        The values.
    measured : ndarray, shape (histories, occasions)
        The nearest node to each measurement, or −1.
    lengths : ndarray
        The distinct lengths of the intervals, in units of the median.
    variables : list of str
        For a few levels, the shares at first capture and the matrix of moves. For a number, the
        mean and standard deviation at first capture; and the drift, persistence and standard
        deviation of a step. They are in units of `standard`.
    standard : ndarray, optional
        The nodes of a number, standardised.
    """

    name: str
    nodes: np.ndarray
    measured: np.ndarray
    lengths: np.ndarray
    variables: list[str]
    standard: np.ndarray | None = None

    def initial_and_moves(self, read: Reader) -> tuple[Array, Array]:
        """Shapes (nodes,) and (lengths, nodes, nodes)."""
        values, math, size = map(read.values, self.variables), read.math, len(self.nodes)
        if self.standard is None:
            shares, moves = values
            return shares, shaped(moves, (1, size, size))
        mean, sd, drift, persistence, step = values
        initial = math.exp(_log_softmax(-0.5 * ((self.standard - mean) / sd) ** 2, math))
        # Exactly so many steps of the autoregression, if the length is a whole number.
        rate = math.log(persistence)
        kept = math.exp(rate * self.lengths)
        drifted = drift * math.expm1(rate * self.lengths) / math.expm1(rate)
        spread = step * math.sqrt(math.expm1(2 * rate * self.lengths) / math.expm1(2 * rate))
        centres = kept[..., None] * self.standard + drifted[..., None]
        scores = (self.standard - centres[..., None]) / spread[..., None, None]
        # No measurement may be quite impossible, or the pieces that begin with it would be too.
        return initial + 1e-30, math.exp(_log_softmax(-0.5 * scores**2, math)) + 1e-30
