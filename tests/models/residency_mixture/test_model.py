import numpy as np
import pymc as pm
import pytest

import ptecol
from custom_steps import OrderedTruncatedBeta
from custom_steps.samplers.entry_class.sampler import EntryClassSampler
from ptecol import simulate
from tests.probing import assert_covers, probe, quiet_fit


@pytest.fixture(scope="module")
def survey():
    return simulate.residency_mixture(occasions=10, random_seed=1)[0]


def test_the_simulator_has_the_papers_expected_sizes():
    rng = np.random.default_rng(1)
    for occasions, expected in {10: 170, 20: 209, 30: 243, 40: 271}.items():
        truths = [simulate.residency_mixture(500, occasions, random_seed=rng)[1] for _ in range(40)]
        sizes = [truth["superpopulation"] for truth in truths]
        assert abs(np.mean(sizes) - expected) < 4 * np.std(sizes) / np.sqrt(len(sizes)) + 0.5


@pytest.mark.slow
def test_the_papers_design_converges_on_the_truth():
    histories, truth = simulate.residency_mixture(random_seed=1)
    idata = quiet_fit(ptecol.residency_mixture(histories))
    assert ptecol.diagnose(idata) == []
    names = ["superpopulation", "component_superpopulation", "abundance", "survival", "absence"]
    assert_covers(idata.posterior, truth, names)
    assert ptecol.auc(idata, truth["component"]) > 0.95


def test_transients_give_back_the_part_of_residents():
    """Without a trade of places, such chains stay for about 500 draws."""
    histories, _ = simulate.residency_mixture(occasions=20, random_seed=1)
    model, rng = ptecol.residency_mixture(histories), np.random.default_rng(1)
    sampler = EntryClassSampler(model, *model.observed_RVs, model.free_RVs, sweeps=16)
    settled = sampler.tune(sampler.init(*sampler.starts([rng], rng)), rng, 100).positions[-1]
    transient, others = sampler.parts["survival"].slots
    for name in ("shares", "entry", "evenness"):
        slots = sampler.parts[name].slots
        settled[slots[[0, 2]]] = settled[slots[[2, 0]]]
    settled[transient] = settled[others] - 0.3
    for _ in range(3):
        assert sampler.step(sampler.init(settled), rng, 100).positions[:, transient].min() < 0


def test_residents_and_part_timers_share_the_higher_survival(survey):
    prior = OrderedTruncatedBeta.dist(mu=[0.2, 0.9], sigma=[0.1, 0.05])
    for priors in (None, {"survival": prior}):
        resident, part_time, transient = probe(ptecol.residency_mixture(survey, priors=priors))(
            "survival"
        )
        assert resident == part_time > transient


def test_three_survivals_are_of_components_even_over_three_intervals():
    histories, _ = simulate.residency_mixture(occasions=4, random_seed=1)
    given = np.array([0.9, 0.8, 0.1])
    plain, table = (
        probe(ptecol.residency_mixture(histories, survival=x)) for x in (given, given[:, None])
    )
    assert plain.log_likelihood == table.log_likelihood


@pytest.mark.parametrize(("pool", "rows"), [(None, 500), (1000, None)])
def test_the_papers_prior_has_a_pool(survey, pool, rows):
    model = ptecol.residency_mixture(survey, entry_prior="dorazio", pool=pool)
    at = probe(model)
    size = pool or survey.n_animals + rows
    np.testing.assert_allclose(at("intensity"), size * at("pool_shares") @ at("inclusion"))


@pytest.mark.parametrize("name", ["survival", "capture_time_effect", "absence"])
def test_an_intervention_that_the_results_would_miss_is_refused(survey, name):
    model = ptecol.residency_mixture(survey)
    with pytest.raises(ptecol.ModelError, match="give its numbers to the factory"):
        ptecol.fit(pm.do(model, {name: probe(model)(name)}))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capture": "component"}, "use mixture_jolly_seber"),
        ({"survival": "time"}, "three numbers"),
        ({"survival": [0.9, 0.1]}, "shape"),
        ({"absence": [0.5, 0.5]}, "Give one value"),
        ({"absence": 1.5}, "absence"),
        ({"priors": {"survival": pm.Beta.dist(1, 1)}}, "transients survive less"),
        ({"entry_prior": None}, "entry_prior must be"),
        ({"pool": 700.5}, "whole number"),
    ],
)
def test_nonsense_is_refused(survey, keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.residency_mixture(survey, **keywords)


def test_a_copied_model_keeps_its_step_when_fit_hands_it_to_pymc(survey):
    model = pm.do(ptecol.residency_mixture(survey), {"capture_mean": 0.5})
    idata = quiet_fit(model, draws=5, tune=5, chains=1, discard_tuned_samples=True)
    assert "sweeps" in idata.sample_stats
