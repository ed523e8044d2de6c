"""Random draws of ordered probabilities. The parameters have the shape of the draws."""

import numpy as np
from scipy import special

from custom_steps.distributions.ordered_beta.tail import log_tail_at_logits

# Bisection is on asinh(logit), which these bound, down to the precision of a float.
REACH, HALVINGS = 25.0, 58


def draw_restricted(alpha: np.ndarray, beta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    with np.errstate(divide="ignore"):
        log_rest = np.log1p(-rng.beta(alpha, beta)).cumsum(axis=-1)
    return _separated(-np.expm1(log_rest))


def draw_truncated(alpha: np.ndarray, beta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By inversion in logarithms, since the tail above the floor may be too small for a float."""
    logits = np.empty(alpha.shape)
    floor = np.full(alpha[..., 0].size, -np.inf)
    for g in range(alpha.shape[-1]):
        a, b = alpha[..., g].ravel(), beta[..., g].ravel()
        wanted = log_tail_at_logits(floor, a, b) - rng.exponential(size=len(a))
        guess = np.zeros(len(a))
        for step in REACH / 2 ** np.arange(1.0, HALVINGS + 1):
            guess += np.where(log_tail_at_logits(np.sinh(guess), a, b) > wanted, step, -step)
        floor = np.sinh(guess)
        logits[..., g] = floor.reshape(alpha.shape[:-1])
    return _separated(special.expit(logits))


def _separated(draws: np.ndarray) -> np.ndarray:
    """Part values that rounded to each other, to 0 or to 1, where they would have no density."""
    length, limits = draws.shape[-1], np.finfo(float)
    draws = np.clip(draws, limits.tiny, 1 - limits.epsneg * np.arange(length, 0, -1))
    for g in range(1, length):
        draws[..., g] = np.maximum(draws[..., g], np.nextafter(draws[..., g - 1], 1))
    return draws
