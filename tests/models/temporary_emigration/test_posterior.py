"""Whole fits of a tiny survey, against importance sampling with every pattern listed."""

import functools

import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol.core.fits import groups_of
from ptecol.storage.records import survey_models
from tests.custom_steps.likelihoods.visits.patterns import patterns, presence
from tests.probing import (
    assert_matches,
    disagreements,
    mean_and_error,
    quiet_fit,
    weighted_mean_and_error,
)

pytestmark = pytest.mark.one_stack
ROWS, FREQ, MOST = ["1000", "1101", "0001"], [3, 2, 1], 5
PRIORS = {"arrival": (2, 4), "departure": (3, 3), "capture": (4, 3)}
SETTINGS = {"extra_components": 1.0, "weight_shape": 2.0, "weight_rate": 0.4}
IS_OPEN = np.array([1, 1, 0, 1])


def model(**keywords):
    priors = {name: pm.Beta.dist(*shapes) for name, shapes in PRIORS.items()}
    survey = ptecol.Histories(ROWS, freq=FREQ)
    return ptecol.temporary_emigration(
        survey, closed=[3], max_components=MOST, priors=priors, **SETTINGS, **keywords
    )


@functools.cache
def by_importance(draws=60_000):
    """Draws from the prior, with what is expected of each given the data, and their weights."""
    rng, listed = np.random.default_rng(1), list(patterns(4))
    number = 1 + rng.poisson(SETTINGS["extra_components"], draws)
    sizes = rng.gamma(SETTINGS["weight_shape"], 1 / SETTINGS["weight_rate"], (draws, MOST))
    sizes *= np.arange(MOST) < number[:, None]
    q1, q0, p = (rng.beta(*shapes, (draws, MOST)) for shapes in PRIORS.values())
    caught = np.array([[*map(int, row)] for row in ["0000", *ROWS]])
    means = np.zeros((draws, len(caught), len(listed)))
    for k, pattern in enumerate(listed):
        chance = sizes * q1 ** len(pattern) * (1 - q1) ** (4 - len(pattern)) / (1 - (1 - q1) ** 4)
        for (a, d), b in zip(pattern, [*(a for a, _ in pattern[1:]), 4], strict=True):
            chance *= q0 * (1 - q0) ** (d - a) / (1 - (1 - q0) ** (b - a))
        tries = presence(pattern, 4) * IS_OPEN
        for h in np.flatnonzero((caught <= tries).all(axis=1)):
            means[:, h, k] = (
                chance * p ** caught[h].sum() * (1 - p) ** (tries - caught[h]).sum()
            ).sum(axis=1)
    totals = means.sum(axis=2)
    weights = (
        (totals[:, 1:] ** FREQ).prod(axis=1)
        * np.exp(totals[:, 0] - sizes.sum(axis=1))
        * (number <= MOST)
    )
    animals = means[:, 0] + FREQ @ (means / totals[..., None])[:, 1:]
    ends = np.array([[np.isin(range(4), days) for days in np.transpose(each)] for each in listed])
    present = np.array([presence(each, 4) for each in listed])
    expected = {
        "components": number,
        "intensity": sizes.sum(axis=1),
        "population": animals.sum(axis=1),
        "abundance": animals @ present,
        "arrivals": animals @ ends[:, 0],
        "departures": animals @ ends[:, 1],
    }
    return expected, weights, (means / totals[..., None])[:, 1:] @ present


@pytest.fixture(scope="module")
def fitted():
    return quiet_fit(model(), draws=2000, tune=100)


def test_fit_gives_the_exact_posterior(fitted):
    assert_matches(fitted, *by_importance()[:2])


def test_a_planted_error_is_caught(fitted):
    expected, weights, _ = by_importance()
    tilted = weights * 1.2 ** expected["components"]
    ours = {"components": mean_and_error(fitted.posterior["components"])}
    assert disagreements(
        ours, {"components": weighted_mean_and_error(expected["components"], tilted)}
    )


def test_each_animal_has_its_exact_chance_of_presence(fitted):
    _, weights, chances = by_importance()
    exact, error = (
        np.repeat(x.reshape(3, 4), FREQ, axis=0) for x in weighted_mean_and_error(chances, weights)
    )
    # The table is a mean of a thousand draws, each eight apart.
    allowed = 4 * np.sqrt(exact * (1 - exact).clip(0) / 1000 + error**2) + 1e-9
    assert (abs(ptecol.presence(fitted) - exact) <= allowed).all(axis=None)


@pytest.mark.parametrize("latents", ["integrated", "sampled"])
def test_a_bare_sample_gives_it_by_either_route(latents):
    built = model(latents=latents)
    idata = pm.sample(1200, tune=200, chains=2, model=built, random_seed=1, progressbar=False)
    assert ("changepoint_acceptance" in idata.sample_stats) == (latents == "sampled")
    assert_matches(ptecol.complete(idata, built), *by_importance()[:2])


def test_the_ceiling_is_reported(fitted):
    (survey,), posterior = survey_models(fitted), groups_of(fitted)["posterior"]
    for full, findings in ((10, 0), (30, 1)):
        number = (1 + (MOST - 1) * (posterior["draw"] < full)).broadcast_like(posterior["clusters"])
        assert len(survey.findings(posterior.assign(captures_components=number))) == findings
