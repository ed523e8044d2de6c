"""What a user adds to a mixture, or changes in it, must reach the posterior."""

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.transforms import Interval
from pymc.model.transform.conditioning import change_value_transforms
from scipy import stats

import ptecol
from custom_steps import EntryClassStep
from custom_steps.samplers.entry_class.terms import stepped_variables
from ptecol.core.fits import groups_of
from tests.custom_steps.samplers.entry_class.weighing import departures, model_of, weighed
from tests.probing import quiet_fit


def with_potential():
    with model_of() as model:
        pm.Potential("few transients", -4 * model["shares"][2])
    return model


def with_potential_on_a_deterministic():
    with model_of() as model:
        pm.Potential("early residents", 3 * model["entry"][0, 0])
    return model


def with_more_data():
    with model_of() as model:
        pm.Binomial("tags", 6, model["survival"][0], observed=2)
    return model


def with_hyperprior():
    with pm.Model() as model:
        weight = pm.Uniform("weight", 2, 6)
        model_of(priors={"absence": pm.Beta.dist(weight, 1)})
    return model


def with_unknown_prior():
    return model_of(priors={"absence": pm.Triangular.dist(0, 1, 0.9)})


def with_shared_variable():
    with pm.Model() as model:
        both = pm.Beta("absence", 1, 1)
        model_of(absence=both, capture=both)
    return model


def with_bounded_absence():
    return change_value_transforms(model_of(), {"absence": Interval(0.4, 1)})


def with_bounded_intensity():
    return change_value_transforms(model_of(), {"intensity": Interval(5, 20)})


def hyperprior(x, rng):
    return {"absence": rng.beta(rng.uniform(2, 6, len(x["absence"])), 1)}


def triangular(x, rng):
    return {"absence": rng.triangular(0, 0.9, 1, len(x["absence"]))}


def known_absence(x, rng):
    return {"absence": np.full(len(x["absence"]), 0.9)}


LEFT_TO_OTHERS = [
    (with_potential, {"shares"}),
    (with_potential_on_a_deterministic, {"log_entry", "entry_evenness"}),
    (with_more_data, {"survival_levels"}),
    (with_hyperprior, {"weight", "absence"}),
    (with_unknown_prior, {"absence"}),
    (with_shared_variable, {"absence"}),
    (with_bounded_absence, {"absence"}),
    (with_bounded_intensity, {"intensity"}),
]


@pytest.mark.parametrize(("extended", "left"), LEFT_TO_OTHERS)
def test_the_step_leaves_what_it_does_not_know_to_others(extended, left):
    with extended() as model:
        (taken,) = stepped_variables(model).values()
        assert {rv.name for rv in model.free_RVs if rv not in taken} == left
        for rv in model.free_RVs:
            assert bool(EntryClassStep.competence(rv)) == (rv.name not in left)
        for name in left:
            with pytest.raises(ValueError, match="cannot sample"):
                EntryClassStep([model[name]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extended", "change", "factor"),
    [
        (with_potential, None, lambda x: np.exp(-4 * x["shares"][:, 2])),
        (with_potential_on_a_deterministic, None, lambda x: np.exp(3 * x["entry"][:, 0, 0])),
        (with_more_data, None, lambda x: stats.binom.pmf(2, 6, x["survival_levels"][:, 1])),
        (with_hyperprior, hyperprior, lambda x: 1),
        (with_unknown_prior, triangular, lambda x: 1),
        (with_bounded_absence, None, lambda x: x["absence"] > 0.4),
        (with_bounded_intensity, None, lambda x: (x["intensity"] > 5) & (x["intensity"] < 20)),
    ],
)
def test_an_extended_model_has_its_own_posterior(extended, change, factor):
    with extended() as model:
        posterior = quiet_fit(model, draws=1500, tune=400, chains=2, cores=1).posterior
    draws, weights = weighed(change=change)
    assert departures(posterior, draws, weights * factor(draws)) == []
    assert departures(posterior, *weighed())


@pytest.mark.slow
@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_a_bare_sample_uses_a_value_that_is_fixed_afterwards(fix):
    with fix(model_of(), {"absence": 0.9}):
        idata = pm.sample(2000, tune=100, chains=1, random_seed=1, progressbar=False)
    assert "sweeps" in idata.sample_stats
    assert departures(idata.posterior, *weighed(change=known_absence)) == []


def test_an_observed_variable_stands_for_its_data():
    with pm.Model() as model:
        model_of(absence=pm.Beta("known", 1, 1, observed=0.9))
    idata = quiet_fit(model, chains=2, cores=1)
    assert "known" in idata.log_likelihood
    posterior = groups_of(idata)["posterior"].drop_vars("absence", errors="ignore")
    assert departures(posterior, *weighed(change=known_absence)) == []


@pytest.mark.parametrize(
    "values",
    [
        {"absence": 0.9},
        {"survival": [0.9, 0.9, 0.1]},
        {"capture_time_effect": [1.0, -1.0, 0.5, -0.5]},
    ],
    ids=str,
)
def test_a_fit_refuses_a_result_that_is_fixed_afterwards(values):
    model = pm.do(model_of(), {name: np.array(x) for name, x in values.items()})
    with pytest.raises(ptecol.ModelError, match=next(iter(values))):
        quiet_fit(model, draws=10, tune=10, chains=1)


def test_replaced_data_are_refused():
    model = model_of()
    counts = model.rvs_to_values[model["captures"]].eval()
    with pytest.raises(ValueError, match="replaced"):
        EntryClassStep(model=pm.observe(model, {"captures": 2 * counts}))
