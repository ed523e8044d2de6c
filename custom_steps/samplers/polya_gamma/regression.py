"""The coefficients' conditional distribution in numbers, given the other variables."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.polya_gamma.affine import Affine
from custom_steps.samplers.polya_gamma.algebra import scaled
from custom_steps.samplers.polya_gamma.evaluation import (
    Remembered,
    Total,
    compiled,
    joined,
    places_read,
)
from custom_steps.samplers.polya_gamma.likelihood import Likelihood
from custom_steps.samplers.polya_gamma.terms import Terms


class Prior:
    """All the normal terms together: ``offset + design @ coefficients`` is standard normal."""

    def __init__(self, offset: np.ndarray, design: Any, log_scale: float) -> None:
        self.offset, self.design, self._log_scale = offset, design, log_scale
        self.transposed = design.T

    @functools.cached_property
    def precision(self) -> Any:
        return self.transposed @ self.design

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offset + self.design @ coefficients

    def log_density(self, coefficients: np.ndarray) -> float:
        residuals = self.residuals(coefficients)
        return float(-residuals @ residuals / 2 - self._log_scale)


class Conditional(NamedTuple):
    """The logits are ``offset + design @ coefficients``."""

    offset: np.ndarray
    design: Any
    likelihood: Likelihood
    prior: Prior

    def logits(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offset + self.design @ coefficients

    def log_density(self, coefficients: np.ndarray) -> float:
        logits = self.logits(coefficients)
        return self.likelihood.log_density(logits) + self.prior.log_density(coefficients)


class Regression:
    """Evaluates `Terms`, each part only when a variable that it reads has changed.

    Attributes
    ----------
    places, hyperplaces : ndarray
        Where the coefficients and the collapsed hyperparameters are in a position.
    remainder, hyperprior : Total
    """

    def __init__(self, terms: Terms, mode: Any) -> None:
        flat = terms.reading.flat
        self.places = flat.places_of(terms.coefficients)
        self.hyperplaces = flat.places_of(terms.collapsed)
        self.remainder = Total(flat, terms.remainder, mode)
        self.hyperprior = Total(flat, terms.hyperpriors, mode)

        binomials = [_broadcast(flat, form)[0] for form in terms.binomials]
        tables = [_broadcast(flat, [form.counts, form.logits]) for form in terms.multinomials]
        forms = binomials + [form for form, _ in tables]
        self._logits = Affine(terms, joined([form[-1] for form in forms]), mode)
        outcomes = [joined([form[0] for form in forms]), joined([form[1] for form in binomials])]
        self._outcomes = compiled(flat, outcomes, mode)
        self._table_shapes = [shape for _, shape in tables]
        self._likelihood = Remembered(self._likelihood_at, places_read(flat, outcomes))

        normals = [_broadcast(flat, form)[0] for form in terms.normals]
        residuals = joined([form[0] for form in [*normals, *terms.correlated]])
        self._residuals = Affine(terms, residuals, mode)
        scales = [joined([form[1] for form in normals]), *(form.scale for form in terms.correlated)]
        self._scales = compiled(flat, scales, mode)
        self._correlated_shapes = _shapes(flat, [form.residual for form in terms.correlated])
        read = places_read(flat, [residuals, *scales], but=terms.coefficients)
        self._prior = Remembered(self._prior_at, read)

    def forget(self) -> None:
        for part in (self._logits, self._likelihood, self._residuals, self._prior):
            part.forget()

    def at(self, position: np.ndarray) -> Conditional:
        """Raises `LinAlgError` if a prior's scale is not valid there."""
        offset, design = self._logits.offset(position), self._logits.design(position)
        return Conditional(offset, design, self._likelihood(position), self._prior(position))

    def log_density(self, position: np.ndarray) -> float:
        """Of all that depends on the coefficients or hyperparameters, without finding a design."""
        likelihood = self._likelihood(position).log_density(self._logits.value(position))
        prior = self._prior(position).log_density(position[self.places])
        return likelihood + prior + self.remainder(position) + self.hyperprior(position)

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
            inverses = np.broadcast_to(inverse, (*shape, shape[-1])).reshape(
                -1, *inverse.shape[-2:]
            )
            log_scale -= np.log(inverses.diagonal(axis1=1, axis2=2)).sum()
            count = np.arange(len(inverses) + 1)
            blocks.append(sparse.bsr_array((inverses, count[:-1], count)))
        whitening = sparse.block_diag(blocks, format="csr")
        return Prior(whitening @ offset, whitening @ design, log_scale)


def _shapes(flat: FlatModel, graphs: Sequence[Any]) -> list[tuple[int, ...]]:
    if all(None not in graph.type.shape for graph in graphs):
        return [graph.type.shape for graph in graphs]
    with np.errstate(all="ignore"):
        return [np.shape(x) for x in flat.compile(list(graphs), mode=INTERPRETED)(flat.start)]


def _broadcast(flat: FlatModel, graphs: Sequence[Any]) -> tuple[list[Any], tuple[int, ...]]:
    """Graphs raveled in a common shape, and that shape. None comes to depend on another."""
    shapes = _shapes(flat, graphs)
    common = np.broadcast_shapes(*shapes)
    found = []
    for graph, shape in zip(graphs, shapes, strict=True):
        index = np.broadcast_to(np.arange(np.prod(shape, dtype=int)).reshape(shape), common)
        found.append(graph.ravel() if shape == common else graph.ravel()[index.ravel()])
    return found, common
