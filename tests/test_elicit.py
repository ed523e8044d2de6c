import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from custom_steps.core.tensors import INTERPRETED
from ptecol import elicit, trees
from ptecol.families.survey_model import attached_to

WEEKLY = ptecol.Counts(
    [1, 2, 3], times=["2016-02-29", "2016-03-07", "2016-03-21"], time_unit="week"
)


def parameters(prior):
    return [float(x.eval(mode=INTERPRETED)) for x in prior.owner.op.dist_params(prior.owner)]


def as_gamma(prior):
    shape, scale = parameters(prior)
    return stats.gamma(shape, scale=scale)


@pytest.mark.parametrize("prob", [0.2, 0.95, 0.9999])
@pytest.mark.parametrize(
    "ends", [(0.05, 0.35), (0.001, 0.999), (0.4999, 0.5), (1e-6, 1e-5), (0.99, 0.9999)]
)
def test_a_probability_has_equal_tails(ends, prob):
    prior = stats.beta(*parameters(elicit.probability(*ends, prob=prob)))
    assert [prior.cdf(ends[0]), prior.sf(ends[1])] == pytest.approx([(1 - prob) / 2] * 2, rel=1e-5)


@pytest.mark.parametrize("prob", [0.2, 0.95, 0.9999])
@pytest.mark.parametrize("ends", [(40, 135), (1, 1e7), (999, 1000)])
def test_a_size_has_equal_tails(ends, prob):
    prior = as_gamma(elicit.size(*ends, prob=prob))
    assert [prior.cdf(ends[0]), prior.sf(ends[1])] == pytest.approx([(1 - prob) / 2] * 2, rel=1e-5)


def test_a_range_that_reaches_the_edge_has_one_tail():
    assert stats.beta(*parameters(elicit.probability(0, 0.3))).cdf(0.3) == pytest.approx(0.95)
    assert stats.beta(*parameters(elicit.probability(0.8, 1))).sf(0.8) == pytest.approx(0.95)
    assert as_gamma(elicit.size(0, 500)).cdf(500) == pytest.approx(0.95)


@pytest.mark.parametrize("high", [77, 135, 220])
def test_a_size_from_its_mean_does_not_pile_up_at_zero(high):
    prior = as_gamma(elicit.size(mean=76, high=high))
    assert [prior.mean(), prior.cdf(high)] == pytest.approx([76, 0.95])
    assert prior.args[0] > 1


@pytest.mark.parametrize("prob", [0.5, 0.95])
@pytest.mark.parametrize("uncertainty", [0, 0.01, 0.5, 0.99, (0, 0.7), (0.7, 0)])
def test_the_stated_share_of_animals_moves_in_the_range(uncertainty, prob):
    curve, n = elicit.timing(3, 11, prob=prob, uncertainty=uncertainty), 400_000
    rng, location, scale = np.random.default_rng(1), curve.location, curve.scale
    fixed = [isinstance(value, float) for value in (location, scale)]
    assert fixed == list(np.broadcast_to(uncertainty, 2) == 0)
    location = location if fixed[0] else rng.normal(*parameters(location), n)
    scale = scale if fixed[1] else rng.gamma(*parameters(scale), n)
    times, tail = rng.laplace(location, scale, n), (1 - prob) / 2
    found = [(times < 3).mean(), (times > 11).mean()]
    assert found == pytest.approx([tail, tail], abs=4 * np.sqrt(tail / n))


def test_dates_are_placed_on_the_surveys_axis():
    dated, counted = elicit.timing("2016-03-07", "2016-05-02", WEEKLY), elicit.timing(1, 9)
    assert parameters(dated.location) == parameters(counted.location)
    assert parameters(dated.location) == pytest.approx([5, 2 / stats.norm.ppf(0.975)])
    assert parameters(dated.scale) == parameters(counted.scale)


def test_the_priors_go_into_a_model():
    tree = trees.EntryExit(trees.Forward(centre=elicit.timing(1, 3)), trees.Replicate())
    priors = {"capture": elicit.probability(0.05, 0.35), "intensity": elicit.size(50, 200)}
    histories, _ = ptecol.simulate.jolly_seber(100, 4, random_seed=1)
    model = ptecol.jolly_seber(histories, tree=tree, priors=priors)
    assert isinstance(model["entry_scale"].owner.op, pm.Gamma)
    recorded = attached_to(model)[0].priors
    assert recorded["intensity"].quantile([0.025, 0.975])[:, 0] == pytest.approx([50, 200], 1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: elicit.probability(5, 35), "between 0 and 1"),
        (lambda: elicit.probability(0, 1), "default prior"),
        (lambda: elicit.probability(0.3, 0.3), "below high"),
        (lambda: elicit.probability("0.1", 0.3), "finite number"),
        (lambda: elicit.probability(0.1, 0.3, prob=95), "such as 0.95"),
        (lambda: elicit.size(1, 1 + 1e-14), "too narrow"),
        (lambda: elicit.size(10), "Give a size"),
        (lambda: elicit.size(10, 30, mean=20), "Give a size"),
        (lambda: elicit.size(-1, 30), "negative"),
        (lambda: elicit.size(1, np.inf), "finite number"),
        (lambda: elicit.size(mean=0, high=5), "positive"),
        (lambda: elicit.size(mean=10, high=500), "No Gamma prior"),
        (lambda: elicit.timing(5, 2), "before end"),
        (lambda: elicit.timing("2016-03-01", "2016-04-30"), "Dates need"),
        (lambda: elicit.timing("2016-03-01", 9, WEEKLY), "both be"),
        (lambda: elicit.timing("March", "April", WEEKLY), "cannot be used as times"),
        (lambda: elicit.timing(None, 3), "cannot be used as times"),
        (lambda: elicit.timing("2016-03-01", "2016-04-30", ptecol.Counts([1, 2])), "are numbers"),
        (lambda: elicit.timing(1, 2, 0.9), "must be a survey"),
        (lambda: elicit.timing(1, 2, uncertainty=1), "uncertainty"),
    ],
)
def test_what_cannot_be_meant_is_refused(call, message):
    with pytest.raises(ptecol.ModelError, match=message):
        call()
