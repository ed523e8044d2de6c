"""What cannot be estimated is refused before any sampling, with the reason."""

import numpy as np
import pytest

import ptecol
from ptecol import DataError, ModelError

BIRDS = ptecol.simulate.jolly_seber(80, 6, random_seed=1)[0]
ROWS, CAUGHT = len(BIRDS.freq), BIRDS.captures == 1
MASS = np.random.default_rng(1).normal(20, 2, CAUGHT.shape)
MEASURED = np.where(CAUGHT, MASS, np.nan)


def birds(**arguments):
    return ptecol.Histories(BIRDS.captures, **arguments)


@pytest.mark.parametrize(
    ("factory", "keywords", "reason"),
    [
        ("cjs", {"capture": "~ caught_before"}, "only after their first capture"),
        ("jolly_seber", {"capture": "~ caught_before"}, "without secondary occasions"),
        ("mixture_jolly_seber", {"capture": "~ component + caught_before"}, "without secondary"),
        ("cjs", {"survival": "~ caught_last"}, "can only change capture"),
        ("cjs", {"capture": "~ caught_last", "latents": "sampled"}, "latents='sampled'"),
        ("jolly_seber", {"entry": "~ (1|animal)"}, "cannot give each animal an effect"),
        ("cjs", {"survival": "~ (1|animal)", "capture": "~ (Time|animal)"}, "At most 2 terms"),
        ("jolly_seber", {"recruitment": "time", "survival": "~ (1|animal)"}, "Use entry="),
        ("temporary_emigration", {"capture": "~ caught_last"}, "in temporary_emigration"),
        ("mixture_jolly_seber", {"capture": "~ component + caught_last", "pool": 900}, "pool="),
        ("mixture_jolly_seber", {"membership": "~ Time"}, "only plain terms"),
        ("cjs", {"survival": 0.0, "capture": "~ caught_last"}, "could not have been observed"),
    ],
)
def test_a_term_that_the_model_cannot_have(factory, keywords, reason):
    with pytest.raises(ModelError, match=reason):
        getattr(ptecol, factory)(BIRDS, **keywords)


@pytest.mark.parametrize("capture", ["~ caught_last", "~ (1|animal)"])
def test_data_that_do_not_follow_single_animals_for_long_enough(capture):
    with pytest.raises(ModelError, match="m-array"):
        ptecol.cjs(birds(m_array=True), capture=capture)
    with pytest.raises(ModelError, match=r"fewer than four|too short"):
        ptecol.cjs(ptecol.Histories(["111", "101", "110"]), capture=capture)
    with pytest.raises(ModelError, match="beside counts"):
        ptecol.captures_and_counts(BIRDS, ptecol.Counts([3] * 6), capture=capture)


def test_counts_have_no_animals_to_give_an_effect():
    with pytest.raises(ModelError, match="needs whole capture histories"):
        ptecol.removal(ptecol.Counts([30, 20, 12, 9]), capture="~ (1|animal)")


@pytest.mark.parametrize(
    ("mass", "reason"),
    [
        (np.where(CAUGHT, MASS, 0), "is 0 wherever an animal was not caught"),
        (np.where(CAUGHT | (MASS > 22), MASS, np.nan), "values for animals that were not caught"),
        (np.where(CAUGHT, np.arange(6.0), np.nan), "same for all animals on each occasion"),
        (np.where(CAUGHT.cumsum(axis=1) * CAUGHT == 1, MASS, np.nan), "measured in two periods"),
    ],
)
def test_a_changing_covariate_that_would_be_misread(mass, reason):
    with pytest.raises(DataError, match=reason):
        ptecol.cjs(birds(varying_covariates={"mass": mass}), survival="~ mass")


def test_a_changing_covariate_says_nothing_of_the_animals_never_seen():
    with pytest.raises(ModelError, match="Use cjs"):
        ptecol.jolly_seber(birds(varying_covariates={"mass": MEASURED}), survival="~ mass")


def test_a_covariate_with_gaps_needs_two_values():
    sex = np.where(np.arange(ROWS) % 2, "f", None)
    with pytest.raises(DataError, match="only one value"):
        ptecol.cjs(birds(covariates={"sex": sex}), survival="~ sex")


def test_a_name_keeps_the_meaning_that_it_had_without_these_terms():
    own = birds(
        covariates={"caught_before": np.arange(ROWS) % 2}, varying_covariates={"age": MEASURED}
    )
    model = ptecol.cjs(own, survival="age", capture="~ caught_before")
    assert model.coords["age"] == (0, 1, 2, 3, 4)
    assert model.coords["capture_term"] == ("Intercept", "caught_before")


def test_a_skewed_covariate_is_summed_out_as_a_log_normal_and_stays_positive():
    load = np.where(np.arange(ROWS) % 4, np.exp(MASS[:, 0] / 2 - 10), np.nan)
    with pytest.warns(ptecol.DataWarning, match="log-normal"):
        model = ptecol.cjs(birds(covariates={"load": load}), survival="~ log(load)")
    assert "log_load_mean" in model.named_vars


@pytest.mark.parametrize("wrong", [MASS[:, :3], np.where(CAUGHT, np.inf, np.nan)])
def test_histories_refuse_a_varying_covariate_that_does_not_fit(wrong):
    with pytest.raises(DataError, match=r"shape|infinite"):
        birds(varying_covariates={"mass": wrong})
