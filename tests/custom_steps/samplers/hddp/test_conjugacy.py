"""Two clusters so far apart that every allocation is known, and all else can be integrated."""

import functools

import arviz as az
import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import softmax

from custom_steps import HDDP, Basis, HDDPOutcomes, HDDPStep

BASIS = Basis(np.column_stack([np.ones(4), [-1, 0, 0.5, 2]]), [60, 0.5], [[0], [0.2], [0.6], [1]])
DEGREES, SCALE, MEMBERS = 5, 3.0, np.array([[40, 6], [9, 14]])
RNG = np.random.default_rng(0)
GROUP, CLUSTER = np.divmod(np.repeat(np.arange(4), MEMBERS.ravel()), 2)
LEVEL = RNG.integers(4, size=len(GROUP))
OUTCOMES = RNG.normal(100 * CLUSTER - 50 + BASIS.design[LEVEL, 1], 1 + CLUSTER)
# A right sampler fails one of the 18 comparisons in about a thousand runs.
LIMIT = 4.1


@functools.cache
def draws():
    with pm.Model() as model:
        effect = pm.math.stack([[0.0], [pm.Normal("slope", 0.3, 0.7)]])
        settings = {"concentration": pm.Gamma("gamma", 2, 2), "scale": SCALE, "degrees": DEGREES}
        alpha = pm.LogNormal("alpha", 1, 1)
        mixture = HDDP(
            "m", BASIS, groups=2, effect=effect, group_concentration=alpha, components=2, **settings
        )
        HDDPOutcomes("y", mixture, OUTCOMES[:, None], GROUP, LEVEL)
        step = HDDPStep(sweeps=3, rng=1)
    point, kept = model.initial_point(), []
    point["m_coefficients"][:, 0, 0] = np.array([-50, 50]) / 60
    for draw in range(6200):
        step.tune = draw < 200
        kept.append(point := step.step(point)[0])
    return {name: np.array([each[name] for each in kept[200:]]) for name in point}


def assert_mean(values, exact):
    assert az.ess(values[None]) > 400
    assert abs(values.mean() - exact) < LIMIT * az.mcse(values[None])


def test_the_concentrations_shares_and_weights_match_numerical_integration():
    nodes, weights = np.polynomial.legendre.leggauss(80)
    share, alpha, gamma = np.ix_(
        (nodes + 1) / 2, np.geomspace(0.01, 500, 120), np.geomspace(0.005, 15, 90)
    )
    log_density = np.log(weights)[:, None, None] + stats.norm.logpdf(np.log(alpha), 1, 1)
    log_density = log_density + stats.gamma.logpdf(gamma, 2, scale=0.5) + np.log(gamma)
    log_density += stats.beta.logpdf(share, gamma / 2, gamma / 2)
    for first, second in MEMBERS:
        log_density += stats.betabinom.logpmf(
            first, first + second, alpha * share, alpha * (1 - share)
        )
    posterior, found = softmax(log_density), draws()
    a, b = alpha * share + MEMBERS[1, 0], alpha + MEMBERS[1].sum()
    shares, weights = (
        softmax(found[name], axis=-1)[..., 0] for name in ("m_log_shares", "m_log_weights")
    )
    pairs = [
        (shares, share),
        (found["alpha_log__"], np.log(alpha)),
        (found["gamma_log__"], np.log(gamma)),
    ]
    for values, exact in pairs:
        assert_mean(values, (posterior * exact).sum())
        assert_mean(values**2, (posterior * exact**2).sum())
    assert_mean(weights[:, 1], (posterior * a / b).sum())
    assert_mean(weights[:, 1] ** 2, (posterior * a * (a + 1) / (b * (b + 1))).sum())


def test_the_effect_covariances_and_means_match_numerical_integration():
    """In the thesis's own terms: a Gaussian process about a regression, with no basis."""
    design, positions, found = BASIS.design, BASIS.positions, draws()
    prior = design * BASIS.spreads**2 @ design.T + 0.25 * np.exp(
        -((positions - positions.T) ** 2) / 0.09
    )
    slope, variance = np.ix_(np.linspace(-3, 4, 141), np.geomspace(0.2, 40, 150))
    likelihoods, moments = [], []
    for k in range(2):
        level, own = LEVEL[k == CLUSTER], OUTCOMES[k == CLUSTER]
        inverse = np.linalg.inv(prior[np.ix_(level, level)] + np.eye(len(own)))
        residuals = own - slope * design[level, 1]
        distance = (residuals @ inverse * residuals).sum(axis=1, keepdims=True)
        log_density = stats.invgamma.logpdf(variance, DEGREES / 2, scale=SCALE / 2) + np.log(
            variance
        )
        likelihoods.append(
            np.exp(log_density - (len(own) * np.log(variance) + distance / variance) / 2)
        )
        gain = inverse @ prior[level, 3]
        mean = slope * design[3, 1] + (residuals @ gain)[:, None]
        moments.append((mean, mean**2 + variance * (prior[3, 3] - gain @ prior[level, 3])))
    of_slope = stats.norm.pdf(slope, 0.3, 0.7) * np.prod(
        [x.sum(1, keepdims=True) for x in likelihoods], 0
    )
    of_slope /= of_slope.sum()
    for power in (1, 2):
        assert_mean(found["slope"] ** power, (of_slope * slope**power).sum())
    for k, (likelihood, (mean, square)) in enumerate(zip(likelihoods, moments, strict=True)):
        posterior = of_slope * likelihood / likelihood.sum(axis=1, keepdims=True)
        last = found["m_coefficients"][:, k, :, 0] @ BASIS.matrix[3]
        centre, log_variance = (posterior * mean).sum(), -2 * found["m_roots"][:, k, 0]
        assert_mean(last, centre)
        assert_mean((last - centre) ** 2, (posterior * square).sum() - centre**2)
        assert_mean(log_variance, (posterior * np.log(variance)).sum())
        assert_mean(log_variance**2, (posterior * np.log(variance) ** 2).sum())
