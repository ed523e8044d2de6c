"""Metropolis moves of the hyperparameters, with the coefficients integrated out and held fixed."""

import numpy as np

from custom_steps.samplers.polya_gamma.gibbs import Augmentation, Gaussian, augment
from custom_steps.samplers.polya_gamma.regression import Regression

MOST_PROPOSALS = 8


class Walk:
    """A normal random walk that learns its shape from its acceptances alone (Vihola, 2012).

    The spread of past draws would mislead, since each move sees a narrower conditional.
    """

    def __init__(self, size: int) -> None:
        self._root, self._noise = 0.2 * np.eye(size), np.zeros(size)
        self._wanted, self._tuned = 0.234 + 0.2 / size, 0

    def propose(self, rng: np.random.Generator) -> np.ndarray:
        self._noise = rng.normal(size=len(self._noise))
        return self._root @ self._noise

    def accepts(self, gain: float, rng: np.random.Generator, tune: bool) -> bool:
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
    rare the Pólya-Gamma variables hold them too tightly, and the plain move is the better."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        self._proposals = min(len(regression.hyperplaces) + 1, MOST_PROPOSALS)

    def move_collapsed(
        self, walk: Walk, position: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> float:
        """Moves the coefficients too. Returns the share of proposals accepted.

        Each proposal brings a draw of the coefficients from their normal conditional. Its density
        cancels, which leaves their integral and whatever the remainder makes of the draw.
        """
        regression, accepted = self._regression, 0
        conditional = regression.at(position)
        likelihood, logits = conditional.likelihood, conditional.logits(position[regression.places])
        given = augment(likelihood.successes, likelihood.trials, logits, rng)
        certain = np.where(given.used, 0.0, logits)
        density = self._density(self._gaussian(position, given, certain), position)
        for _ in range(self._proposals):
            moved, gain = self._proposed(walk, position, rng), -np.inf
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

    def move_plainly(
        self, walk: Walk, position: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> None:
        density = self._regression.log_density(position)
        for _ in range(2 * self._proposals):
            moved = self._proposed(walk, position, rng)
            try:
                gain = self._regression.log_density(moved) - density
            except np.linalg.LinAlgError:
                gain = -np.inf
            if walk.accepts(gain, rng, tune):
                position[:], density = moved, density + gain

    def _proposed(self, walk: Walk, position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        moved = position.copy()
        moved[self._regression.hyperplaces] += walk.propose(rng)
        return moved

    def _gaussian(self, position: np.ndarray, given: Augmentation, certain: np.ndarray) -> Gaussian:
        offset, design, likelihood, prior = self._regression.at(position)
        # Rows with an infinite logit have no Pólya-Gamma variable, so they must stay as they are.
        if ((offset != certain) & ~given.used & (likelihood.trials != 0)).any():
            raise np.linalg.LinAlgError("An infinite logit has changed.")
        return Gaussian(offset, design, prior, given)

    def _density(self, gaussian: Gaussian, position: np.ndarray) -> float:
        others = self._regression.hyperprior(position) + self._regression.remainder(position)
        return gaussian.log_evidence + others
