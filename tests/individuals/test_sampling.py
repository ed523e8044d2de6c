"""A model with a trap response and a gap, under PyMC's own functions."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy.special import expit

import ptecol
from tests.individuals.lives import chance
from tests.probing import standard_errors_from

HISTORIES = ["1100", "1110", "1111", "1000", "1010", "0111", "0110", "0100", "1101", "0011"]
FREQ = [3, 2, 4, 6, 1, 3, 2, 4, 1, 2]
SEX = ["f", "m", None, "f", "m", None, "m", "f", "f", None]


@pytest.fixture(scope="module")
def model():
    survey = ptecol.Histories(HISTORIES, freq=FREQ, covariates={"sex": SEX})
    priors = {"capture_coefficients": pm.Normal.dist(0, 1)}
    with pytest.warns(ptecol.DataWarning, match="missing for 9"):
        return ptecol.cjs(survey, capture="~ sex + caught_last", priors=priors)


def exact_means():
    """By importance sampling from the prior, with an error far below that of the chains."""
    rng, size = np.random.default_rng(1), 1_000_000
    (survival, males), (a, b, c) = rng.random((2, size)), rng.normal(size=(3, size))
    weights = np.ones(size)
    for text, count, sex in zip(HISTORIES, FREQ, SEX, strict=True):
        history, shares = np.array(list(text), float), {"f": 1 - males, "m": males}
        weights *= sum(
            share * chance(
                history,
                lambda *_: survival,
                lambda t, last, before, own=own: expit(a + b * (own == "m") + c * last),
                np.arange(4),
            )
            for own, share in shares.items()
            if sex in (own, None)
        ) ** count  # fmt: skip
    return np.average([survival, males, a, b, c], axis=1, weights=weights)


def test_a_bare_sample_gives_the_exact_posterior(model):
    idata = pm.sample(model=model, chains=2, cores=1, random_seed=1, progressbar=False)
    posterior = ptecol.complete(idata, model).posterior
    found = [posterior["survival"], posterior["sex_shares"][..., 1]]
    found += [posterior["capture_coefficients"][..., k] for k in range(3)]
    assert max(map(standard_errors_from, found, exact_means())) < 4


@pytest.mark.slow
def test_it_can_be_sent_to_another_process(model):
    copy, point = cloudpickle.loads(cloudpickle.dumps(model)), model.initial_point()
    assert copy.compile_logp()(point) == model.compile_logp()(point)


@pytest.mark.slow
def test_its_prior_and_data_can_be_drawn(model):
    drawn = pm.sample_prior_predictive(200, model, random_seed=1)
    assert abs(drawn.prior["survival"].mean() - 0.5) < 4 / np.sqrt(12 * 200)
    assert drawn.prior_predictive["recaptures"].std("draw").max() > 0
