"""The mixtures' likelihood against a sum over every component and every life."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.graph.replace import clone_replace
from scipy import stats
from scipy.special import expit, log_softmax, logit

import ptecol
from custom_steps import LogDirichlet
from custom_steps.core.tensors import INTERPRETED
from ptecol.families.survey_model import attached_to
from ptecol.grid.histories import DistinctHistories
from ptecol.mixtures.results import could_be_seen
from tests.custom_steps.samplers.entry_class import story
from tests.custom_steps.samplers.entry_class.cases import (
    CASES,
    GAPPED,
    POOL,
    ROBUST,
    Case,
    by_component,
    entry_by_hazard,
    evaluated,
    log_dirichlet,
    log_likelihood_of,
    rows_and_recruitment,
    sizes,
)
from tests.custom_steps.samplers.entry_class.story import Design, Population
from tests.probing import MODE, assert_gradient_matches_differences

PLAIN = Design((0, 1, 2, 3), (1,) * 4, (0,) * 4)
# Rates of exactly 0 and 1, whose logarithms the kernels must keep finite.
CERTAIN = {
    "survival": np.array([[1, 1, 1, 1], [0.5, 0, 0.7, 0], [0, 0, 0, 0]]),
    "capture": np.array([[1, 0.5, 0.5, 0, 1], [0.3, 1, 0.5, 0.4, 0], [1, 1, 0.5, 1, 1]]),
    "entry": np.array([[0.5, 0, 0.5, 0, 0], [0.2] * 5, [0, 0.5, 0, 0, 0.5]]),
}
MODELS = CASES | {
    "rates of 0 and 1": Case(
        GAPPED,
        lambda survey: ptecol.mixture_jolly_seber(survey, components=3, **CERTAIN),
        lambda rng, n: sizes(rng, n, 3),
        lambda x: Population(
            GAPPED,
            survival=CERTAIN["survival"],
            capture=CERTAIN["capture"][:, GAPPED.sampled],
            **rows_and_recruitment(x, np.tile(CERTAIN["entry"], (len(x["shares"]), 1, 1))),
        ),
    ),
    "capture of 0 and 1": Case(
        GAPPED,
        lambda survey: ptecol.mixture_jolly_seber(
            survey, components=3, capture=CERTAIN["capture"], survival="time", entry_prior="flat"
        ),
        lambda rng, n: (
            sizes(rng, n, 3)
            | {"log_entry": log_dirichlet(rng, np.ones((n, 5))), "survival": rng.random((n, 4))}
        ),
        lambda x: Population(
            GAPPED,
            survival=x["survival"][:, None],
            capture=CERTAIN["capture"][:, GAPPED.sampled],
            **rows_and_recruitment(x),
        ),
    ),
    "residency, given rates": Case(
        ROBUST,
        lambda survey: ptecol.residency_mixture(
            survey, capture="time", absence=0.6, survival=[[0.9], [0.8], [0.1]], entry_prior="flat"
        ),
        lambda rng, n: (
            sizes(rng, n, 3)
            | {"log_entry": log_dirichlet(rng, np.ones((n, 3, 4))), "capture": rng.random((n, 5))}
        ),
        lambda x: Population(
            ROBUST,
            survival=np.array([[0.9], [0.8], [0.1]]),
            capture=x["capture"][:, None],
            absence=np.array([0, 0.6, 0]),
            **rows_and_recruitment(x),
        ),
    ),
    "formula": Case(
        PLAIN,
        lambda survey: ptecol.mixture_jolly_seber(
            survey,
            entry="constant",
            capture="~ component + Time",
            priors={"capture_coefficients": pm.Normal.dist()},
        ),
        lambda rng, n: (
            sizes(rng, n, 2)
            | {"entry_hazard": rng.random(n), "survival": rng.random(n)}
            | {
                "capture_mean": np.sort(rng.random((n, 2))),
                "capture_coefficients": rng.normal(size=(n, 1)),
            }
        ),
        lambda x: Population(
            PLAIN,
            survival=by_component(x["survival"]),
            capture=expit(
                logit(by_component(x["capture_mean"]))
                + by_component(x["capture_coefficients"]) * (np.arange(4) - 1.5)
            ),
            **rows_and_recruitment(x, entry_by_hazard(x["entry_hazard"][:, None] * np.ones(4))),
        ),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_a_sum_over_every_life(name):
    case = MODELS[name]
    posterior, found = case.points
    loss = story.observed_loss(case.design, case.counts)
    assert loss.any() == any(case.design.loss)
    expected = story.log_likelihood(case.population_at(posterior), case.counts, loss)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_each_animals_likelihood_and_membership(name):
    case = MODELS[name]
    posterior, _ = case.points
    design, (described,) = case.design, attached_to(case.model)
    animals = np.repeat(np.arange(len(case.counts)), case.counts)
    # At even odds of loss, each capture halves a history's probability. WAIC leaves that out.
    expected = story.expected_counts(case.population_at(posterior), np.full(len(design.loss), 0.5))
    captures = np.array([sum(history) for history, _ in design.outcomes])
    given_seen = expected.sum(axis=1) * 2.0**captures / expected.sum(axis=(1, 2))[:, None]
    units = described.units().distinct
    found = described.log_likelihood(posterior, slice(None))[:, units]
    np.testing.assert_allclose(found, np.log(given_seen[:, animals]), rtol=1e-8, atol=1e-9)
    membership = expected[..., animals] / expected[..., animals].sum(axis=1, keepdims=True)
    found = described.membership(posterior)[units]
    np.testing.assert_allclose(found, membership.mean(axis=0).T, atol=1e-9)


def moved(values, name, step, towards):
    """A step towards other values keeps shares and effects adding up as they must."""
    x = values[name]
    if name == "log_entry":
        return values | {name: log_softmax(x + step * np.exp(towards), axis=-1)}
    return values | {name: x + step * (towards - x)}


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_matches_differences_of_the_sum(name):
    case, step = MODELS[name], 1e-6
    model, loss = case.model, story.observed_loss(case.design, case.counts)
    drawn = case.prior(np.random.default_rng(3), 5)
    values = {key: np.repeat(x[:1], 4, axis=0) for key, x in drawn.items()}
    # Cut from their priors, through which one variable may depend on another.
    inputs = {rv: rv.type() for rv in model.free_RVs}
    density = clone_replace(log_likelihood_of(model), inputs)
    slopes = pytensor.grad(density, [*inputs.values()], disconnected_inputs="ignore")
    function = pytensor.function([*inputs.values()], slopes, mode=INTERPRETED)
    gradient = function(*(drawn[rv.name][0] for rv in inputs))
    for rv, slope in zip(model.free_RVs, gradient, strict=True):
        up, down = (moved(values, rv.name, x, drawn[rv.name][1:]) for x in (step, -step))
        high, low = (
            story.log_likelihood(case.population(x), case.counts, loss) for x in (up, down)
        )
        found = ((up[rv.name] - down[rv.name]) * slope).reshape(4, -1).sum(axis=1)
        np.testing.assert_allclose(found / step, (high - low) / step, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, "formula"])
def test_the_gradient_that_nuts_follows_matches_differences(name):
    assert_gradient_matches_differences(MODELS[name].model)


def test_a_worked_value():
    survey = ptecol.Histories([[0, 1, 0, 1]])
    rates = {"survival": [0.8, 0.6, 0.7], "capture": [0.3, 0.5, 0.2, 0.4]}
    model = ptecol.mixture_jolly_seber(survey, components=1, entry=[0.4, 0.3, 0.2, 0.1], **rates)
    _, (found,) = evaluated(model, {"intensity": np.array([5.0])})
    assert found == pytest.approx(np.log(5 * 0.0352128) - 5 * (1 - 0.4265472))


def test_sizes_beyond_the_pool_are_impossible():
    case = CASES["additive, hazards, pool"]
    values = case.prior(np.random.default_rng(0), 2) | {"intensity": POOL + np.array([-0.1, 0.1])}
    assert np.isfinite(evaluated(case.model, values)[1]).tolist() == [True, False]


@pytest.mark.parametrize("design", [ROBUST, GAPPED], ids=["robust", "gapped"])
def test_a_history_is_possible_if_some_life_leaves_it(design):
    rng, sets, periods = np.random.default_rng(0), 150, len(design.times)
    survival, capture, entry = (
        rng.choice([0, 0.5, 1], (sets, 2, times))
        for times in (periods - 1, len(design.period), periods)
    )
    capture *= design.sampled
    entry[..., 0] += ~entry.any(axis=-1)
    recruitment = story.recruitment(entry / entry.sum(axis=-1, keepdims=True))
    population = Population(
        design, np.ones((sets, 2)), recruitment, survival, capture[..., design.sampled]
    )
    possible = story.expected_counts(population, np.full(len(design.loss), 0.5)).sum(axis=1) > 1e-9
    assert 0.1 < possible.mean() < 0.9
    survey = design.survey(np.ones(len(design.outcomes), int))
    distinct = DistinctHistories.of(survey, np.zeros(len(design.outcomes), np.int64))
    outcomes = zip(map(tuple, distinct.caught.tolist()), distinct.lost.tolist(), strict=True)
    order = [design.outcomes.index(outcome) for outcome in outcomes]
    rates = zip(survival, capture, entry, strict=True)
    found = [could_be_seen(distinct, survey.schedule, *each) for each in rates]
    np.testing.assert_array_equal(found, possible[:, order])


def test_the_density_of_entry_is_a_dirichlets_in_the_samplers_coordinates():
    weights, step = np.array([0.3, 1.0, 2.5, 0.7]), 1e-5
    with pm.Model() as model:
        logs = LogDirichlet("log_entry", weights, 1.5)
    outputs = [model.logp(), *model.replace_rvs_by_values([logs])]
    function = pytensor.function(model.value_vars, outputs, mode=MODE)
    for point in np.random.default_rng(0).uniform(-2, 2, (5, 3)):
        found, shares = function(point)[0], np.exp(function(point)[1])
        up, down = (
            np.exp([function(point + shift)[1][:-1] for shift in sign * step * np.eye(3)])
            for sign in (1, -1)
        )
        volume = np.linalg.slogdet((up - down) / (2 * step))[1]
        assert found == pytest.approx(stats.dirichlet.logpdf(shares, 1.5 * weights) + volume)
