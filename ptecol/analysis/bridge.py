"""The integral of a density, from its draws: bridge sampling, with the third warp.

The density is centred, scaled and made symmetric, so that it nearly matches a standard normal
(Meng and Schilling 2002). The bridge is that of Meng and Wong (1996), and its error that of
Frühwirth-Schnatter (2004).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit

from ptecol.core.errors import ModelError
from ptecol.core.fits import effective_sizes

# Draws for each dimension, below which the covariance that sets the warp is too rough.
DRAWS_PER_DIMENSION = 10


def bridge(
    log_density: Callable[[np.ndarray], np.ndarray], draws: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    """The logarithm of the integral, and its standard error. `draws` is (chains, draws, size)."""
    chains, length, size = draws.shape
    if chains * length < max(DRAWS_PER_DIMENSION * size, 100):
        raise ModelError(
            f"The evidence of {size} parameters needs {max(DRAWS_PER_DIMENSION * size, 100):,} "
            f"draws or more, and this fit has {chains * length:,}."
        )
    # The draws that set the warp would flatter it.
    first, second = (half.reshape(-1, size) for half in np.array_split(draws, 2, axis=1))
    centre, root = first.mean(axis=0), _root(first)
    constant = np.log(np.diag(root)).sum() + size * np.log(2 * np.pi) / 2 - np.log(2)

    def log_ratios(scores: np.ndarray) -> np.ndarray:
        """Of the warped density to the standard normal."""
        both = np.logaddexp(*(log_density(centre + sign * scores @ root.T) for sign in (1, -1)))
        return both + constant + (scores**2).sum(axis=1) / 2

    own = log_ratios(linalg.solve_triangular(root, (second - centre).T, lower=True).T)
    proposed = log_ratios(rng.standard_normal((2 * len(second), size)))
    if not (np.isfinite(own).all() and np.isfinite(proposed).any()):
        raise ModelError(
            "The model's density is 0 at some of these draws, so they are not its own."
        )
    odds = np.log(_effective_size(own, chains) / len(proposed))

    def terms(log_integral: float) -> tuple[np.ndarray, np.ndarray]:
        shift = odds - log_integral
        return expit(proposed + shift), np.exp(odds) * expit(-own - shift)

    def imbalance(log_integral: float) -> float:
        above, below = terms(log_integral)
        return float(above.mean() - below.mean())

    every = np.append(own, proposed[np.isfinite(proposed)])
    found = optimize.brentq(imbalance, every.min() - 50, every.max() + 50, maxiter=2000)
    above, below = terms(found)
    with np.errstate(all="ignore"):
        variance = above.var() / above.mean() ** 2 / len(above)
        variance += below.var() / below.mean() ** 2 / _effective_size(below, chains)
    return float(found), float(np.sqrt(np.nan_to_num(variance, nan=np.inf)))


def _root(draws: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    except np.linalg.LinAlgError:
        raise ModelError(
            "Some parameter did not move in this fit, so it has no evidence."
        ) from None


def _effective_size(values: np.ndarray, chains: int) -> float:
    return float(np.fmin(effective_sizes(values.reshape(chains, -1, 1))[0], len(values)))
