"""Posterior draws in the kernels' layout, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ptecol.models.ring_recovery.likelihood import fate_probabilities, log_fate_probabilities
from ptecol.parameters.parameter import Parameter


@dataclass(frozen=True)
class Draws:
    """Rates of shape (draws, ages, years or 1), and the adults' shares, (draws, ages − 1)."""

    survival: np.ndarray
    recovery: np.ndarray
    adult_age: np.ndarray

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter], values: Mapping[str, np.ndarray]) -> "Draws":
        """From each parameter's own values, of shape (draws, values)."""
        placed = {name: parameters[name].spread(values[name])[:, :, 0] for name in parameters}
        return cls(placed["survival"], placed["recovery"], placed["adult_age"][:, :, 0])

    def chances(self, fates: np.ndarray) -> np.ndarray:
        """The probability of each fate, shape (draws, *fates.shape)."""
        return fate_probabilities(self.survival, self.recovery, self.adult_age, fates)

    def log_chances(self, fates: np.ndarray) -> np.ndarray:
        return log_fate_probabilities(self.survival, self.recovery, self.adult_age, fates)

    def life_expectancy(self, age: int) -> np.ndarray:
        """Years left to a bird that reaches an age, if deaths fall in the middle of their year."""
        survival = self.survival[:, :, 0]
        last = survival[:, -1].clip(max=1 - 1e-12)
        whole_years = last / (1 - last)
        for a in range(survival.shape[1] - 2, age - 1, -1):
            whole_years = survival[:, a] * (1 + whole_years)
        return whole_years + 0.5
