import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ptecol
from ptecol.analysis import goodness
from ptecol.analysis.summaries import MISFIT
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import attached_to
from ptecol.storage.records import survey_models
from tests import examples
from tests.probing import quiet_fit
from tests.saved_fits import FOLDER, unpacked


def p_values(model):
    return ptecol.check(quiet_fit(model))["p_value"]


def histories(transients=0.0, capture_after_capture=0.4, spread=0.0):
    rng = np.random.default_rng(1)
    first = np.repeat(np.arange(5), 400)
    captures = np.eye(6, dtype=int)[first]
    alive = rng.random(len(first)) >= transients
    own = spread * np.resize([-1, 1], len(first))
    for t in range(1, 6):
        alive &= (first >= t) | (rng.random(len(first)) < 0.75)
        chance = np.where(captures[:, t - 1], capture_after_capture, 0.4) + own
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
    assert table["meaning"].str.startswith("no sign that ").all()
    kept = {each.name: each.fits for each in goodness.verdicts(fits(name))}
    assert kept == table["fits"].to_dict()


def test_the_tests_of_each_survey_share_one_level(fits):
    table = ptecol.check(fits("two_surveys"))
    shared = table["level"].groupby(table.index.str.partition("::").get_level_values(0)).sum()
    assert shared.tolist() == pytest.approx([0.05, 0.05])


def test_a_marginal_test_among_several_passes(fits):
    test = goodness.discrepancies(fits("cjs"))[0]
    worse = {"observed": np.full(100, 0.5), "replicated": np.arange(100) < 3}
    assert replace(test, **worse).fits
    assert not replace(test, **worse, level=0.05).fits


def test_transients_are_found_and_count_against_trust(tmp_path):
    with pytest.warns(ptecol.FitWarning) as warned:
        idata = ptecol.fit(ptecol.cjs(histories(transients=0.4)), random_seed=1, progressbar=False)
    assert ptecol.check(idata).at["transience", "p_value"] < 0.01
    (text,) = (str(x.message) for x in warned if "fails the test of transience" in str(x.message))
    assert "pass through" in text
    assert set(ptecol.summary(idata)["note"]) == {MISFIT}
    assert text in ptecol.diagnose(ptecol.load(ptecol.save(idata, tmp_path / "fit.nc")))
    assert "Only with care" in ptecol.report(idata, tmp_path / "report.html").read_text()
    del idata["ptecol"].attrs[goodness.VERDICTS]  # As in a fit that the first release saved.
    assert text in ptecol.diagnose(idata)

    (advised,) = re.findall('survival="(.*?)"', text)
    assert goodness.passes_checks(
        quiet_fit(ptecol.cjs(histories(transients=0.4), survival=advised))
    )


def test_unequal_catchability_is_found():
    assert p_values(ptecol.cjs(histories(spread=0.25)))["unequal catchability"] < 0.01


def test_the_test_of_catchability_is_standard_normal_at_the_truth():
    """Also where capture changes with time, and some animals are lost."""
    rates, found = {"survival": 0.8, "capture": np.array([0.5, 0.2, 0.7, 0.3, 0.6, 0.4])}, []
    point = xr.Dataset({"survival": 0.8}).expand_dims(chain=[0], draw=[0])
    rng, first = np.random.default_rng(0), ptecol.simulate.cjs(50, 6, random_seed=1)[0]
    (fitted,) = attached_to(ptecol.cjs(first, capture=rates["capture"]))
    for _ in range(300):
        survey = ptecol.simulate.cjs(500, 6, **rates, loss=0.05, random_seed=rng)[0]
        model = replace(fitted, survey=survey, stratum_of_row=0 * survey.freq)
        test = model.discrepancies(point, rng)[-1]
        found.append([test.observed[0], test.replicated[0]])
    assert stats.kstest(found, "norm").pvalue.min() > 0.001


def test_a_trap_response_through_a_table_is_declared_not_testable(tmp_path):
    survey = histories(capture_after_capture=0.75)
    captures, freq = np.unique(survey.captures, axis=0, return_counts=True)
    survey = ptecol.Histories(captures, freq=freq)
    idata = quiet_fit(ptecol.cjs(survey, capture=0.4 + 0.35 * survey.captures[:, :-1]))
    (row,) = ptecol.check(idata).itertuples()
    assert row.fits is pd.NA
    assert row.meaning.startswith("not testable: capture is given by history and occasion")
    assert ptecol.diagnose(idata) == []
    assert "not testable" in ptecol.report(idata, tmp_path / "report.html").read_text()


@pytest.mark.parametrize("family", FAMILIES)
def test_every_test_has_its_advice(family, tmp_path):
    idata = ptecol.load(unpacked(FOLDER / "format_1" / "pymc_6" / f"{family}.nc.xz", tmp_path))
    (survey,) = survey_models(idata)
    tests = {name.removeprefix(survey.prefix) for name in ptecol.check(idata).index}
    assert set() < tests <= survey.advice().keys()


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
