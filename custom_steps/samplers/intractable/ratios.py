"""Stand-ins for log Z(new) − log Z(old), the change in a law's normalising constant."""

from typing import Any

import numpy as np

from custom_steps.samplers.intractable.law import Method, Parameters


class Exchange:
    """Murray, Ghahramani and MacKay's: one exact draw under the proposal leaves no error."""

    acceptance = 0.28

    def estimate(
        self, method: Method, value: np.ndarray, old: Parameters, new: Parameters, rng: Any
    ) -> tuple[float, float]:
        """The change, and the effective share of the importance weights behind it."""
        law, drawn = method.law, self._draw(method, value, new, rng)[None]
        return (law.log_densities(drawn, new) - law.log_densities(drawn, old))[0], 1.0

    def _draw(self, method: Method, value: np.ndarray, at: Parameters, rng: Any) -> np.ndarray:
        return method.law.exact(at, rng)


class Double(Exchange):
    """Liang's double Metropolis–Hastings. Its chain goes on from the last draw, not the data."""

    _last: np.ndarray | None = None

    def _draw(self, method: Method, value: np.ndarray, at: Parameters, rng: Any) -> np.ndarray:
        start = method.law.draw(value, at, rng) if self._last is None else self._last
        self._last = method.law.chain(start, method.count, at, rng)[-1]
        return self._last


class Importance:
    """Liang and Jin's MCMH-I: draws under the current parameters, renewed when those change."""

    acceptance = 0.45
    _drawn_at: Parameters = ()
    _draws: Any = None

    def estimate(
        self, method: Method, value: np.ndarray, old: Parameters, new: Parameters, rng: Any
    ) -> tuple[float, float]:
        law, count = method.law, method.count
        if self._draws is None or not all(map(np.array_equal, old, self._drawn_at)):
            start = law.draw(value, old, rng) if self._draws is None else self._draws[-1]
            self._draws, self._drawn_at = law.chain(start, count, old, rng), old
            self._base = law.log_densities(self._draws, old)
        logs = law.log_densities(self._draws, new) - self._base
        if not np.isfinite(most := logs.max()):
            return np.nan, 0.0
        weights = np.exp(logs - most)
        total = weights.sum()
        return most + np.log(total / count), total**2 / (weights @ weights) / count


def new_ratio(method: Method) -> Exchange | Importance:
    """It holds arrays alone, and not the law, so that a chain's state can be saved."""
    kinds: dict[str, Any] = {"mcmh": Importance, "double": Double, "exchange": Exchange}
    return kinds[method.name]()
