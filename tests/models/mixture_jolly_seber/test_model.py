from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import ptecol
from custom_steps import OrderedRestrictedBeta
from custom_steps.samplers.entry_class.moves import run_sweeps
from custom_steps.samplers.entry_class.sampler import EntryClassSampler
from ptecol import simulate
from tests import studies
from tests.probing import assert_covers, probe, quiet_fit

BRIEF = {"draws": 20, "tune": 20, "chains": 2}
WORDS = ["constant", "time", "component", "constant+time", "time+component", "time*component"]
RAIN = np.array([0.2, 1.5, -0.3, 0.8, 0.1, -1.0])


@pytest.fixture(scope="module")
def survey():
    """Six occasions in four periods, with unequal lags and losses."""
    design = {name: studies.SCHEDULE[name] for name in ("times", "secondaries")}
    found, _ = simulate.mixture_jolly_seber(150, loss=0.05, random_seed=1, **design)
    return ptecol.Histories(found.captures, lost=found.lost, **studies.SCHEDULE)


def table_of(idata, rate):
    """Draws × components × times."""
    (described,) = ptecol.storage.records.survey_models(idata)
    parameter = described.parameters[rate]
    return parameter.spread(parameter.values(idata.posterior))[:, :, 0]


@pytest.mark.parametrize("rate", ["entry", "survival", "capture"])
@pytest.mark.parametrize("word", WORDS)
def test_each_word_varies_a_rate_as_it_says(survey, rate, word):
    words = {"entry": "time", "survival": "component", "capture": "component", rate: word}
    model = ptecol.mixture_jolly_seber(survey, components=3, **words)
    assert list(map(set, EntryClassSampler.claims(model))) == [set(model.free_RVs)]
    table = table_of(quiet_fit(model, **BRIEF), rate)
    assert (np.ptp(table, axis=1).min() > 0) == ("component" in word)
    if rate == "entry":
        np.testing.assert_allclose(table.sum(axis=-1), 1)
        # A constant hazard makes each share the same part of the one before.
        assert np.allclose(np.diff(np.log(table + 1e-300), 2), 0) == ("time" not in word)
        return
    logits = np.log(table / (1 - table))
    assert (np.ptp(logits, axis=2).min() > 0) == ("time" in word)
    assert np.allclose(np.diff(np.diff(logits, axis=1)), 0) == (word != "time*component")


def test_effects_of_time_sum_to_zero_about_the_mean(survey):
    at = probe(ptecol.mixture_jolly_seber(survey, capture="time+component"))
    logits, means = (np.log(at(x) / (1 - at(x))) for x in ("capture", "capture_mean"))
    assert np.ptp(at("capture_time_effect")) > 0.01
    np.testing.assert_allclose(logits.mean(axis=1), means)


def test_a_formula_adds_a_covariate_to_each_component(survey):
    at = probe(ptecol.mixture_jolly_seber(survey, capture="~ component + rain"))
    logits = np.log(at("capture") / (1 - at("capture")))
    slopes = [np.polyfit(RAIN, row, 1, full=True)[:2] for row in logits]
    assert all(abs(line[0]) > 1e-3 and residual < 1e-20 for line, residual in slopes)
    np.testing.assert_allclose(slopes[0][0][0], slopes[1][0][0])


@pytest.mark.parametrize(
    ("words", "ordered"),
    [
        ({}, "capture"),
        ({"survival": "component"}, "survival"),
        ({"capture": "time*component"}, "capture"),
        ({"priors": {"capture": pm.Beta.dist(2, 2)}}, "capture"),
        ({"priors": {"capture": OrderedRestrictedBeta.dist([1, 1], [2, 1])}}, "capture"),
    ],
)
def test_components_rise_in_every_draw(survey, words, ordered):
    idata = quiet_fit(ptecol.mixture_jolly_seber(survey, **words), **BRIEF)
    assert (np.diff(table_of(idata, ordered).mean(axis=-1)) > 0).all()


def test_fixed_values_name_the_components_in_their_own_order():
    histories, truth = simulate.mixture_jolly_seber(capture=(0.7, 0.2), random_seed=1)
    idata = quiet_fit(ptecol.mixture_jolly_seber(histories, capture=[0.7, 0.2]), draws=200)
    assert_covers(idata.posterior, truth, ["component_superpopulation", "survival"])


def test_a_default_fit_recovers_the_truth_that_one_component_misses():
    histories, truth = simulate.mixture_jolly_seber(1500, secondaries=[3] * 5, random_seed=2)
    idata = quiet_fit(ptecol.mixture_jolly_seber(histories))
    assert ptecol.diagnose(idata) == []
    names = ["superpopulation", "component_superpopulation", "abundance", "survival", "capture"]
    assert_covers(idata.posterior, truth, names)
    alike = quiet_fit(ptecol.mixture_jolly_seber(histories, components=1), draws=200)
    assert alike.posterior["superpopulation"].max() < truth["superpopulation"]


def test_tuning_leaves_a_mode_that_splits_the_animals_by_the_wrong_rate():
    histories, _ = simulate.residency_mixture(random_seed=1)
    words = {"entry": "time*component", "survival": "component", "capture": "time+component"}
    model, rng = ptecol.mixture_jolly_seber(histories, **words), np.random.default_rng(1)
    sampler = EntryClassSampler(model, *model.observed_RVs, model.free_RVs)
    (start,) = sampler.starts([rng], rng)
    start[sampler.parts["survival"].slots], start[sampler.parts["capture"].slots] = (-4, 5), -1
    heights = []
    for has_searched in (True, False):
        run = replace(sampler.init(start), has_searched=has_searched)
        sampler.tune(run, rng, 100)
        heights.append(run_sweeps(sampler.constants, run.chain, 1, 100, 0.0, rng)[1])
    assert heights[1] > heights[0] + 100


def test_two_surveys_share_a_model_and_a_rate(survey):
    with pm.Model() as model:
        survival = pm.Beta("survival", 1, 1)
        ptecol.mixture_jolly_seber(survey, survival=survival, name="north")
        ptecol.mixture_jolly_seber(survey, survival=survival, components=3, name="south")
    assert {"north::shares", "south::shares"} <= set(model.named_vars)
    assert np.isfinite(probe(model, pointwise=False).log_likelihood)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"components": 0}, "whole number"),
        ({"components": 2.5}, "whole number"),
        ({"capture": "constant"}, "all be alike"),
        ({"capture": "~ component * rain"}, "not understood"),
        ({"capture": "time+time"}, "not understood"),
        ({"survival": "age"}, "age"),
        ({"capture": [0.2, 0.3, 0.4]}, "shape"),
        ({"capture": [0.2, 1.4]}, "capture"),
        ({"capture": [0.0, 0.0]}, "could not have been observed"),
        ({"entry": [0.5, 0.2, 0.2, 0.2]}, "add up to 1"),
        ({"entry_prior": "jeffreys"}, "entry_prior must be"),
        ({"entry_prior": "dorazio", "entry": "constant"}, "needs entry='time'"),
        ({"pool": 10}, "above the"),
        ({"priors": {"shares": pm.Beta.dist(1, 1)}}, "shares"),
        ({"priors": {"entry": pm.Beta.dist(1, 1)}}, "Dirichlet"),
        ({"priors": {"absence": pm.Beta.dist(1, 1)}}, "absence"),
        ({"latents": "summed"}, "latents"),
    ],
)
def test_nonsense_is_refused(survey, keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.mixture_jolly_seber(survey, **keywords)


def test_data_that_a_mixture_cannot_use_are_refused():
    with pytest.raises(ptecol.DataError, match="for all animals or for none"):
        ptecol.mixture_jolly_seber(studies.histories())
    with pytest.raises(ptecol.ModelError, match="two primary periods"):
        ptecol.mixture_jolly_seber(ptecol.Histories(["101", "011"], secondaries=[3]))
    with pytest.raises(ptecol.ModelError, match="Histories"):
        ptecol.mixture_jolly_seber(ptecol.Counts([3, 4]))
