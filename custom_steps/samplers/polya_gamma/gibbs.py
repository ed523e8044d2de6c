"""Draws of the coefficients given Pólya-Gamma variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from custom_steps.samplers.polya_gamma.algebra import Precision, gram
from custom_steps.samplers.polya_gamma.regression import Conditional, Prior, Regression
from custom_steps.samplers.polya_gamma.variates import polya_gamma

NO_CLASS, SEVERAL_CLASSES = -1, -2


class Augmentation(NamedTuple):
    """Given these, a row's log likelihood is ``pulls * logit - weights * logit**2 / 2``.

    The paper's symbols are κ and ω. Both are zero in the rows that are not `used`.
    """

    used: np.ndarray
    pulls: np.ndarray
    weights: np.ndarray


def augment(
    successes: np.ndarray, trials: np.ndarray, logits: np.ndarray, rng: np.random.Generator
) -> Augmentation:
    # An infinite logit stays so, whatever the coefficients.
    used = ((trials != 0) | (successes != 0)) & ~np.isinf(logits)
    weights = polya_gamma(trials * used, np.where(used, logits, 0.0), rng)
    return Augmentation(used, (successes - trials / 2) * used, weights)


class Gaussian:
    """The coefficients given an augmentation, leaving the remainder aside.

    Attributes
    ----------
    mean : ndarray
    log_evidence : float
        The integral over the coefficients, but for a factor that is set by the augmentation.
    """

    def __init__(self, offset: np.ndarray, design: Any, prior: Prior, given: Augmentation) -> None:
        self._design, self._prior, self._weights = design, prior, given.weights
        offset = np.where(given.used, offset, 0.0)
        self._precision = Precision(gram(design, given.weights) + prior.precision)
        pull = design.T @ (given.pulls - given.weights * offset) - prior.transposed @ prior.offset
        self.mean = self._precision.solve(pull)
        logits = offset + design @ self.mean
        peak = logits @ (given.pulls - given.weights * logits / 2) + prior.log_density(self.mean)
        self.log_evidence = peak - self._precision.log_determinant / 2

    def deviation(self, rng: np.random.Generator) -> np.ndarray:
        """A draw, less the mean. Noise in each row has the precision as its covariance."""
        noise = self._design.T @ (np.sqrt(self._weights) * rng.normal(size=len(self._weights)))
        noise += self._prior.transposed @ rng.normal(size=len(self._prior.offset))
        return self._precision.solve(noise)


def redraw(
    gaussian: Gaussian,
    current: np.ndarray,
    remainder: Callable[[np.ndarray], float] | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """An exact draw or, if there is a remainder, an elliptical slice move, which needs no scale."""
    deviation = gaussian.deviation(rng)
    if remainder is None:
        return gaussian.mean + deviation
    level = remainder(current) - rng.exponential()
    angle = rng.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    while high - low > 1e-12:
        moved = (
            gaussian.mean + (current - gaussian.mean) * np.cos(angle) + deviation * np.sin(angle)
        )
        if remainder(moved) > level:
            return moved
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)
    return current


class Block(NamedTuple):
    """Coefficients that are drawn together, and the rows that are augmented for them.

    Those that move several classes of a multinomial (`is_shared`) have no normal conditional.
    For them the multinomial terms join the remainder.
    """

    columns: Any
    rows: Any
    design: Any
    is_shared: bool


class Gibbs:
    """Updates the coefficients a class at a time, or all at once if every term is binomial."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        self._design: Any = None
        self._blocks: list[Block] = []

    def move(self, position: np.ndarray, rng: np.random.Generator) -> None:
        conditional = self._regression.at(position)
        if conditional.design is not self._design:
            self._design, self._blocks = conditional.design, _blocks(conditional)
        for block in self._blocks:
            self._move_block(block, conditional, position, rng)

    def _move_block(
        self,
        block: Block,
        conditional: Conditional,
        position: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        regression, likelihood, prior = self._regression, conditional.likelihood, conditional.prior
        coefficients, places = position[regression.places], regression.places[block.columns]
        current, logits = position[places], conditional.logits(coefficients)
        odds = likelihood.log_odds(logits)[block.rows]
        given = augment(likelihood.successes[block.rows], likelihood.trials[block.rows], odds, rng)
        if len(current) < len(coefficients):
            design = prior.design[:, block.columns]
            prior = Prior(prior.residuals(coefficients) - design @ current, design, 0.0)
        gaussian = Gaussian(odds - block.design @ current, block.design, prior, given)

        def remainder(values: np.ndarray) -> float:
            moved = position.copy()
            moved[places] = values
            total = regression.remainder(moved)
            if block.is_shared:
                moved_logits = conditional.logits(moved[regression.places])
                moved_logits[likelihood.binomial] = logits[likelihood.binomial]
                total += likelihood.log_density(moved_logits)
            return total

        is_exact = not (regression.remainder or block.is_shared)
        position[places] = redraw(gaussian, current, None if is_exact else remainder, rng)


def _blocks(conditional: Conditional) -> list[Block]:
    design, likelihood = conditional.design, conditional.likelihood
    if not likelihood.tables:
        return [Block(slice(None), slice(None), design, False)]
    classes = np.full(design.shape[0], NO_CLASS)
    for table in likelihood.tabled(classes):
        table[:] = np.arange(table.shape[1])
    rows, columns = sparse.coo_array(design).nonzero()
    in_table = classes[rows] != NO_CLASS
    labels = np.full(design.shape[1], NO_CLASS)
    labels[columns[in_table]] = classes[rows[in_table]]
    labels[columns[in_table & (labels[columns] != classes[rows])]] = SEVERAL_CLASSES
    blocks = []
    for label in np.unique(labels):
        is_shared, own = label == SEVERAL_CLASSES, np.flatnonzero(labels == label)
        touched = np.unique(rows[(labels[columns] == label) & ~(in_table & is_shared)])
        blocks.append(Block(own, touched, design[touched][:, own], is_shared))
    return blocks
