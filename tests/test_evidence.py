from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import ptecol
from ptecol import trees
from ptecol.analysis.bridge import bridge
from ptecol.selection.marginal_likelihood import _explained
from tests.awkward.surveys import build, captures, histories
from tests.probing import quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore:This fit has not converged")
NODES, WEIGHTS = special.roots_sh_legendre(30)
LIMIT = stats.norm.isf(1e-4)


def evidence_of(model):
    return ptecol.evidence(quiet_fit(model, draws=1000, tune=400, chains=2), model)


@cache
def cjs_evidence(survival):
    return evidence_of(
        ptecol.cjs(ptecol.Histories(list(THREE), freq=list(THREE.values())), survival=survival)
    )


THREE = {"100": 14, "110": 9, "101": 3, "111": 5, "010": 16, "011": 2}


def by_quadrature(first, second, capture):
    """The rates are grids over the nodes. The probabilities are written out by hand."""
    missed_last = 1 - second * capture
    chances = {
        "111": first * capture * second * capture,
        "110": first * capture * missed_last,
        "101": first * (1 - capture) * second * capture,
        "100": 1 - first + first * (1 - capture) * missed_last,
        "011": second * capture,
        "010": missed_last,
    }
    likelihood = np.exp(sum(n * np.log(chances[history]) for history, n in THREE.items()))
    for _ in range(likelihood.ndim):
        likelihood = likelihood @ WEIGHTS
    return np.log(likelihood)


def test_the_evidence_of_two_trees_and_their_bayes_factor_match_quadrature():
    one, capture = np.meshgrid(NODES, NODES)
    exact = {
        "constant": by_quadrature(one, one, capture),
        "time": by_quadrature(*np.meshgrid(*[NODES] * 3)),
    }
    table = ptecol.bayes_factors({name: cjs_evidence(name) for name in exact})
    assert (table["error"] < 0.02).all()
    assert (
        abs(table["log_evidence"] - [exact[x] for x in table.index]) < LIMIT * table["error"]
    ).all()
    assert table["log_bayes_factor"].iloc[1] == pytest.approx(
        -abs(exact["time"] - exact["constant"]), abs=LIMIT * table["factor_error"].iloc[1]
    )
    assert table["weight"].iloc[0] == pytest.approx(
        special.expit(-table["log_bayes_factor"].iloc[1])
    )


@pytest.mark.slow
def test_a_dirichlet_entry_and_an_intensity_integrate_to_the_exact_evidence():
    """With all caught, the catches are a negative binomial total, split by a flat Dirichlet."""
    catches = np.array([7, 1, 4])
    priors = {"intensity": pm.Gamma.dist(3, 0.25), "entry": pm.Dirichlet.dist(np.ones(3))}
    found = evidence_of(
        ptecol.removal(ptecol.Counts(catches), entry="time", capture=1, priors=priors)
    )
    exact = stats.nbinom.logpmf(12, 3, 0.25 / 1.25) + stats.dirichlet_multinomial.logpmf(
        catches, np.ones(3), 12
    )
    assert abs(found.log - exact) < LIMIT * found.error


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {"entry": "constant", "survival": "age"},
        {"capture": "~ time"},
        {
            "tree": trees.EntryExit(
                trees.Forward(trees.Laplace(3, 2), 20), trees.Forward(trees.Normal(4, 2), 20)
            )
        },
    ],
    ids=lambda keywords: " ".join(keywords),
)
def test_the_evidence_is_the_mean_likelihood_over_the_prior(keywords):
    model = build(
        "jolly_seber", "one animal", priors={"intensity": pm.Gamma.dist(4, 2)}, **keywords
    )
    free = model.free_RVs
    natural = pm.model.transform.conditioning.remove_value_transforms(model)
    likelihood = natural.compile_fn(
        natural.observedlogp, inputs=natural.value_vars, on_unused_input="ignore"
    )
    draws = zip(*pm.draw(free, 40_000, random_seed=1), strict=True)
    values = np.exp(
        [likelihood(dict(zip((rv.name for rv in free), x, strict=True))) for x in draws]
    )
    found, error = evidence_of(model), stats.sem(values) / values.mean()
    assert abs(found.log - np.log(values.mean())) < LIMIT * np.hypot(found.error, error)


def test_the_error_is_the_spread_of_the_estimates_even_from_correlated_draws():
    rng, scores = np.random.default_rng(0), []
    for _ in range(60):
        draws = np.log(rng.gamma(1.5, size=(2, 150, 3))).repeat(4, axis=1)
        log, error = bridge(lambda x: (1.5 * x - np.exp(x)).sum(axis=1), draws, rng)
        scores.append((log - 3 * special.gammaln(1.5)) / error)
    assert stats.chi2.ppf(1e-4, 60) < np.square(scores).sum() < stats.chi2.isf(1e-4, 60)


def with_an_angle():
    with pm.Model() as model:
        pm.Normal("y", pm.VonMises("bearing", 0, 1), observed=0.3)
    return model


def with_a_potential():
    with build("cjs", "gaps") as model:
        pm.Potential("tilt", model["capture"])
    return model


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            lambda: build("jolly_seber", "gaps", priors={"intensity": pm.HalfFlat.dist()}),
            "'intensity' is improper",
        ),
        (
            lambda: build(
                "cjs", "gaps", capture="~ Time", priors={"capture_coefficients": pm.Flat.dist()}
            ),
            "improper",
        ),
        (with_an_angle, "does not integrate to 1"),
        (with_a_potential, "potential 'tilt'"),
        (lambda: build("cjs", "gaps", latents="sampled"), "is discrete"),
        (lambda: build("mixture_jolly_seber", "gaps"), "no evidence for this kind of mixture"),
    ],
)
def test_a_model_without_an_evidence_is_refused(model, cause):
    with pytest.raises(ptecol.ModelError, match=cause):
        ptecol.evidence(None, model())


def test_draws_under_another_prior_are_refused():
    fixed = np.linspace(0.2, 0.3, 5)
    idata = quiet_fit(build("cjs", "gaps", capture=fixed), draws=100, tune=100)
    for change in ({"priors": {"survival": pm.Beta.dist(2, 2)}}, {"capture": 1 - fixed}):
        with pytest.raises(ptecol.ModelError, match="other keywords or other priors"):
            ptecol.evidence(idata, build("cjs", "gaps", **{"capture": fixed} | change))


def test_models_of_other_data_or_other_classes_have_no_bayes_factor():
    survey = histories("gaps", covariates={"sex": np.resize(["f", "m"], len(captures("gaps")))})

    def alike(factory, **keywords):
        pair = (factory(survey), factory(survey, **keywords))
        return len({_explained(model) for model in pair}) == 1

    assert alike(ptecol.cjs, survival="~ sex + age")
    assert alike(ptecol.jolly_seber, survival="age")
    assert not alike(ptecol.jolly_seber, survival="~ sex")
    with pytest.raises(ptecol.ModelError, match="same data"):
        ptecol.bayes_factors({"a": cjs_evidence("time"), "b": ptecol.Evidence(0, 0, "other")})
