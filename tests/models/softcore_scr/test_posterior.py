import functools

import numpy as np
import pymc as pm
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import ptecol
from custom_steps import PairwiseProcess, Window, simulate_points
from custom_steps.likelihoods.traps.layout import to_arrays
from custom_steps.likelihoods.traps.likelihood import log_integrals
from custom_steps.samplers.points import sampler
from ptecol.families.survey_model import attached_to
from tests.custom_steps.samplers.points.rejection import WINDOW, by_rejection, pair_weights, uniform
from tests.models.softcore_scr.by_hand import chance_of, histories, missed
from tests.probing import (
    assert_covers,
    assert_matches,
    disagreements,
    mean_and_error,
    quiet_fit,
)

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
TINY = ptecol.SpatialCaptures(
    {
        "species": list("aaab"),
        "individual": [1, 1, 2, 1],
        "occasion": [1, 2, 1, 2],
        "trap": [1, 2, 2, 3],
    },
    {"trap": [1, 2, 3], "x": [0.3, 0.8, 1.5], "y": [0.4, 0.8, 1.4]},
    occasions=2,
    detector="multi",
)
HECTARE = 1e4


def tiny(**keywords):
    """Two species in two squares that touch at a corner."""
    priors = {
        "intensity": pm.Uniform.dist(0.5, 5),
        "interaction": pm.Uniform.dist(0, 1 if "radius" in keywords else 0.15),
        "scale": pm.Uniform.dist(0.3, 0.9),
    }
    region = {"mask": WINDOW.centres, "mask_spacing": 1, "max_population": 30}
    # The reference knows no limit on segregation, and the default one would cut these priors.
    region["max_segregation"] = 0.5
    return ptecol.softcore_scr(TINY, detection_by="shared", priors=priors, **region, **keywords)


@functools.cache
def weighted_prior(radius=None, n=120_000):
    """The unseen are a draw of the process, and the seen are added to it: no constant is needed."""
    rng = np.random.default_rng(0)
    draws = {"intensity": rng.uniform(0.5, 5, (n, 2)), "baseline": rng.random(n)}
    draws["interaction"] = gamma = rng.uniform(0, 1 if radius else 0.15, (n, 3))
    draws["scale"] = rng.uniform(0.3, 0.9, n)
    radii, detection = radius and [radius] * 3, (draws["baseline"], draws["scale"])
    unseen = by_rejection(n, draws["intensity"] / 2, gamma, rng, radii)
    seen = np.dstack([uniform((n, 3), rng), np.tile([0, 0, 1], (n, 1))])
    weights = pair_weights(np.hstack([seen, unseen]), gamma, radii) / pair_weights(
        unseen, gamma, radii
    )
    for k, (kind, rows) in enumerate(histories(TINY)):
        weights *= draws["intensity"][:, kind] * chance_of(TINY, rows, seen[:, k, :2], *detection)
    for points in unseen.transpose(1, 0, 2):
        used = points[:, 2] >= 0
        weights[used] *= missed(TINY, points[used, :2], *(each[used] for each in detection))
    draws["population"] = (unseen[..., 2, None] == [0, 1]).sum(axis=1) + np.array([2, 1])
    return draws, weights


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "exchange"},
        {"interaction": "strauss", "radius": 0.3},
        pytest.param({"method": "mcmh"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_tiny_survey_has_the_posterior_that_importance_sampling_gives(keywords):
    idata = quiet_fit(tiny(**keywords), draws=300, tune=50, chains=1)
    assert_matches(idata, *weighted_prior(keywords.get("radius")))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "exchange"])
def test_it_does_so_over_a_long_run(method):
    assert_matches(quiet_fit(tiny(method=method), draws=4000, chains=1), *weighted_prior(n=10**6))


@pytest.mark.one_stack
def test_so_does_a_bare_sample_in_spawned_chains_with_a_term_in_the_population():
    with tiny() as model:
        pm.Poisson("tracks", 2 * model["population"].sum(), observed=12)
        idata = pm.sample(120, tune=50, chains=2, cores=2, mp_ctx="spawn", **QUIET)
    assert {"mcmh_acceptance", "birth_death_turnover"} <= set(idata.sample_stats.data_vars)
    draws, weights = weighted_prior()
    total = draws["population"].sum(axis=1)
    assert_matches(
        ptecol.complete(idata, model), draws, weights * np.exp(12 * np.log(total) - 2 * total)
    )


def test_a_sampler_that_forgets_the_unseen_could_have_been_caught_fails(monkeypatch):
    detection = sampler.Detection

    def blind(catches, baseline, scale, scores):
        return detection(catches._replace(blocks=catches.blocks + 100), baseline, scale, scores)

    monkeypatch.setattr(sampler, "Detection", blind)
    with pytest.raises(AssertionError):
        assert_matches(quiet_fit(tiny(), draws=100, tune=24, chains=1), *weighted_prior())


def test_a_latent_pattern_alone_follows_its_process():
    rates, gamma = np.array([2.0, 1.2]), np.array([0.12, 0.02, 0.3])
    with pm.Model() as model:
        points = PairwiseProcess("points", WINDOW, rates, gamma, capacity=24)
        pm.Deterministic("sizes", pm.math.eq(points[:, 2, None], np.arange(2)).sum(axis=0))
    kinds = by_rejection(5000, rates, gamma, np.random.default_rng(0))[..., 2, None]
    idata = quiet_fit(model, draws=1000, tune=50, chains=1)
    assert_matches(idata, {"sizes": (kinds == [0, 1]).sum(axis=1)}, np.ones(5000))


@pytest.mark.parametrize("draws", [150, pytest.param(4000, marks=pytest.mark.slow)])
def test_mcmh_and_double_agree_with_exchange_on_an_observed_pattern(draws):
    window, found = Window.rectangle(8, 8), {}
    pattern = simulate_points(window, 0.7, 0.25, random_seed=1)
    for method in ("exchange", "mcmh", "double"):
        with pm.Model() as model:
            rate, gamma = pm.Uniform("rate", 0.1, 1.4), pm.Uniform("gamma", 0, 0.35)
            PairwiseProcess("points", window, rate, gamma, observed=pattern, method=method)
        idata = quiet_fit(model, draws=draws, tune=50, chains=1)
        assert not hasattr(idata, "log_likelihood")
        posterior = idata.posterior
        found[method] = {
            f"{x}^{k}": mean_and_error(posterior[x] ** k) for x in ("rate", "gamma") for k in (1, 2)
        }
    assert [disagreements(found[each], found["exchange"]) for each in ("mcmh", "double")] == [
        [],
        [],
    ]


@pytest.fixture(scope="module")
def stoats(shared_data):
    files = (shared_data / f"stoat_{name}.txt" for name in ("captures", "traps"))
    return ptecol.read_spatial_captures(*files, detector="multi")


@pytest.fixture(scope="module")
def plain_stoats(stoats):
    model = ptecol.softcore_scr(stoats, buffer=1000, interaction=None)
    return ptecol.fit(model, random_seed=1, progressbar=False)


def test_the_stoats_likelihood_peaks_at_secrs_estimates(stoats):
    (model,) = attached_to(ptecol.softcore_scr(stoats, buffer=1000, interaction=None))
    data = [*to_arrays(model.trap_data), *model.nodes.strips, model.home_nodes]

    def logs(x):
        return log_integrals(np.log(expit(x[:1])), x[1:], *data)[:, 0]

    best = minimize(lambda x: 20 * logs(x)[-1] - logs(x)[:-1].sum(), [-3, 0]).x
    density = 20 / np.exp(logs(best)[-1]) / 250**2 * HECTARE
    found = [density, expit(best[0]), 250 * np.exp(best[1])]
    np.testing.assert_allclose(found, [0.02236, 0.05146, 257.9], rtol=0.002)


@pytest.mark.slow
def test_the_stoats_posterior_has_secrs_intervals(plain_stoats):
    """Wald intervals are no posterior ones, so each end may be off by a third of its half-width."""
    table = ptecol.summary(plain_stoats, ["poisson_density", "baseline", "scale"])
    secr = np.log([[0.01275 / HECTARE, 0.03922 / HECTARE], [0.02220, 0.11480], [184.0, 361.5]])
    assert (abs(np.log(table[["lower", "upper"]]) - secr) < np.diff(secr) / 6).all(axis=None)


@pytest.mark.slow
def test_as_gamma_vanishes_the_sampled_stoats_tend_to_the_integrated_ones(stoats, plain_stoats):
    priors = {"interaction": pm.Exponential.dist(scale=1.0)}
    fit = quiet_fit(
        ptecol.softcore_scr(stoats, buffer=1000, priors=priors), draws=300, tune=100, chains=2
    )
    names = ["density", "poisson_density", "baseline", "scale"]
    means = [
        {
            f"{x}^{k}": mean_and_error((each.posterior[x] / plain_stoats.posterior[x].mean()) ** k)
            for x in names
            for k in (1, 2)
        }
        for each in (fit, plain_stoats)
    ]
    assert disagreements(*means) == []
    assert ptecol.waic(fit).elpd == pytest.approx(ptecol.waic(plain_stoats).elpd, abs=0.5)


@pytest.fixture(scope="module")
def skinks(shared_data):
    files = (shared_data / f"skink_{name}.csv" for name in ("captures", "traps"))
    return ptecol.read_spatial_captures(*files, detector="multi")


def test_a_short_fit_of_the_skinks_finds_the_commoner_ones_density(skinks):
    idata = quiet_fit(ptecol.softcore_scr(skinks), draws=20, tune=24, chains=1)
    # Without interaction it is 0.0278, with a standard deviation of 0.0016.
    assert abs(idata.posterior["density"].sel(species="infrapunctatum").mean() - 0.0278) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("interaction", [None, "softcore"])
def test_the_skinks_converge_with_the_defaults(skinks, interaction):
    idata = quiet_fit(ptecol.softcore_scr(skinks, interaction=interaction))
    assert not [each for each in ptecol.diagnose(idata) if "more draws" in each]


@pytest.mark.slow
def test_a_simulated_survey_with_uneven_effort_is_recovered_by_a_bare_sample():
    usage = np.random.default_rng(0).choice([0, 1, 2], (64, 8))
    design = {"poisson_density": [0.2, 0.1], "baseline": [0.1, 0.3], "scale": [2, 1.5]}
    survey, truth = ptecol.simulate.softcore_scr(
        (8, 8), 8, spacing=3, interaction=None, usage=usage, random_seed=1, **design
    )
    with ptecol.softcore_scr(survey, buffer=truth["buffer"], interaction=None) as model:
        idata = ptecol.complete(pm.sample(150, tune=150, chains=1, **QUIET), model)
    assert_covers(idata.posterior, truth, ["population", "density", "baseline", "scale"])
    assert ptecol.check(idata)["p_value"].min() > 0.001
