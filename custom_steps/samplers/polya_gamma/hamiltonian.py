"""A Hamiltonian move of all the coefficients, for the directions in which Gibbs draws crawl.

Given its Pólya-Gamma variable, the logit of a rare event is held far more tightly than by the
data. So is the level that all classes of a multinomial share. This move needs no augmentation,
and its mass is the posterior's expected curvature, so a few leaps cross the posterior.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from custom_steps.samplers.polya_gamma.algebra import Precision, gram, scaled
from custom_steps.samplers.polya_gamma.regression import Conditional, Regression

MOST_LEAPS, WANTED_ACCEPTANCE = 16, 0.8


@dataclass
class Hamiltonian:
    """The mass follows the other variables. It would be wrong for it to follow the coefficients,
    so it takes each row's probability as it was on average during tuning."""

    _probabilities: Any = None
    _leap: float = 0.5
    _tuned: int = 0

    def move(
        self, regression: Regression, position: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> float:
        """Returns the probability with which the move was accepted."""
        conditional, start = regression.at(position), position[regression.places]
        if tune or self._probabilities is None:
            self._learn(conditional.likelihood.probabilities(conditional.logits(start)))
        mass = Precision(
            _information(conditional, self._probabilities) + conditional.prior.precision
        )

        def energy(at: np.ndarray, momentum: np.ndarray) -> float:
            density = conditional.log_density(at[regression.places]) + regression.remainder(at)
            return momentum @ mass.solve(momentum) / 2 - density

        momentum = _momentum(conditional, self._probabilities, rng)
        before, end = energy(position, momentum), position.copy()
        leap = self._leap * rng.uniform(0.6, 1.4)
        leaps = min(int(np.ceil(np.pi / 2 / leap)), MOST_LEAPS)
        end[regression.places], momentum = _leapfrog(
            conditional, mass, start, momentum, leap, leaps
        )
        gain = before - energy(end, momentum)
        acceptance = 0.0 if np.isnan(gain) else float(np.exp(min(gain, 0.0)))
        if rng.random() < acceptance:
            position[:] = end
        if tune:
            self._leap *= np.exp((acceptance - WANTED_ACCEPTANCE) / self._tuned**0.5)
            self._leap = float(np.clip(self._leap, 1e-3, 1.2))
        return acceptance

    def _learn(self, probabilities: np.ndarray) -> None:
        """A running mean that forgets the start."""
        self._tuned += 1
        share = 4 / (self._tuned + 3)
        earlier = 0.0 if self._probabilities is None else self._probabilities
        self._probabilities = (1 - share) * earlier + share * probabilities


def _leapfrog(
    conditional: Conditional,
    mass: Precision,
    at: np.ndarray,
    momentum: np.ndarray,
    leap: float,
    leaps: int,
) -> tuple[np.ndarray, np.ndarray]:
    transposed, prior = conditional.design.T, conditional.prior
    for k in range(leaps + 1):
        force = transposed @ conditional.likelihood.gradient(conditional.logits(at))
        force -= prior.transposed @ prior.residuals(at)
        momentum = momentum + force * (leap / 2 if k in (0, leaps) else leap)
        if k < leaps:
            at = at + leap * mass.solve(momentum)
    return at, momentum


def _variances(conditional: Conditional, probabilities: np.ndarray) -> np.ndarray:
    """Of a binomial's successes, and of a table's counts were their total not fixed."""
    likelihood = conditional.likelihood
    variances = likelihood.trials * probabilities
    variances[likelihood.binomial] *= np.maximum(1 - probabilities[likelihood.binomial], 0)
    return variances


def _information(conditional: Conditional, probabilities: np.ndarray) -> Any:
    design, likelihood = conditional.design, conditional.likelihood
    information = gram(design, _variances(conditional, probabilities))
    for rows, classes in likelihood.tables:
        weighted, trials = scaled(design[rows], probabilities[rows]), likelihood.trials[rows]
        if sparse.issparse(weighted):
            means = sum(weighted[k::classes] for k in range(classes))
        else:
            means = weighted.reshape(-1, classes, weighted.shape[1]).sum(axis=1)
        information = information - gram(means, trials[::classes])
    return information


def _momentum(
    conditional: Conditional, probabilities: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A normal draw whose covariance is the mass."""
    likelihood, prior = conditional.likelihood, conditional.prior
    noise = np.sqrt(_variances(conditional, probabilities)) * rng.normal(size=len(probabilities))
    for table, shares in zip(*map(likelihood.tabled, (noise, probabilities)), strict=True):
        table -= shares * table.sum(axis=1, keepdims=True)
    return conditional.design.T @ noise + prior.transposed @ rng.normal(size=len(prior.offset))
