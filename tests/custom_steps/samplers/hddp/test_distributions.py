import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from custom_steps import HDDP, Basis, HDDPOutcomes, HDDPStep
from custom_steps.samplers.hddp.distribution import unpack_roots
from tests.custom_steps.samplers.hddp import worlds
from tests.custom_steps.samplers.hddp.worlds import BASIS, DEGREES, SCALE, Observed
from tests.probing import MODE, random_point

OUTCOMES = np.random.default_rng(0).normal(size=(7, 2))


def observed_model():
    with pm.Model() as model:
        HDDPOutcomes("y", worlds.mixture(), OUTCOMES, Observed.group, Observed.level)
    return model


def test_the_basis_gives_the_covariance_of_a_process_about_a_regression():
    x, new = np.linspace(0, 1, 300)[:, None], np.array([[0.503], [1.2], [9.0]])
    basis = Basis(np.hstack([x**0, x]), [2, 0.5], x, 0.3, 0.7)

    def covariance(a, b):
        return 4 + 0.25 * a * b.T + 0.49 * np.exp(-((a - b.T) ** 2) / 0.09)

    assert basis.matrix.shape[1] < 20
    np.testing.assert_allclose(basis.matrix @ basis.matrix.T, covariance(x, x), atol=1e-6)
    rows, left = basis.at(np.hstack([new**0, new]), new)
    np.testing.assert_allclose(rows @ basis.matrix.T, covariance(new, x), atol=1e-3)
    np.testing.assert_allclose((rows**2).sum(axis=1) + left**2, covariance(new, new).diagonal())


def test_each_density_is_scipys():
    model = observed_model()
    point = random_point(model)
    found = model.compile_fn(model.logp(sum=False), mode=MODE)(point)
    found = dict(zip((rv.name for rv in model.basic_RVs), found, strict=True))
    alpha, gamma = np.exp([point["alpha_log__"], point["gamma_log__"]])
    shares, roots, coefficients = (point[f"m_{x}"] for x in ("log_shares", "roots", "coefficients"))
    covariances = np.linalg.inv(unpack_roots(roots).swapaxes(1, 2) @ unpack_roots(roots))

    def volume(values):
        def entries(x):
            return np.linalg.inv(unpack_roots(x).T @ unpack_roots(x))[np.tril_indices(2)]

        return np.linalg.slogdet(
            [entries(values + h) - entries(values - h) for h in 1e-6 * np.eye(3)]
        )[1] - 3 * np.log(2e-6)

    centre = np.vstack([point["b"] / BASIS.spreads[:, None], np.zeros((3, 2))])
    means = (BASIS.matrix @ coefficients)[:, Observed.level]
    terms = [
        stats.multivariate_normal.logpdf(OUTCOMES - m, cov=c)
        for m, c in zip(means, covariances, strict=True)
    ]
    exact = {
        "m_log_shares": stats.loggamma.logpdf(shares, gamma / 3),
        "m_log_weights": stats.loggamma.logpdf(point["m_log_weights"], alpha * softmax(shares)),
        "m_roots": [
            stats.invwishart.logpdf(c, DEGREES, SCALE) + volume(x)
            for c, x in zip(covariances, roots, strict=True)
        ],
        "m_coefficients": [
            stats.matrix_normal.logpdf(x, centre, colcov=c)
            for c, x in zip(covariances, coefficients, strict=True)
        ],
        "y": logsumexp(terms, axis=0, b=softmax(point["m_log_weights"], axis=1)[Observed.group].T),
    }
    for name, values in exact.items():
        assert found[name] == pytest.approx(np.sum(values)), name


@pytest.mark.parametrize("kind", [worlds.Observed, worlds.Captured])
def test_the_prior_predictive_follows_the_story(kind):
    world, rng = worlds.built(kind), np.random.default_rng(0)
    values = world.prior(rng, 4000)
    story = world.quantities(values, world.simulate(values, rng))
    drawn = pm.draw(world.model.basic_RVs, 1500, random_seed=1, mode=MODE)
    values = {rv.name: x for rv, x in zip(world.model.basic_RVs, drawn, strict=True)}
    data = values.pop("y")
    for name in ("m_log_shares", "m_log_weights"):
        values[name] -= logsumexp(values[name], axis=-1, keepdims=True)
    if kind is worlds.Captured:
        assert not data[:, -1].any()
        data = data[:, :-1]
    for name, draws in world.quantities(values, data).items():
        assert stats.ks_2samp(draws, story[name], method="asymp").pvalue > 1e-3 / len(story), name


def test_a_mixture_that_enters_something_else_is_left_to_other_steps():
    with observed_model() as model:
        assert all(HDDPStep.competence(rv) == 3 for rv in model.free_RVs)
        pm.Potential("tilt", model["m_coefficients"].sum())
        assert not any(HDDPStep.competence(rv) for rv in model.free_RVs)
        with pytest.raises(ValueError, match="enter nothing else"):
            HDDPStep()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": [[1, 2], [2, 1]]}, "positive definite"),
        ({"degrees": 1}, "above 1"),
        ({"effect": np.zeros(2)}, "terms by responses"),
        ({"components": 0}, "whole numbers"),
        ({"concentration": -1}, "positive scalar"),
        ({"group": np.full(7, 2)}, "below 2"),
        ({"outcomes": OUTCOMES * np.nan}, "finite"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    given = {"scale": SCALE, "degrees": 5, "effect": np.zeros((2, 2)), "concentration": 1} | change
    data = given.pop("outcomes", OUTCOMES), given.pop("group", Observed.group), Observed.level
    with pm.Model(), pytest.raises(ValueError, match=message):
        HDDPOutcomes("y", HDDP("m", BASIS, groups=2, group_concentration=1, **given), *data)
