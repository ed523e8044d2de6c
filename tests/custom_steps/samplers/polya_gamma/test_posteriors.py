import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

from custom_steps import declare_logits
from custom_steps.samplers.polya_gamma import moves
from custom_steps.samplers.polya_gamma.regression import Precision
from tests.custom_steps.samplers.polya_gamma.checking import (
    binomial,
    by_importance,
    by_quadrature,
    disagreements,
    draws_of,
    multinomial,
    normal,
)
from tests.custom_steps.samplers.polya_gamma.regressions import (
    binomial_regression,
    multinomial_regression,
)

LINE = np.linspace(-7, 7, 281)
X, TRIALS, SUCCESSES = np.array([-1.0, 0.5, 2.0]), np.array([6, 0, 9]), np.array([1, 0, 7])
# Each move must be right by itself, or one could hide a fault in the other.
each_move = pytest.mark.parametrize("only", ["gibbs", "hamiltonian"])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def draws_by(only, monkeypatch, model, *arguments, **options):
    if only == "hamiltonian":
        monkeypatch.setattr(moves.Gibbs, "move", lambda *_: None)
    return draws_of(model, *arguments, hamiltonian=only == "hamiltonian", **options)


@each_move
@pytest.mark.parametrize(
    ("regression", "correlated"),
    [
        (binomial_regression, False),
        slow(binomial_regression, True),
        slow(multinomial_regression, False),
        (multinomial_regression, True),
    ],
)
def test_regressions(regression, correlated, only, monkeypatch):
    model, log_density, size = regression(correlated)
    draws = draws_by(only, monkeypatch, model)
    assert not disagreements(draws, by_importance(log_density, size))


def test_a_softmax_without_a_reference_class():
    model, log_density, size = multinomial_regression(correlated=False, reference=False)
    assert not disagreements(draws_of(model, draws=800), by_importance(log_density, size))


@pytest.mark.parametrize("regression", [binomial_regression, slow(multinomial_regression)])
def test_sparse_algebra_gives_the_same_posterior(regression, monkeypatch):
    model, log_density, size = regression(correlated=True)
    monkeypatch.setattr("custom_steps.samplers.polya_gamma.regression.is_dense", lambda _: False)
    monkeypatch.setattr(
        "custom_steps.samplers.polya_gamma.regression._has_dense_factor", lambda _: False
    )
    draws = draws_of(model, draws=600, tune=50)
    assert not disagreements(draws, by_importance(log_density, size))


def test_rare_events_mix():
    with pm.Model() as model:
        pm.Binomial("y", 20_000, logit_p=pm.Normal("b", -6, 2, shape=2), observed=[0, 3])
    exact = by_quadrature(
        lambda a, b: (
            binomial(0, 2e4, a) + binomial(3, 2e4, b) + (normal(a, -6, 2) + normal(b, -6, 2))[:, 0]
        ),
        LINE * 2 - 10,
        LINE - 10,
    )
    assert not disagreements(draws_of(model), exact)


def line_density(a, b):
    return binomial(SUCCESSES, TRIALS, a + b * X)[:, None]


@each_move
def test_other_terms_are_accounted_for(only, monkeypatch):
    with pm.Model() as model:
        a = pm.Normal("a")
        b = pm.Normal("b", 0.5 * a + 1, 0.7)
        pm.Binomial("y", TRIALS, pm.math.invlogit(a + b * X), observed=SUCCESSES)
        pm.Normal("measured", a - b, 0.8, observed=0.5)
        pm.Poisson("count", pt.exp(a), observed=3)
        pm.Potential("penalty", -pt.abs(b))

    def log_density(a, b):
        normals = normal(a) + normal(b, 0.5 * a + 1, 0.7) + normal(0.5, a - b, 0.8)
        return normals + line_density(a, b) + 3 * a - np.exp(a) - abs(b)

    draws = draws_by(only, monkeypatch, model)
    assert not disagreements(draws, by_quadrature(log_density, LINE, LINE))


@each_move
def test_a_coefficient_of_several_classes_and_a_class_that_is_closed(only, monkeypatch):
    price = np.array([[0.0, 1, 2], [1, -1, 0], [2, 0, 1], [0, 0, 1]])
    closed, first = np.where(np.eye(4, 3, -1), -np.inf, 0), np.array([1.0, 0, 0])
    chosen = np.array([0, 1, 2, 0])
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b")
        pm.Categorical("choice", logit_p=closed + a * first + b * price, observed=chosen)
        pm.Binomial("y", TRIALS, logit_p=a + b * X, observed=SUCCESSES)

    def log_density(a, b):
        choices = multinomial(
            np.eye(3)[chosen], closed + a[..., None] * first + b[..., None] * price
        )
        return normal(a) + normal(b) + line_density(a, b) + choices[:, None]

    draws = draws_by(only, monkeypatch, model, draws=1600)
    assert not disagreements(draws, by_quadrature(log_density, LINE, LINE))


def test_all_that_other_steps_move_is_read_afresh():
    """`state` sets the prior, the offset, the design and its pattern, the trials and outcomes."""
    with pm.Model() as model:
        state = pm.Bernoulli("state", 0.5)
        b = pm.Normal("b", state, 1 + state, shape=2)
        logit = (1 + state) * b[state] - state
        term = pm.Potential("term", (2 + state) * logit - (4 + 2 * state) * pt.softplus(logit))
        declare_logits(term, 2 + state, 4 + 2 * state, logit)

    def log_density(state, b0, b1):
        logit = (1 + state) * np.where(state, b1, b0) - state
        prior = normal(b0, state, 1 + state) + normal(b1, state, 1 + state)
        return prior + (2 + state) * logit - (4 + 2 * state) * np.logaddexp(0, logit) + 3 * state

    def others(point, rng):
        odds = log_density(1, *point["b"]) - log_density(0, *point["b"])
        return {"state": np.array(int(rng.random() < special.expit(odds)))}

    exact = by_quadrature(log_density, [0, 1], LINE * 2, LINE * 2)
    assert not disagreements(draws_of(model, others=others, draws=1600), exact)


def spread_model(centred, penalty=0.0):
    with pm.Model() as model:
        spread = pm.LogNormal("spread", 0, 0.6)
        if centred:
            logit = pm.Normal("b", 1.5 - spread, spread)
        else:
            logit = 1.5 - spread + spread * pm.Normal("b")
        pm.Binomial("y", [12, 0], logit_p=logit, observed=[2, 0])
        if penalty:
            pm.Potential("penalty", -penalty * pt.abs(logit * spread))

    def log_density(log_spread, b):
        spread = np.exp(log_spread)
        logit = b if centred else 1.5 - spread + spread * b
        prior = normal(b, 1.5 - spread, spread) if centred else normal(b)
        rest = normal(log_spread, 0, 0.6) - penalty * abs(logit * spread)
        return prior + rest + binomial(2, 12, logit)[:, None]

    return model, by_quadrature(log_density, LINE / 2, LINE)


@pytest.fixture
def only_collapsed(monkeypatch):
    monkeypatch.setattr(moves.Hyperparameters, "move_uncollapsed", lambda *_: 0)


@pytest.mark.usefixtures("only_collapsed")
@pytest.mark.parametrize(("centred", "penalty"), [(True, 0), (False, 0), slow(True, 0.5)])
def test_the_collapsed_move(centred, penalty):
    model, exact = spread_model(centred, penalty)
    assert not disagreements(draws_of(model, "b", "spread", hamiltonian=False, draws=1600), exact)


@pytest.mark.slow
def test_the_uncollapsed_move_of_hyperparameters(monkeypatch):
    monkeypatch.setattr(moves.Hyperparameters, "move_collapsed", lambda *_: 0)
    model, exact = spread_model(centred=True, penalty=0.5)
    assert not disagreements(draws_of(model, "b", "spread", hamiltonian=False, draws=1200), exact)


@pytest.mark.slow
@pytest.mark.usefixtures("only_collapsed")
def test_the_check_sees_the_determinant_dropped(monkeypatch):
    class Careless(Precision):
        def __init__(self, matrix):
            super().__init__(matrix)
            self.log_determinant = 0.0

    monkeypatch.setattr(moves, "Precision", Careless)
    model, exact = spread_model(centred=False)
    assert disagreements(draws_of(model, "b", "spread", hamiltonian=False, draws=1600), exact)


def test_the_check_sees_draws_that_are_a_tenth_too_large(monkeypatch):
    right = moves.polya_gamma
    monkeypatch.setattr(moves, "polya_gamma", lambda *arguments: 1.1 * right(*arguments))
    model, log_density, size = binomial_regression(correlated=False)
    assert disagreements(draws_of(model, hamiltonian=False), by_importance(log_density, size))
