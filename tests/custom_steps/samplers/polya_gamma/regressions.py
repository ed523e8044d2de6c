"""Regressions with empty cells and counts in the thousands, each with its density by hand."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from tests.custom_steps.samplers.polya_gamma.checking import binomial, multinomial, normal

X = np.array([[-1.5, 0.3], [-0.5, -1], [0, 1], [0.4, 0], [1, -0.4], [2, 1], [-2, -1], [0.7, 0.7]])
TRIALS = np.array([40, 5000, 0, 3000, 12, 1, 7, 800])
SUCCESSES = np.array([4, 1710, 0, 1490, 9, 1, 0, 410])
COUNTS = np.array(
    [
        *([9, 3, 1], [2100, 1500, 1300], [0, 0, 0], [900, 1200, 1000]),
        *([2, 7, 0], [0, 1, 0], [5, 0, 0], [200, 350, 260]),
    ]
)
MEAN, SIGMA = np.array([0.5, -0.3]), np.array([0.4, 1.5])
COVARIANCE = np.array([[0.04, 0.05], [0.05, 0.09]])


def _slopes(correlated, shape):
    if correlated:
        return pm.MvNormal("slopes", MEAN, COVARIANCE, shape=shape)
    return pm.Normal("slopes", MEAN, SIGMA, shape=shape)


def _slopes_density(correlated, slopes):
    if correlated:
        return stats.multivariate_normal(MEAN, COVARIANCE).logpdf(slopes).reshape(slopes.shape[:-1])
    return normal(slopes, MEAN, SIGMA).sum(axis=-1)


def binomial_regression(correlated):
    with pm.Model() as model:
        logits = pm.Normal("intercept", 1, 2) + X @ _slopes(correlated, 2)
        pm.Binomial("y", TRIALS, logit_p=logits, observed=SUCCESSES)

    def log_density(b):
        prior = normal(b[:, 0], 1, 2) + _slopes_density(correlated, b[:, 1:])
        return prior + binomial(SUCCESSES, TRIALS, b[:, :1] + b[:, 1:] @ X.T)

    return model, log_density, 3


def multinomial_regression(correlated, reference=True):
    free = 3 - reference
    with pm.Model() as model:
        logits = pm.Normal("intercept", 0, 2, shape=free) + X @ _slopes(correlated, (free, 2)).T
        logits = pt.concatenate([pt.zeros((8, 1)), logits], axis=1) if reference else logits
        pm.Multinomial("y", COUNTS.sum(axis=1), pm.math.softmax(logits, axis=-1), observed=COUNTS)

    def log_density(b):
        slopes = b[:, free:].reshape(-1, free, 2)
        logits = b[:, None, :free] + X @ slopes.transpose(0, 2, 1)
        prior = normal(b[:, :free], 0, 2).sum(1) + _slopes_density(correlated, slopes).sum(1)
        return prior + multinomial(COUNTS, np.pad(logits, [(0, 0), (0, 0), (3 - free, 0)]))

    return model, log_density, 3 * free


def tree(series, splits, blocks, seed=0):
    """A hierarchical logistic tree, whose design is very sparse."""
    rng = np.random.default_rng(seed)
    block, depth = np.arange(splits) % blocks, np.linspace(-1, 1, splits)
    covariate, trials = rng.normal(size=(series, 1)), rng.choice([0, 5, 40, 2000], (series, splits))
    truth = -2 + depth + 0.4 * rng.normal(size=(series, blocks))[:, block]
    with pm.Model() as model:
        centre = pm.Normal("level", 0, 2) + pm.LogNormal("rise") * depth
        shared = pm.HalfNormal("s0") * pm.Normal("z0", shape=blocks)
        effects = covariate @ pm.Normal("gamma", shape=(1, blocks))
        own = pm.HalfNormal("s") * pm.Normal("z", shape=(series, blocks))
        successes = rng.binomial(trials, 1 / (1 + np.exp(-truth)))
        logits = centre + (shared + effects + own)[:, block]
        pm.Binomial("y", trials, logit_p=logits, observed=successes)
    model.design = successes, trials, block, depth, covariate
    return model
