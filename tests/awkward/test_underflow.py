"""Likelihoods far below the smallest float: 500 occasions, or capture within 10⁻¹² of 1."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import ptecol
from tests.awkward.in_logs import log_histories
from tests.awkward.surveys import build, captures, removals
from tests.probing import assert_gradient_matches_differences, probe

pytestmark = pytest.mark.one_stack
LONG = "500 occasions"
EXTREMES = [(LONG, 0.1, 0.9), ("gaps", 0.6, 1 - 1e-12)]


def between(low, high):
    return pm.Uniform.dist(low, high)


@pytest.mark.parametrize(("case", "survival", "capture"), EXTREMES)
@pytest.mark.parametrize(
    ("factory", "keywords"), [("jolly_seber", {}), ("mixture_jolly_seber", {"components": 1})]
)
def test_histories_match_a_forward_pass(factory, keywords, case, survival, capture):
    entry = np.full(captures(case).shape[1], 1 / captures(case).shape[1])
    at = probe(build(factory, case, entry=entry, survival=survival, capture=capture, **keywords))
    each, seen = log_histories(captures(case), entry, survival, capture)
    np.testing.assert_allclose(at.pointwise, each - seen)


def test_batches_of_one_animal_match_a_forward_pass():
    history, entry = np.eye(500)[[0, -1]].sum(axis=0), np.full(500, 1 / 500)
    recaptures = np.outer(np.eye(500)[0], np.eye(500)[-1])
    batches = ptecol.BatchMarks(np.eye(500)[0], recaptures)
    at = probe(ptecol.batch_mark(batches, entry=entry, survival=0.1, capture=0.9))
    (own,), seen = log_histories(history[None], entry, 0.1, 0.9)
    expected = np.log(at("intensity")) + own - at("intensity") * np.exp(seen)
    assert [at.log_likelihood, at.pointwise.sum()] == pytest.approx([expected] * 2)


def test_a_straggler_after_hundreds_of_removals():
    model = build("removal", LONG, priors={"capture": between(0.85, 0.95)})
    at, counts = probe(model), removals(LONG).counts
    logs = np.log(at("intensity")) + stats.geom.logpmf(np.arange(1, 501), at("capture"))
    expected = counts * logs - np.exp(logs) - gammaln(counts + 1)
    np.testing.assert_allclose(at.pointwise, expected, atol=1e-300)
    assert at.log_likelihood == pytest.approx(expected.sum())
    assert_gradient_matches_differences(model)


def test_a_bird_found_after_499_years():
    found = np.zeros((500, 500))
    found[0, [0, 150, 499]] = [20, 1, 1]
    cohorts = (40 * np.eye(500)[0], found)
    recoveries = ptecol.Recoveries(young=cohorts, adult=cohorts)
    priors = {"survival": between(0.05, 0.15)}
    model = ptecol.ring_recovery(
        recoveries, survival="constant", recovery="constant", priors=priors
    )
    at = probe(model)
    logs = np.log(at("recovery")) + stats.geom.logpmf(np.arange(1, 501), 1 - at("survival"))
    expected = 2 * (found[0] @ logs + 18 * np.log1p(-np.exp(logsumexp(logs))))
    assert [at.log_likelihood, at.pointwise.sum()] == pytest.approx([expected] * 2)
    assert_gradient_matches_differences(model)
