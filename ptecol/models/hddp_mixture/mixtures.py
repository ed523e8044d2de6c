"""Draws of the mixture, and the distributions of arrival, stay and departure that they give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from custom_steps.backend.kernels import Floats1, Floats2, Kernel
from custom_steps.samplers.hddp.moves.field import NEGLIGIBLE

# A component with less than this weight at every site is left out of the distributions.
UNSEEN = 1e-6


@dataclass(frozen=True)
class Mixtures:
    """Times count `step` from `origin`, so that a stay of 1 is where its logarithm ends.

    Attributes
    ----------
    weights : ndarray, shape (draws, sites, components)
    intensity : ndarray, shape (draws, sites)
    means : ndarray, shape (draws, components, years, 2)
    shapes : ndarray, shape (draws, components, 3)
        As in `custom_steps.likelihoods.stopover.likelihood`.
    """

    weights: np.ndarray
    intensity: np.ndarray
    means: np.ndarray
    shapes: np.ndarray
    origin: float
    step: float

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The rates, means and shapes of each draw's active components."""
        for draw, weights in enumerate(self.weights):
            active = weights.max(axis=0) > math.exp(NEGLIGIBLE)
            rates = weights.T[active] * self.intensity[draw]
            yield rates, self.means[draw, active], self.shapes[draw, active]

    @property
    def pooled_weights(self) -> np.ndarray:
        """Of the animals at all sites together: shape (draws, components)."""
        rates = np.einsum("dj,djk->dk", self.intensity, self.weights)
        return rates / rates.sum(axis=1, keepdims=True)

    def averages(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean arrival and stay over all sites, each of shape (draws, years)."""
        draws, components = np.nonzero((weights := self.pooled_weights) > UNSEEN**2)
        arrival, centre = np.moveaxis(self.means[draws, components], -1, 0)
        spread = _stay_spread(self.shapes[draws, components])[:, None]
        score = centre / spread
        short = np.exp(centre + spread**2 / 2 + log_ndtr(-score - spread))
        long = (1 + centre) * ndtr(score) + spread * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        totals = np.zeros((len(weights), 2, self.means.shape[2]))
        each = np.stack([arrival, short + long], axis=1) * weights[draws, components, None, None]
        np.add.at(totals, draws, each)
        return self.origin + self.step * totals[:, 0], self.step * totals[:, 1]

    def shares(self, event: str, year: int, times: np.ndarray) -> np.ndarray:
        """The distribution functions, at times on the data's scale: (draws, components, times)."""
        active = self.weights.max(axis=1) > UNSEEN
        means, shapes = self.means[:, :, year][active], self.shapes[active]
        times = (times - self.origin * (event != "stay")) / self.step
        found = np.zeros((*active.shape, len(times)))
        if event == "arrival":
            found[active] = ndtr((times - means[:, :1]) / shapes[:, :1])
        elif event == "stay":
            with np.errstate(divide="ignore"):
                times = np.where(times > 1, times - 1, np.log(np.maximum(times, 0)))
            found[active] = ndtr((times - means[:, 1:]) / _stay_spread(shapes)[:, None])
        else:
            found[active] = _departed(means, shapes, times)
        return found


def _stay_spread(shapes: np.ndarray) -> np.ndarray:
    return np.hypot(shapes[:, 0] * shapes[:, 1], shapes[:, 2])


@Kernel
def _departed(means: Floats2, shapes: Floats2, times: Floats1) -> Floats2:
    """Given the stay, departure is normal. The trapezoid rule sums over stays."""
    found = np.zeros((len(means), len(times)))
    for k in range(len(means)):
        spread = math.hypot(shapes[k, 0] * shapes[k, 1], shapes[k, 2])
        loading = shapes[k, 0] ** 2 * shapes[k, 1] / spread
        rest = shapes[k, 0] * shapes[k, 2] / spread
        step = max(min(0.3, rest / (spread + abs(loading))), 0.005)
        for node in range(-int(5.5 / step), int(5.5 / step) + 1):
            stay = means[k, 1] + spread * node * step
            centre = (
                means[k, 0] + loading * node * step + (stay + 1 if stay > 0 else math.exp(stay))
            )
            weight = step * math.exp(-((node * step) ** 2) / 2) / math.sqrt(2 * math.pi)
            for t in range(len(times)):
                score = (centre - times[t]) / (rest * math.sqrt(2))
                found[k, t] += weight * (math.erfc(score) / 2 if abs(score) < 4 else score < 0)
    return found
