"""Stand-ins for log Z(new) − log Z(old), the change in a law's normalising constant."""

from typing import Any

import numpy as np

from custom_steps.intractable.law import Method, Parameters


class Exchange:
    """Murray, Ghahramani and MacKay's: one exact draw under the proposal leaves no error."""

    acceptance = 0.28

    def __init__(self, method: Method) -> None:
        self._law = method.law

    def estimate(
        self, value: np.ndarray, old: Parameters, new: Parameters, rng: Any
    ) -> tuple[float, float]:
        """The change, and the effective share of the importance weights behind it."""
        drawn = self._draw(value, new, rng)[None]
        return (self._law.log_densities(drawn, new) - self._law.log_densities(drawn, old))[0], 1.0

    def _draw(self, value: np.ndarray, parameters: Parameters, rng: Any) -> np.ndarray:
        return self._law.exact(parameters, rng)


class Double(Exchange):
    """Liang's double Metropolis–Hastings. Its chain goes on from the last draw, not the data."""

    def __init__(self, method: Method) -> None:
        super().__init__(method)
        self._count = method.count
        self._last: np.ndarray | None = None

    def _draw(self, value: np.ndarray, parameters: Parameters, rng: Any) -> np.ndarray:
        start = self._law.draw(value, parameters, rng) if self._last is None else self._last
        self._last = self._law.chain(start, self._count, parameters, rng)[-1]
        return self._last


class Importance:
    """Liang and Jin's MCMH-I: draws under the current parameters, renewed when those change."""

    acceptance = 0.45

    def __init__(self, method: Method) -> None:
        self._law, self._count = method.law, method.count
        self._drawn_at: Parameters = ()
        self._draws: Any = None

    def estimate(
        self, value: np.ndarray, old: Parameters, new: Parameters, rng: Any
    ) -> tuple[float, float]:
        if self._draws is None or not all(map(np.array_equal, old, self._drawn_at)):
            start = self._law.draw(value, old, rng) if self._draws is None else self._draws[-1]
            self._draws, self._drawn_at = self._law.chain(start, self._count, old, rng), old
            self._base = self._law.log_densities(self._draws, old)
        logs = self._law.log_densities(self._draws, new) - self._base
        if not np.isfinite(most := logs.max()):
            return np.nan, 0.0
        weights = np.exp(logs - most)
        total = weights.sum()
        return most + np.log(total / self._count), total**2 / (weights @ weights) / self._count


def new_ratio(method: Method) -> Exchange | Importance:
    kinds: dict[str, Any] = {"mcmh": Importance, "double": Double, "exchange": Exchange}
    return kinds[method.name](method)
