"""Sizes by period, against a count of animals whose every day is known."""

import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol.core.fits import fit_from, groups_of
from tests.unsampled import CHAINS, DRAWS, sites
from tests.unsampled_mixtures import BOATS, SECONDARIES, mixture

pytestmark = pytest.mark.one_stack

PERIOD = np.repeat(np.arange(5), SECONDARIES)


def known_lives():
    """A fit, and who is present in it: (chains, draws, components, animals, occasions)."""
    rng, shape, days = np.random.default_rng(1), (CHAINS, DRAWS, 3, 30, 1), np.arange(len(PERIOD))
    first = np.searchsorted(PERIOD, rng.integers(5, size=shape))
    # An animal that is lost on capture leaves in the middle of a primary period.
    present = (first <= days) & (days <= first + rng.integers(6, size=shape))
    entries = (PERIOD[first] == np.arange(5)).sum(axis=3)
    posterior = groups_of(mixture(3))["posterior"].copy()
    for name, values in (("abundance", present.sum(axis=3)), ("entries", entries)):
        posterior[name] = (posterior[name].dims, values.sum(axis=2))
        posterior[f"component_{name}"] = (posterior[f"component_{name}"].dims, values)
    return fit_from(groups_of(mixture(3)) | {"posterior": posterior}), present


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        ("study", ["study"] * 11),
        ("year", [2018] * 5 + [2019] * 4 + [2020] * 2),
        ("quarter", np.array(["2018Q2", "2018Q4", "2019Q2", "2019Q4", "2020Q2"])[PERIOD]),
        ("boat", BOATS),
        (list("zzyyx"), np.array(list("zzyyx"))[PERIOD]),
        (pd.Categorical(list("bbbbaaaaccc")), list("bbbbaaaaccc")),
        ([None, 1, 1, 1, 1, 1, None, None, 2, 2, None],) * 2,
    ],
)
def test_every_animal_is_counted_once_in_each_period_that_it_was_there(by, labels):
    (idata, present), labels = known_lives(), np.array(labels)
    draws = ptecol.size_draws(idata, by)
    assert list(draws["period"]) == [x for x in dict.fromkeys(labels) if x is not None]
    for label in draws["period"].to_numpy():
        own, days = draws.sel(period=label), np.flatnonzero(labels == label)
        openings = days[np.unique(PERIOD[days], return_index=True)[1]]
        for name, expected in (
            ("superpopulation", present[..., days].any(axis=4).sum(axis=3)),
            ("abundance", present[..., openings].sum(axis=3).mean(axis=3)),
        ):
            np.testing.assert_allclose(own[f"component_{name}"], expected)
            np.testing.assert_allclose(own[name], expected.sum(axis=2))


@pytest.mark.parametrize(
    "study", ["residency_mixture", "jolly_seber", "batch_mark", "resightings_and_counts"]
)
def test_the_whole_study_and_single_occasions_are_the_fits_own(fits, study):
    idata = fits(study)
    posterior = groups_of(idata)["posterior"]
    whole, each = (ptecol.size_draws(idata, by)["superpopulation"] for by in ("study", "occasion"))
    np.testing.assert_array_equal(whole[..., 0], posterior["superpopulation"])
    np.testing.assert_array_equal(each, posterior["abundance"])


def test_primary_periods_are_the_fits_own():
    expected = groups_of(mixture(3))["posterior"]["period_abundance"]
    np.testing.assert_array_equal(ptecol.size_draws(mixture(3), "period")["abundance"], expected)


def test_the_table_summarises_the_draws():
    idata, _ = known_lives()
    table, draws = ptecol.sizes(idata, "year", prob=0.5), ptecol.size_draws(idata, "year")
    assert list(table.columns) == list(ptecol.summary(idata, ["superpopulation"]).columns)
    assert list(table.loc["abundance", 2019].index) == ["all", 1, 2, 3]
    assert len(table) == 2 * 3 * 4
    for (quantity, year, component), row in table.iterrows():
        own = draws[quantity]
        if component != "all":
            own = draws[f"component_{quantity}"].sel(component=component)
        own = own.sel(period=year)
        expected = [own.mean(), *own.quantile([0.25, 0.75])]
        np.testing.assert_allclose(list(row[["mean", "lower", "upper"]]), expected)


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("season", "'summer' and 'winter' are not consecutive"),
        (["a", None, "a", "b", "b"], "'a' are not consecutive"),
        ([None] * 5, "Every label"),
        ([1, 2], r"one per occasion \(11\) or per primary period \(5\)"),
        ("yeer", "'year'.*'boat'.*not 'yeer'"),
        (None, "flat list"),
        (3, "flat list"),
    ],
)
def test_periods_that_cannot_be_counted_are_refused(by, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.sizes(mixture(3), by)


def test_fits_that_cannot_be_counted_are_refused(fits):
    for idata, by, message in [
        (fits("cjs"), "study", "no sizes by period"),
        (sites(), "study", "no sizes by period"),
        (fits("removal"), "study", "no sizes by period"),
        (fits("robust_tree"), "study", "came and went"),
        (fits("residency_mixture"), "year", "needs dates"),
    ]:
        with pytest.raises(ptecol.ModelError, match=message):
            ptecol.sizes(idata, by)


def test_a_period_with_an_abundance_that_is_not_identifiable_is_noted(monkeypatch):
    flags = {"abundance": np.arange(11) >= 9, "component_abundance": np.arange(11) == 4}
    monkeypatch.setattr("ptecol.mixtures.results.MixtureModel.confounded", lambda *_: flags)
    notes = ptecol.sizes(mixture(3), "year").loc["abundance", "note"]
    assert list(notes.index[notes != ""]) == [(2018, 1), (2018, 2), (2018, 3), (2020, "all")]
