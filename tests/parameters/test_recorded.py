import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol.families.survey_model import attached_to
from ptecol.parameters import priors
from ptecol.parameters.scope import Scope

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0, np.inf), (0, 1)


def recorded(prior, support):
    scope = Scope(pm.Model(), None, None)
    scope.watch("x", prior, support)
    return scope.recorded["x"]


@pytest.mark.parametrize(
    ("prior", "reference", "support"),
    [
        (pm.Beta.dist(2, 8), stats.beta(2, 8), UNIT),
        (pm.Beta.dist([1, 30], 0.5), stats.beta([1, 30], 0.5), UNIT),
        (pm.Uniform.dist(0.2, 0.6), stats.uniform(0.2, 0.4), UNIT),
        (pm.Gamma.dist(3, 0.1), stats.gamma(3, scale=10), POSITIVE),
        (pm.Exponential.dist(4), stats.expon(scale=0.25), POSITIVE),
        (pm.HalfNormal.dist(3), stats.halfnorm(scale=3), POSITIVE),
        (pm.LogNormal.dist(2, 10), stats.lognorm(10, scale=np.exp(2)), POSITIVE),
        (pm.Normal.dist(-1, 3), stats.norm(-1, 3), REAL),
        (pm.Logistic.dist(1, 2), stats.logistic(1, 2), REAL),
    ],
)
def test_common_priors_are_recorded_exactly(prior, reference, support, monkeypatch):
    monkeypatch.delattr(priors, "_draw")
    scores = np.array([-3.33, -0.67, 0.05, 2.42])
    values = reference.ppf(stats.norm.cdf(scores)[:, None])
    found = recorded(prior, support)
    assert abs(found.score(values) - scores[:, None]).max() < 0.01
    assert found.quantile(stats.norm.cdf(scores)) == pytest.approx(values, rel=0.005)


def test_any_other_prior_is_recorded_by_simulation():
    levels = np.array([0.05, 0.5, 0.95])
    found = recorded(pm.Weibull.dist(2, 30), POSITIVE).quantile(levels)[:, 0]
    error = np.sqrt(levels * (1 - levels) / 20_000)
    assert (abs(stats.weibull_min(2, scale=30).cdf(found) - levels) < 4 * error).all()


def test_scores_carry_on_beyond_the_last_quantile():
    found = recorded(pm.Normal.dist(0, 2), REAL).score(np.array([[-40.0], [18.0]]))
    assert found[:, 0] == pytest.approx([-20, 9])


def test_an_improper_or_hierarchical_prior_has_no_quantiles():
    with pm.Model():
        hierarchical = pm.Normal.dist(pm.Normal("mean"), 1)
    assert recorded(hierarchical, REAL).quantiles is None
    assert recorded(pm.HalfFlat.dist(), POSITIVE).quantiles is None


def test_defaults_are_recorded_without_drawing(monkeypatch):
    monkeypatch.delattr(priors, "_draw")
    histories, _ = ptecol.simulate.jolly_seber(100, 4, random_seed=1)
    (survey,) = attached_to(ptecol.jolly_seber(histories, capture="~ Time", entry="constant"))
    assert set(survey.priors) == {"entry_hazard", "survival", "capture_standardised", "intensity"}
    assert all(prior.default for prior in survey.priors.values())
