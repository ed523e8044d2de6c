"""Pólya-Gamma Gibbs draws, a Hamiltonian move, and Metropolis moves of the hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from polyagamma import random_polyagamma  # type: ignore[import-untyped]
from scipy import sparse

from custom_steps.samplers.polya_gamma.regression import (
    Conditional,
    Matrix,
    Precision,
    Prior,
    Regression,
    gram,
    scaled,
)

# Up to this shape, an exact draw for each unit of it is affordable.
FEW = 50
# Beyond this tilt a draw is inverse Gaussian at any shape, but for a relative 4e-9 in its mean.
STEEP = 20.0
# Within these, the errors of "saddle" are lost in the spread of its draws.
SADDLE_SHAPE, SADDLE_TILT = 10_000, 5.0
SERIES_TERMS = 200  # As many as the method "gamma" sums.


def polya_gamma(shape: np.ndarray, tilt: np.ndarray, rng: Generator) -> np.ndarray:
    """A draw of PG(shape, tilt) for each element of two vectors. Shape 0 gives 0.

    No method of polyagamma 2.0 is right everywhere. "devroye" and "saddle" return nonsense at a
    large tilt, "saddle" and "alternate" are biased at small shapes, "gamma" drops the tail of its
    series, and the default is a normal approximation above shape 50. Near tilt 10 the mean of
    "saddle" is off by a relative 1e-4, which is all that a rare event's probability adds to it.
    """
    tilt = np.abs(tilt)
    # The package's rejection loops would never end.
    if not (np.isfinite(tilt + shape).all() and (shape >= 0).all()):
        raise FloatingPointError("Logits must be finite, and trials finite and not negative.")
    is_few = (shape <= FEW) & (tilt <= STEEP)
    is_saddle = ~is_few & (shape <= SADDLE_SHAPE) & (tilt <= SADDLE_TILT)
    fraction, integer = np.modf(shape * is_few)
    # The mean of the terms that "gamma" drops. Their variance is under 1e-5 of the total.
    draws = fraction / (2 * np.pi**2 * SERIES_TERMS)
    for method, part in (("saddle", shape * is_saddle), ("devroye", integer), ("gamma", fraction)):
        if (at := part > 0).any():
            draws[at] += random_polyagamma(
                part[at], tilt[at], method=method, disable_checks=True, random_state=rng
            )
    if (at := ~is_few & ~is_saddle & (shape > 0)).any():
        draws[at] = _matched(shape[at], tilt[at], rng)
    return draws


def _matched(shape: np.ndarray, tilt: np.ndarray, rng: Generator) -> np.ndarray:
    """A shifted inverse Gaussian with the same first three cumulants."""
    z = np.maximum(tilt, 1e-8)
    mean = np.tanh(z / 2) / (2 * z)
    # Nearer to zero the other two no longer change, and their formulas cancel.
    z = np.maximum(tilt, 0.005)
    tanh = np.tanh(z / 2)
    variance = (2 * tanh / z - (1 - tanh**2)) / (4 * z**2)
    third = (3 * variance - (1 - tanh**2) * tanh / (4 * z)) / z**2
    centre = 3 * variance**2 / third
    draws = rng.wald(shape * centre, shape**2 * centre**3 / variance)
    return np.maximum(draws + shape * (mean - centre), 0)


NO_CLASS, SEVERAL_CLASSES = -1, -2


class Augmentation(NamedTuple):
    """Given these, a row's log likelihood is ``kappa * logit - weights * logit**2 / 2``.

    The paper calls the weights ω. Both are zero in the rows that are not `used`.
    """

    used: np.ndarray
    kappa: np.ndarray
    weights: np.ndarray


def augment(
    successes: np.ndarray, trials: np.ndarray, logits: np.ndarray, rng: Generator
) -> Augmentation:
    # An infinite logit stays so, whatever the coefficients.
    used = ((trials != 0) | (successes != 0)) & ~np.isinf(logits)
    weights = polya_gamma(trials * used, np.where(used, logits, 0.0), rng)
    return Augmentation(used, (successes - trials / 2) * used, weights)


class Gaussian:
    """The coefficients given an augmentation, leaving the other terms aside.

    Attributes
    ----------
    mean : ndarray
    log_evidence : float
        The integral over the coefficients, but for a factor that is set by the augmentation.
    """

    def __init__(
        self, offset: np.ndarray, design: Matrix, prior: Prior, given: Augmentation
    ) -> None:
        self._design, self._prior, self._weights = design, prior, given.weights
        offset = np.where(given.used, offset, 0.0)
        self._precision = Precision(gram(design, given.weights) + prior.precision)
        linear = design.T @ (given.kappa - given.weights * offset) - prior.transposed @ prior.offset
        self.mean = self._precision.solve(linear)
        logits = offset + design @ self.mean
        peak = logits @ (given.kappa - given.weights * logits / 2) + prior.log_density(self.mean)
        self.log_evidence = peak - self._precision.log_determinant / 2

    def deviation(self, rng: Generator) -> np.ndarray:
        """A draw, less the mean. Noise in each row has the precision as its covariance."""
        noise = self._design.T @ (np.sqrt(self._weights) * rng.normal(size=len(self._weights)))
        noise += self._prior.transposed @ rng.normal(size=len(self._prior.offset))
        return self._precision.solve(noise)


def redraw(
    gaussian: Gaussian,
    current: np.ndarray,
    other_terms: Callable[[np.ndarray], float] | None,
    rng: Generator,
) -> np.ndarray:
    """An exact draw or, if there are other terms, an elliptical slice move, with no scale."""
    deviation = gaussian.deviation(rng)
    if other_terms is None:
        return gaussian.mean + deviation
    level = other_terms(current) - rng.exponential()
    angle = rng.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    while high - low > 1e-12:
        moved = gaussian.mean + (current - gaussian.mean) * np.cos(angle)
        moved += deviation * np.sin(angle)
        if other_terms(moved) > level:
            return moved
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)
    return current


class Block(NamedTuple):
    """Coefficients that are drawn together, and the rows that are augmented for them.

    Those that move several classes of a multinomial (`is_shared`) have no normal conditional.
    For them the multinomial terms join the other terms.
    """

    columns: np.ndarray | slice
    rows: np.ndarray | slice
    design: Matrix
    is_shared: bool


class Gibbs:
    """Updates the coefficients a class at a time, or all at once if every term is binomial."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        self._design: Matrix | None = None
        self._blocks: list[Block] = []

    def move(self, position: np.ndarray, rng: Generator) -> None:
        conditional = self._regression.at(position)
        if conditional.design is not self._design:
            self._design, self._blocks = conditional.design, _blocks(conditional)
        for block in self._blocks:
            self._move_block(block, conditional, position, rng)

    def _move_block(
        self, block: Block, conditional: Conditional, position: np.ndarray, rng: Generator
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

        def other_terms(values: np.ndarray) -> float:
            moved = position.copy()
            moved[places] = values
            total = regression.other_terms(moved)
            if block.is_shared:
                moved_logits = conditional.logits(moved[regression.places])
                moved_logits[likelihood.binomial] = logits[likelihood.binomial]
                total += likelihood.log_density(moved_logits)
            return total

        is_exact = not (regression.other_terms or block.is_shared)
        position[places] = redraw(gaussian, current, None if is_exact else other_terms, rng)


def _blocks(conditional: Conditional) -> list[Block]:
    design, likelihood = conditional.design, conditional.likelihood
    if not likelihood.tables:
        return [Block(slice(None), slice(None), design, False)]
    classes = np.full(design.shape[0], NO_CLASS)
    for table in likelihood.as_tables(classes):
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


MOST_STEPS, WANTED_ACCEPTANCE = 16, 0.8


@dataclass
class Hamiltonian:
    """A move of all the coefficients, for the directions in which Gibbs draws crawl.

    Given its Pólya-Gamma variable, the logit of a rare event is held far more tightly than by the
    data. So is the level that all classes of a multinomial share. This move needs no augmentation,
    and its mass is the posterior's expected curvature, so a few steps cross the posterior.

    The mass follows the other variables. It would be wrong for it to follow the coefficients, so it
    takes each row's probability as it was on average during tuning.
    """

    _probabilities: np.ndarray = field(default_factory=lambda: np.zeros(1))
    _step_size: float = 0.5
    _tuned: int = 0

    def move(
        self, regression: Regression, position: np.ndarray, rng: Generator, tune: bool
    ) -> float:
        """Returns the probability with which the move was accepted."""
        conditional, start = regression.at(position), position[regression.places]
        _, design, likelihood, prior = conditional
        if tune or not self._tuned:
            # A running mean that forgets the start.
            self._tuned += 1
            latest = likelihood.probabilities(conditional.logits(start))
            share = 4 / (self._tuned + 3)
            self._probabilities = (1 - share) * self._probabilities + share * latest
        information, momentum = _mass_and_momentum(conditional, self._probabilities, rng)
        mass = Precision(information)

        def energy(at: np.ndarray, momentum: np.ndarray) -> float:
            coefficients = at[regression.places]
            density = likelihood.log_density(conditional.logits(coefficients))
            density = density + prior.log_density(coefficients) + regression.other_terms(at)
            return momentum @ mass.solve(momentum) / 2 - density

        before, end = energy(position, momentum), position.copy()
        step_size = self._step_size * rng.uniform(0.6, 1.4)
        steps = min(int(np.ceil(np.pi / 2 / step_size)), MOST_STEPS)
        at, transposed = start, design.T
        for k in range(steps + 1):
            expected = likelihood.trials * likelihood.probabilities(conditional.logits(at))
            force = transposed @ (likelihood.successes - expected)
            force -= prior.transposed @ prior.residuals(at)
            momentum = momentum + force * (step_size / 2 if k in (0, steps) else step_size)
            if k < steps:
                at = at + step_size * mass.solve(momentum)
        end[regression.places] = at
        gain = before - energy(end, momentum)
        acceptance = 0.0 if np.isnan(gain) else float(np.exp(min(gain, 0.0)))
        if rng.random() < acceptance:
            position[:] = end
        if tune:
            self._step_size *= np.exp((acceptance - WANTED_ACCEPTANCE) / self._tuned**0.5)
            self._step_size = float(np.clip(self._step_size, 1e-3, 1.2))
        return acceptance


def _mass_and_momentum(
    conditional: Conditional, probabilities: np.ndarray, rng: Generator
) -> tuple[Matrix, np.ndarray]:
    """The mass, and a normal draw that has it as covariance."""
    _, design, likelihood, prior = conditional
    # Of a binomial's successes, and of a table's counts were their total not fixed.
    variances = likelihood.trials * probabilities
    variances[likelihood.binomial] *= np.maximum(1 - probabilities[likelihood.binomial], 0)
    information = gram(design, variances)
    for rows, classes in likelihood.tables:
        weighted, trials = scaled(design[rows], probabilities[rows]), likelihood.trials[rows]
        if sparse.issparse(weighted):
            means = sum(weighted[k::classes] for k in range(classes))
        else:
            means = weighted.reshape(-1, classes, weighted.shape[1]).sum(axis=1)
        information = information - gram(means, trials[::classes])
    noise = np.sqrt(variances) * rng.normal(size=len(probabilities))
    for table, shares in zip(*map(likelihood.as_tables, (noise, probabilities)), strict=True):
        table -= shares * table.sum(axis=1, keepdims=True)
    momentum = design.T @ noise + prior.transposed @ rng.normal(size=len(prior.offset))
    return information + prior.precision, momentum


MOST_PROPOSALS = 8


class RobustWalk:
    """A normal random walk that learns its shape from its acceptances alone (Vihola, 2012).

    The spread of past draws would mislead, since each move sees a narrower conditional.
    """

    def __init__(self, size: int) -> None:
        self._root, self._noise = 0.2 * np.eye(size), np.zeros(size)
        self._wanted, self._tuned = 0.234 + 0.2 / size, 0

    def propose(self, rng: Generator) -> np.ndarray:
        self._noise = rng.normal(size=len(self._noise))
        return self._root @ self._noise

    def accepts(self, gain: float, rng: Generator, tune: bool) -> bool:
        acceptance = np.exp(min(gain, 0.0)) if np.isfinite(gain) else 0.0
        if tune:
            self._tuned += 1
            rate = min(1.0, 2 * len(self._noise) * self._tuned ** (-2 / 3))
            direction = self._noise / np.linalg.norm(self._noise)
            stretch = np.sqrt(1 + rate * (acceptance - self._wanted)) - 1
            self._root = self._root + stretch * np.outer(self._root @ direction, direction)
        return rng.random() < acceptance


class Hyperparameters:
    """The collapsed move is the better where the data hold the logits tightly. Where events are
    rare the Pólya-Gamma variables hold them too tightly, and the other move is the better."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        self._proposals = min(len(regression.hyperplaces) + 1, MOST_PROPOSALS)

    def move_collapsed(
        self, walk: RobustWalk, position: np.ndarray, rng: Generator, tune: bool
    ) -> float:
        """Moves the coefficients too. Returns the share of proposals accepted.

        Each proposal brings a draw of the coefficients from their normal conditional. Its density
        cancels, which leaves their integral and whatever the other terms make of the draw.
        """
        regression, accepted = self._regression, 0
        conditional = regression.at(position)
        likelihood, logits = conditional.likelihood, conditional.logits(position[regression.places])
        given = augment(likelihood.successes, likelihood.trials, logits, rng)
        certain = np.where(given.used, 0.0, logits)
        density = self._density(self._gaussian(position, given, certain), position)
        for _ in range(self._proposals):
            moved, gain = position.copy(), -np.inf
            moved[regression.hyperplaces] += walk.propose(rng)
            try:
                if np.isfinite(regression.hyperprior(moved)):
                    gaussian = self._gaussian(moved, given, certain)
                    moved[regression.places] = gaussian.mean + gaussian.deviation(rng)
                    gain = self._density(gaussian, moved) - density
            except np.linalg.LinAlgError:
                pass
            if walk.accepts(gain, rng, tune):
                position[:], density, accepted = moved, density + gain, accepted + 1
        return accepted / self._proposals

    def move_uncollapsed(
        self, walk: RobustWalk, position: np.ndarray, rng: Generator, tune: bool
    ) -> None:
        density = self._regression.log_density(position)
        for _ in range(2 * self._proposals):
            moved = position.copy()
            moved[self._regression.hyperplaces] += walk.propose(rng)
            try:
                gain = self._regression.log_density(moved) - density
            except np.linalg.LinAlgError:
                gain = -np.inf
            if walk.accepts(gain, rng, tune):
                position[:], density = moved, density + gain

    def _gaussian(self, position: np.ndarray, given: Augmentation, certain: np.ndarray) -> Gaussian:
        offset, design, likelihood, prior = self._regression.at(position)
        # Rows with an infinite logit have no Pólya-Gamma variable, so they must stay as they are.
        if ((offset != certain) & ~given.used & (likelihood.trials != 0)).any():
            raise np.linalg.LinAlgError("An infinite logit has changed.")
        return Gaussian(offset, design, prior, given)

    def _density(self, gaussian: Gaussian, position: np.ndarray) -> float:
        others = self._regression.hyperprior(position) + self._regression.other_terms(position)
        return gaussian.log_evidence + others
