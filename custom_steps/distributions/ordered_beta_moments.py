"""From the ordered priors' parameters to their marginal means and standard deviations, and back."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from custom_steps.distributions.incomplete_beta import log_tail_at_logits

Pair = tuple[np.ndarray, np.ndarray]

# Where a truncated Beta's parameters are sought, and how closely they must give the moments, as a
# part of the standard deviation.
SMALLEST, LARGEST, TOLERANCE = 1e-4, 1e6, 1e-6
# The spacing of the quadrature's nodes about each Beta's peak, as a part of the peak's width.
SPACING = 0.01


def restricted_moments(alpha: ArrayLike, beta: ArrayLike) -> Pair:
    """The marginal means and standard deviations, from those of the Betas in 1 − x[g]."""
    alpha, beta = _checked_parameters(alpha, beta)
    log_rest = -np.log1p(alpha / beta).cumsum()
    log_excess = np.log1p(alpha / (beta * (alpha + beta + 1))).cumsum()
    return -np.expm1(log_rest), np.exp(log_rest) * np.sqrt(np.expm1(log_excess))


def restricted_parameters(mu: ArrayLike, sigma: ArrayLike) -> Pair:
    mu, sigma = _checked_moments(mu, sigma)
    alpha, beta = np.empty((2, len(mu)))
    floor, floor_variance = 0.0, 0.0
    for g, (mean, variance) in enumerate(zip(mu, sigma**2, strict=True)):
        share = (mean - floor) / (1 - floor)
        # The variances with a share that is fixed, and with one that is either 0 or 1.
        least = floor_variance * (1 - share) ** 2
        most = least + share * (1 - share) * (floor_variance + (1 - floor) ** 2)
        if not least < variance < most:
            raise ValueError(
                f"No ordered restricted Beta has these moments. Given the others, sigma[{g}] must "
                f"lie between {least**0.5:.4g} and {most**0.5:.4g}, not at {sigma[g]:g}."
            )
        weight = (most - variance) / (variance - least)
        alpha[g], beta[g] = weight * share, weight * (1 - share)
        floor, floor_variance = mean, variance
    return alpha, beta


def truncated_moments(alpha: ArrayLike, beta: ArrayLike) -> Pair:
    """The marginal means and standard deviations, by Richardson extrapolation of two grids."""
    alpha, beta = _checked_parameters(alpha, beta)
    coarse = np.unique(np.concatenate([_nodes(a, b) for a, b in zip(alpha, beta, strict=True)]))
    fine = np.sort(np.append(coarse, (coarse[1:] + coarse[:-1]) / 2))
    mean, variance = (4 * _integrated(fine, alpha, beta) - _integrated(coarse, alpha, beta)) / 3
    return mean, np.sqrt(variance)


def truncated_parameters(mu: ArrayLike, sigma: ArrayLike) -> Pair:
    """Each pair in turn, since x[g] does not depend on the parameters after it."""
    mu, sigma = _checked_moments(mu, sigma)
    alpha, beta = restricted_parameters(mu[:1], sigma[:1])  # The first is a plain Beta.
    for g in range(1, len(mu)):
        a, b = _next_parameters(alpha, beta, mu[g - 1], mu[g], sigma[g])
        alpha, beta = np.append(alpha, a), np.append(beta, b)
    return alpha, beta


def _next_parameters(
    alpha: np.ndarray, beta: np.ndarray, floor: float, mean: float, sd: float
) -> np.ndarray:
    def misfit(logs: np.ndarray) -> np.ndarray:
        a, b = np.exp(logs)
        means, sds = truncated_moments(np.append(alpha, a), np.append(beta, b))
        return np.array([means[-1] - mean, sds[-1] - sd]) / sd

    weight = mean * (1 - mean) / sd**2 - 1
    # The Beta that would serve without truncation, and the one with α = 1 that gives the mean.
    starts = [(weight * mean, weight * (1 - mean)), (1, (1 - mean) / (mean - floor))]
    bounds, fits = np.log([SMALLEST, LARGEST]), []
    for start in np.clip(np.log(starts), *bounds):
        fit = optimize.least_squares(
            misfit, start, bounds=bounds, ftol=1e-6, gtol=1e-13, diff_step=1e-6, max_nfev=100
        )
        if abs(fit.fun).max() < TOLERANCE:
            return np.exp(fit.x)
        fits.append(fit)
    nearest = np.array([mean, sd]) + sd * min(fits, key=lambda fit: fit.cost).fun
    raise ValueError(
        f"No ordered truncated Beta with parameters from {SMALLEST:g} to {LARGEST:g} was found "
        f"for mu[{len(alpha)}] = {mean:g} and sigma[{len(alpha)}] = {sd:g}. Given the earlier "
        f"moments, the nearest are {nearest[0]:.4g} and {nearest[1]:.4g}."
    )


def _nodes(a: float, b: float) -> np.ndarray:
    """Logits that are dense at a Beta's peak, and reach where its tails have fallen by e⁻⁴⁰."""
    width = min(1.0, np.sqrt(1 / a + 1 / b))
    low, high = np.arcsinh(40 * (1 + 1 / np.array([a, b])) / width) // SPACING
    return np.log(a / b) + width * np.sinh(SPACING * np.arange(-low, high + 1))


def _integrated(logits: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The means and variances on one grid.

    With H the cumulative hazard of the g-th Beta, the marginal distribution functions obey
    dF[g]/dH = F[g−1] − F[g]. Each cell solves that exactly for an F[g−1] that is linear in H.
    """
    x = special.expit((logits[1:] + logits[:-1]) / 2)
    below, found = np.ones(len(logits)), []
    for a, b in zip(alpha, beta, strict=True):
        hazard = np.diff(np.maximum.accumulate(-log_tail_at_logits(logits, a, b)))
        gains = -np.expm1(-hazard) * below[:-1] + (1 - special.exprel(-hazard)) * np.diff(below)
        values = [0.0]
        for kept, gain in zip(np.exp(-hazard).tolist(), gains.tolist(), strict=True):
            values.append(kept * values[-1] + gain)
        below = np.array(values)
        mass = np.diff(below)
        mean = mass @ x
        found.append((mean, mass @ (x - mean) ** 2))
    return np.transpose(found)


def _checked_parameters(alpha: ArrayLike, beta: ArrayLike) -> Pair:
    alpha, beta = _vectors("alpha and beta", alpha, beta)
    if not (np.minimum(alpha, beta) > 0).all():
        raise ValueError(f"alpha and beta must be positive, not {alpha} and {beta}.")
    return alpha, beta


def _checked_moments(mu: ArrayLike, sigma: ArrayLike) -> Pair:
    mu, sigma = _vectors("mu and sigma", mu, sigma)
    if not (np.diff(mu, prepend=0, append=1) > 0).all():
        raise ValueError(f"mu must increase strictly between 0 and 1, which {mu} does not.")
    for g, most in enumerate(np.sqrt(mu * (1 - mu))):
        if not 0 < sigma[g] < most * (1 - 1e-12):
            raise ValueError(
                f"For a probability with the mean {mu[g]:g}, sigma[{g}] must lie between 0 and "
                f"{most:.4g}, not at {sigma[g]:g}."
            )
    return mu, sigma


def _vectors(names: str, first: ArrayLike, second: ArrayLike) -> Pair:
    problem = f"{names} must be finite numbers that broadcast to one vector."
    try:
        first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    except (TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if first.ndim != 1 or not first.size or not np.isfinite([first, second]).all():
        raise ValueError(problem)
    return first, second
