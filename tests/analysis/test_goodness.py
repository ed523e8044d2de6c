from dataclasses import replace

import numpy as np
import pytest

import ptecol
from ptecol.analysis import goodness
from tests import examples


def p_values(model):
    return ptecol.check(ptecol.fit(model, random_seed=1, progressbar=False))["p_value"]


def histories(transients=0.0, capture_after_capture=0.4):
    rng = np.random.default_rng(1)
    first = np.repeat(np.arange(5), 400)
    captures = np.eye(6, dtype=int)[first]
    alive = rng.random(len(first)) >= transients
    for t in range(1, 6):
        alive &= (first >= t) | (rng.random(len(first)) < 0.75)
        chance = np.where(captures[:, t - 1], capture_after_capture, 0.4)
        captures[:, t] |= alive & (first < t) & (rng.random(len(first)) < chance)
    return ptecol.Histories(captures)


@pytest.mark.parametrize(
    "name",
    [
        "cjs",
        "jolly_seber",
        "robust_tree",
        "batch_mark",
        "removal",
        "two_surveys",
        *examples.MIXTURES,
    ],
)
def test_true_models_pass(fits, name):
    table = ptecol.check(fits(name))
    assert table["p_value"].between(0.002, 0.998).all()
    assert table.equals(ptecol.check(fits(name)))


def test_the_tests_of_each_survey_share_one_level(fits):
    table = ptecol.check(fits("two_surveys"))
    shared = table["level"].groupby(table.index.str.partition("::").get_level_values(0)).sum()
    assert shared.tolist() == pytest.approx([0.05, 0.05])


def test_a_marginal_test_among_several_passes(fits):
    test = goodness.discrepancies(fits("cjs"))[0]
    worse = {"observed": np.full(100, 0.5), "replicated": np.arange(100) < 3}
    assert replace(test, **worse).fits
    assert not replace(test, **worse, level=0.05).fits


def test_transients_are_found():
    assert p_values(ptecol.cjs(histories(transients=0.4)))["transience"] < 0.01


@pytest.mark.parametrize("chance", [0.15, 0.75])
def test_trap_response_is_found(chance):
    assert p_values(ptecol.cjs(histories(capture_after_capture=chance)))["trap response"] < 0.01


def test_varying_capture_spoils_a_constant_batch_model():
    capture = [0.4, 0.1, 0.6, 0.15, 0.6, 0.2]
    data, _ = ptecol.simulate.batch_mark(1000, 6, capture=capture, random_seed=1)
    assert p_values(ptecol.batch_mark(data))["recaptures"] < 0.01


def test_a_survey_too_short_for_a_test_goes_without_it():
    model = ptecol.cjs(ptecol.Histories(["11", "10"], freq=[30, 50]), capture=0.6)
    assert list(p_values(model).index) == ["recaptures"]
