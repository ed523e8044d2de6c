import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, special, stats

from custom_steps import OrderedRestrictedBeta, OrderedTruncatedBeta
from custom_steps.backend.kernels import Floats1, Kernel
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.distributions.ordered_beta import (
    OrderedRestrictedBetaRV,
    OrderedShares,
    OrderedTruncatedBetaRV,
    ordered_log_density,
)
from tests.probing import assert_gradient_matches_differences, mean_and_error

ALPHA, BETA = np.array([2.0, 0.7, 1.0, 6.0]), np.array([9.0, 3.0, 2.5, 0.8])
# Each of a few dozen comparisons fails by chance once in 100,000 times.
LEVEL = 1e-5
LIMIT = stats.norm.isf(LEVEL / 2)

both = pytest.mark.parametrize("family", [OrderedTruncatedBeta, OrderedRestrictedBeta])


@Kernel
def kernel_density(logits: Floats1, alpha: Floats1, beta: Floats1, truncated: bool) -> float:
    return ordered_log_density(logits, alpha, beta, truncated)


def evaluated(graph):
    return graph.eval(mode=INTERPRETED)


def logp(family, x, alpha=ALPHA, beta=BETA):
    with np.errstate(all="ignore"):
        return evaluated(pm.logp(family.dist(alpha, beta), np.asarray(x)))


def drawn(family, alpha, beta, count):
    variable = family.dist(alpha, beta, size=count)
    return pm.draw(variable, random_seed=1, mode=INTERPRETED)


def parameters(variable):
    return [x.data for x in dist_params(variable)]


def scipy_logp(family, x, alpha=ALPHA, beta=BETA):
    floor = np.insert(x[..., :-1], 0, 0, axis=-1)
    if family is OrderedRestrictedBeta:
        return stats.beta.logpdf(x, alpha, beta, loc=floor, scale=1 - floor).sum(axis=-1)
    return (stats.beta.logpdf(x, alpha, beta) - stats.beta.logsf(floor, alpha, beta)).sum(axis=-1)


def increasing(count):
    return np.sort(np.random.default_rng(0).uniform(size=(count, len(ALPHA))))


@both
def test_logp_is_scipys(family):
    x = increasing(200)
    np.testing.assert_allclose(logp(family, x), scipy_logp(family, x), atol=1e-10)


@both
def test_no_density_outside_the_support(family):
    outside = [[0.3, 0.2, 0.5, 0.6], [0.1, 0.2, 0.2, 0.6], [-0.1, 0.2, 0.5, 0.6], [0.1, 0.2, 1, 2]]
    assert (logp(family, [*outside, [0.1, 0.2, 0.5, 1]]) == -np.inf).all()


@both
def test_density_integrates_to_one_and_to_the_moments(family):
    alpha, beta = [2.0, 3.0, 5.0], [7.0, 4.0, 3.0]
    nodes, weights = special.roots_sh_legendre(24)
    shares = np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 3)
    rest = np.cumprod(1 - shares, axis=1)
    volume = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() * rest[:, 0] * rest[:, 1]
    mass = volume * np.exp(logp(family, 1 - rest, alpha, beta))
    mean, sd = family.moments(alpha, beta)
    assert mass.sum() == pytest.approx(1, abs=1e-9)
    np.testing.assert_allclose(mass @ (1 - rest), mean, rtol=1e-6)
    np.testing.assert_allclose(mass @ (1 - rest - mean) ** 2, sd**2, rtol=1e-6)


def test_truncated_logp_where_the_tail_underflows():
    alpha, beta, x = [2.0, 3.0], [2.0, 900.0], [0.9, 0.9001]
    assert stats.beta.sf(x[0], 3, 900) == 0
    top = stats.beta.logpdf(x[1], 3, 900)
    tail, _ = integrate.quad(lambda t: np.exp(stats.beta.logpdf(t, 3, 900) - top), 0.9, 0.91)
    expected = stats.beta.logpdf(0.9, 2, 2) - np.log(tail)
    assert logp(OrderedTruncatedBeta, x, alpha, beta) == pytest.approx(expected, abs=1e-7)


@both
@pytest.mark.parametrize(("alpha", "beta"), [(ALPHA, BETA), ([40.0, 3.0], [4.0, 900.0])])
def test_draws_have_the_moments(family, alpha, beta):
    x = drawn(family, alpha, beta, 5000)
    mean, sd = family.moments(alpha, beta)
    for values, expected in [(x, mean), ((x - mean) ** 2, sd**2)]:
        assert (abs(values.mean(axis=0) - expected) < LIMIT * stats.sem(values)).all()
    # A marginal moment would hardly notice a wrong gap, where that is small.
    assert stats.kstest(conditional_tail(family, x, alpha[1], beta[1]), "uniform").pvalue > LEVEL


def conditional_tail(family, x, a, b):
    """The chance of a second value above the one drawn, given the first."""
    if family is OrderedRestrictedBeta:
        return stats.beta.sf(x[:, 1], a, b, loc=x[:, 0], scale=1 - x[:, 0])
    rest = 1 - x[:, :2]
    log_tails = b * np.log(rest) + np.log(special.hyp2f1(b, 1 - a, b + 1, rest))
    return np.exp(log_tails[:, 1] - log_tails[:, 0])


@both
def test_draws_and_start_have_a_density_where_floats_run_out(family):
    alpha, beta = [0.01, 0.01, 5.0, 5.0], [1.0, 1.0, 1e-9, 1e-9]
    start = evaluated(support_point(family.dist(alpha, beta)))
    x = np.vstack([drawn(family, alpha, beta, 200), start])
    assert np.isfinite(logp(family, x, alpha, beta)).all()


@both
def test_moments_give_back_the_parameters(family):
    mu, sigma = family.moments(ALPHA, BETA)
    found = parameters(family.dist(mu=mu, sigma=sigma))
    np.testing.assert_allclose(found, [ALPHA, BETA], rtol=1e-4)


def test_the_papers_restricted_prior_from_moments():
    variable = OrderedRestrictedBeta.dist(mu=[0.2, 0.4], sigma=np.sqrt([0.02, 0.04]))
    np.testing.assert_allclose(parameters(variable), [[1.4, 0.826], [5.6, 2.478]], atol=5e-4)


@both
@pytest.mark.parametrize(("a", "b"), [(0.5, 0.5), (1, 1), (3, 0.2), (400, 900)])
def test_the_papers_pair_has_beta_marginals(family, a, b):
    marginals = stats.beta([a, a + 1], [b + 1, b])
    found = family.moments([a, 1], [b + 1, b])
    np.testing.assert_allclose(found, [marginals.mean(), marginals.std()], rtol=1e-6)


@both
def test_kernel_density_is_logp_but_for_a_constant(family):
    x, truncated = increasing(200), family is OrderedTruncatedBeta
    found = [kernel_density(row, ALPHA, BETA, truncated) for row in special.logit(x)]
    assert np.ptp(found - logp(family, x)) < 1e-10
    for logits in ([0, 2, 1, 3], [0, 1, 1, 3], [0, 1, np.nan, 3], [0, 1, 2, np.inf]):
        assert kernel_density(np.array(logits, float), ALPHA, BETA, truncated) == -np.inf


@pytest.mark.parametrize("far", [30.0, 50.0, 800.0])
def test_kernel_density_far_out(far):
    """There the smaller of x and 1 − x is exp(−|logit|), and the densities are power laws."""
    (a0, a1), (b0, b1) = alpha, beta = ALPHA[:2], BETA[:2]
    low, high, gap = np.array([-far - 1, -far]), np.array([far, far + 1]), np.log1p(-np.exp(-1))
    at_low = -(a0 - 1) * (far + 1) - (a1 - 1) * far
    at_high = -(b0 - 1) * far - (b1 - 1) * (far + 1) + b1 * far
    found = [kernel_density(x, alpha, beta, cut) for cut in (True, False) for x in (low, high)]
    truncated = [at_low - special.betaln(a1, b1), at_high + np.log(b1)]
    restricted = [at_low + (a1 - 1) * gap, at_high + (a1 - 1) * gap]
    np.testing.assert_allclose(found, truncated + restricted, rtol=0, atol=1e-8)


def test_transform_inverts_and_has_its_jacobian():
    transform, free = OrderedShares(), pt.dmatrix()
    x = transform.backward(free)
    outputs = [x, transform.forward(x), transform.log_jac_det(free)]
    function = pytensor.function([free], outputs, mode=INTERPRETED)
    point, shifts = np.array([[-2.0, 1.5, -3.0, 0.3]]), 1e-5 * np.eye(4)
    values, back, log_det = function(point)
    jacobian = (function(point + shifts)[0] - function(point - shifts)[0]) / 2e-5
    assert (np.diff(values, prepend=0, append=1) > 0).all()
    np.testing.assert_allclose(back, point)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(jacobian)[1], rtol=1e-7)


@both
def test_gradient_in_values_and_parameters(family):
    with pm.Model(coords={"group": ["a", "b", "c"]}) as model:
        logs = pm.Flat("logs", shape=(2, 3))
        family("x", pt.exp(logs[0]), 3 * pt.exp(logs[1]), dims="group")
    assert isinstance(model.rvs_to_transforms[model["x"]], OrderedShares)
    assert_gradient_matches_differences(model, mode=INTERPRETED)


@both
def test_shapes(family):
    with pm.Model(coords={"site": range(2), "group": range(3)}):
        named = family("x", 1, 2, dims=("site", "group"))
    variables = {
        (1,): family.dist([1], 2),
        (3,): family.dist(1, 2, shape=3),
        (2, 3): named,
        (2, 4): family.dist(ALPHA, [[1], [2]]),
        (5, 4): family.dist(2, BETA, shape=(5, 4)),
    }
    for shape, variable in variables.items():
        start = evaluated(support_point(variable))
        assert start.shape == pm.draw(variable, random_seed=0, mode=INTERPRETED).shape == shape
        density = evaluated(pm.logp(variable, start))
        assert density.shape == shape[:-1]
        assert np.isfinite(density).all()


def test_ops_are_told_apart_and_hold_exact_vectors():
    truncated = OrderedTruncatedBeta.dist(0.1, 2, shape=2)
    assert isinstance(truncated.owner.op, OrderedTruncatedBetaRV)
    assert not isinstance(truncated.owner.op, OrderedRestrictedBetaRV)
    assert isinstance(OrderedRestrictedBeta.dist(ALPHA, BETA).owner.op, OrderedRestrictedBetaRV)
    np.testing.assert_array_equal(parameters(truncated), [[0.1, 0.1], [2, 2]])


@both
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": [1, 2]}, "either alpha and beta"),
        ({"alpha": [1, 2], "beta": 1, "mu": [0.1, 0.2]}, "either alpha and beta"),
        ({"alpha": 1, "beta": 2}, "are a vector"),
        ({"alpha": [1, 2], "beta": [1, 2, 3]}, "disagree on the length"),
        ({"alpha": [1, 2], "beta": 1, "shape": 3}, "disagree on the length"),
        ({"alpha": [1, 2], "beta": [1, 0]}, "beta must be positive"),
        ({"mu": [0.4, 0.2], "sigma": 0.1}, "mu must increase"),
        ({"mu": [0.4, 1.0], "sigma": 0.1}, "mu must increase"),
        ({"mu": pt.dvector(), "sigma": 0.1}, "finite numbers"),
        ({"mu": [0.2, 0.4], "sigma": [0.1, 0.5]}, r"sigma\[1\] must lie between 0 and 0.4899"),
        ({"mu": [0.2, 0.4], "sigma": [0.2, 0.01]}, r"No ordered .* sigma\[1\]"),
    ],
)
def test_errors(family, keywords, message):
    with pytest.raises(ValueError, match=message):
        family.dist(**keywords)


@both
def test_a_variable_parameter_is_checked_when_evaluated(family):
    with pytest.raises(ParameterValueError, match="alpha > 0"):
        logp(family, [0.2, 0.4], pytensor.shared(np.array([1.0, -1.0])), 2)


@pytest.mark.slow
@both
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_nuts_finds_the_moments(family, sampler):
    with pm.Model():
        family("x", ALPHA, BETA)
        idata = pm.sample(
            2000, chains=2, cores=1, nuts_sampler=sampler, random_seed=1, progressbar=False
        )
    x = idata.posterior["x"]
    mean, sd = family.moments(ALPHA, BETA)
    for values, expected in [(x, mean), ((x - mean) ** 2, sd**2)]:
        found, error = mean_and_error(values)
        assert (abs(found - expected) < LIMIT * error).all()
