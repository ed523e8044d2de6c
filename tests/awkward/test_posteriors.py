"""Whole fits of awkward surveys against quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import ptecol
from tests.awkward.in_logs import log_histories, log_history
from tests.awkward.surveys import build, captures
from tests.probing import disagreements, mean_and_error, quiet_fit

pytestmark = pytest.mark.slow
SHORT = ["gaps", "no recaptures", "one animal", "one animal, last", "none missed", "two occasions"]
SETTINGS = {"chains": 2, "cores": 1, "draws": 2000, "tune": 500}
# Gauss–Legendre crowds its nodes at the ends, where a capture near 1 needs them.
_NODES, _WEIGHTS = special.roots_sh_legendre(120)
SURVIVAL, CAPTURE = (each.ravel() for each in np.meshgrid(_NODES, _NODES))
LOG_WEIGHTS = np.log(np.outer(_WEIGHTS, _WEIGHTS).ravel())


def assert_means(draws, exact):
    ours = {name: mean_and_error(draws[name]) for name in exact}
    assert disagreements(ours, {name: (value, 0) for name, value in exact.items()}) == []


def rate_means(log_likelihood):
    weights = special.softmax(log_likelihood + LOG_WEIGHTS)
    return {"survival": weights @ SURVIVAL, "capture": weights @ CAPTURE}


def without_intensity(animals, seen):
    """Log ∫ ωⁿ exp(−ω P(seen)), under the default prior on ω."""
    logs = np.arange(-8, 30, 0.04)
    prior = stats.norm.logpdf(logs, np.log(100), 10)
    return special.logsumexp(prior + animals * logs - np.multiply.outer(seen, np.exp(logs)), -1)


@pytest.mark.parametrize("latents", ["integrated", "sampled"])
@pytest.mark.parametrize("case", SHORT)
def test_cjs(case, latents):
    rows = captures(case)
    released = np.eye(rows.shape[1])[rows.argmax(axis=1)]
    each = [log_history(*pair, SURVIVAL, CAPTURE) for pair in zip(rows, released, strict=True)]
    exact = rate_means(np.sum(each - np.log(CAPTURE), axis=0))
    assert_means(quiet_fit(build("cjs", case, latents=latents), **SETTINGS).posterior, exact)


@pytest.mark.parametrize(
    ("factory", "keywords"),
    [
        ("jolly_seber", {"latents": "integrated"}),
        ("jolly_seber", {"latents": "sampled"}),
        ("mixture_jolly_seber", {"components": 1}),
    ],
    ids=str,
)
@pytest.mark.parametrize("case", SHORT)
def test_a_population_with_even_entry(case, factory, keywords):
    rows = captures(case)
    entry = np.full(rows.shape[1], 1 / rows.shape[1])
    each, seen = log_histories(rows, entry, SURVIVAL, CAPTURE)
    log_likelihood = each.sum(axis=0) + without_intensity(len(rows), np.exp(seen))
    # None is missed with probability exp(−ω P(unseen)), which leaves exp(−ω) in the integral.
    complete = each.sum(axis=0) + without_intensity(len(rows), 1.0)
    all_seen = np.exp(
        special.logsumexp(complete + LOG_WEIGHTS) - special.logsumexp(log_likelihood + LOG_WEIGHTS)
    )
    posterior = quiet_fit(build(factory, case, entry=entry, **keywords), **SETTINGS).posterior
    draws = {name: posterior[name] for name in ("survival", "capture")}
    draws["all seen"] = posterior["superpopulation"] == len(rows)
    assert_means(draws, rate_means(log_likelihood) | {"all seen": all_seen})


def test_a_straggler_does_not_hold_capture_down_to_where_floats_end():
    counts = np.zeros(500)
    counts[[0, 1, 2, 3, 499]] = [9000, 900, 90, 9, 1]
    model = ptecol.removal(ptecol.Counts(counts), priors={"intensity": pm.Gamma.dist(2, 1e-4)})
    # Every animal is caught in the end, so the posterior is that of geometric waits.
    exact = stats.beta.mean(1 + counts.sum(), 1 + counts @ np.arange(500))
    assert_means(quiet_fit(model, **SETTINGS).posterior, {"capture": exact})
