"""Whole fits of the RPT model, against posteriors found in other ways."""

import pymc as pm
import pytest

import ptecol
from ptecol import simulate
from tests.custom_steps.samplers.entry_class.cases import by_cost
from tests.custom_steps.samplers.entry_class.weighing import departures, model_of, moments, weighed
from tests.probing import disagreements, quiet_fit

NAMES = ("superpopulation", "component_superpopulation", "abundance", "survival", "absence")
NAMES += ("capture", "entry")


@pytest.mark.parametrize("entry_prior", by_cost(["dorazio"], slow=["learnt"]))
def test_a_fit_is_the_prior_weighed_by_the_likelihood(entry_prior):
    idata = quiet_fit(model_of(entry_prior), draws=2000, chains=2, cores=1)
    assert departures(idata.posterior, *weighed(entry_prior)) == []
    other = "learnt" if entry_prior == "dorazio" else "dorazio"
    assert departures(idata.posterior, *weighed(other))


@pytest.mark.parametrize("entry_prior", by_cost(["learnt"], slow=["dorazio"]))
def test_a_bare_sample_is_too(entry_prior):
    with model_of(entry_prior) as model:
        options = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(1000, tune=100, chains=1, random_seed=1, **options)
    assert "sweeps" in idata.sample_stats
    assert departures(ptecol.complete(idata, model).posterior, *weighed(entry_prior)) == []


@pytest.mark.slow
@pytest.mark.parametrize("entry_prior", ["flat", "learnt"])
def test_the_step_agrees_with_nuts(entry_prior):
    histories, _ = simulate.residency_mixture(occasions=6, random_seed=1)
    # NUTS needs a size without a far tail, and an entry without spikes.
    priors = {"intensity": pm.Gamma.dist(8, 0.05)}
    priors |= {"entry_evenness": pm.Gamma.dist(8, 4)} if entry_prior == "learnt" else {}
    stepped, summed = (
        quiet_fit(
            ptecol.residency_mixture(histories, entry_prior=entry_prior, priors=priors, latents=x),
            draws=2500,
            tune=250,
            cores=1,
        )
        for x in ("sampled", "integrated")
    )
    assert "sweeps" in stepped.sample_stats
    assert summed.sample_stats["diverging"].mean() < 0.01
    assert disagreements(moments(stepped, NAMES), moments(summed, NAMES)) == []


@pytest.mark.parametrize(
    ("pools", "draws"), by_cost([((400, 800), 300)], slow=[((400, 800, None), 5000)]), ids=str
)
def test_doubling_the_pool_changes_nothing(pools, draws):
    histories, _ = simulate.residency_mixture(occasions=10, random_seed=1)
    settings = {"draws": draws, "tune": 200, "cores": 1}
    first, *others = [
        quiet_fit(ptecol.residency_mixture(histories, pool=pool), random_seed=seed, **settings)
        for seed, pool in enumerate(pools)
    ]
    for other in others:
        assert disagreements(moments(first, NAMES), moments(other, NAMES)) == []
