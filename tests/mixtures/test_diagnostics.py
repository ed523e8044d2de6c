"""A mixture's own findings, from draws that are planted to deserve them."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import ptecol
from ptecol.mixtures.results import label_switching
from ptecol.storage.records import survey_models
from tests.plots.drawn import posterior, with_posterior


def with_components_swapped(idata, chains=slice(None), draws=slice(None)):
    changed = posterior(idata).copy(deep=True)
    for name in ("capture", "shares"):
        values = changed[name].to_numpy()
        values[chains, draws] = values[chains, draws, ::-1].copy()
    return with_posterior(idata, changed)


def findings(idata):
    return survey_models(idata)[0].findings(posterior(idata))


def test_a_chain_with_other_labels_is_found(fits):
    swapped = with_components_swapped(fits("mixture_jolly_seber"), chains=0)
    assert any("disagree about the membership" in text for text in ptecol.diagnose(swapped))


def test_labels_that_change_within_every_chain_are_found(fits):
    (found,) = findings(with_components_swapped(fits("mixture_jolly_seber"), draws=slice(200)))
    assert "Components 1 and 2 differ in capture, but trade places in 20%" in found


@pytest.mark.parametrize("second", [(2, 2), (20, 20), (0.5, 0.5), (3, 30), (30, 3)])
@pytest.mark.parametrize("first", [(2, 2), (1, 9), (0.5, 0.5)])
def test_components_that_only_overlap_do_not_trade_places(first, second):
    levels = np.random.default_rng(1).beta(*np.transpose([first, second]), (1000, 2))
    assert label_switching("capture", levels, [1, 2]) is None


def test_a_pool_is_crowded_only_if_the_superpopulation_nears_it(fits):
    draws = posterior(fits("mixture_jolly_seber"))
    (survey,), size = survey_models(fits("mixture_jolly_seber")), draws["superpopulation"]
    tight, roomy = (dataclasses.replace(survey, pool=k * int(size.max())) for k in (1, 2))
    crowded = draws.assign(superpopulation=np.maximum(size, 0.95 * size.max()))
    assert "larger pool=" in tight.findings(crowded)[0]
    assert roomy.findings(crowded) == []


def test_a_survival_that_keeps_its_prior_is_noted_for_the_components_that_have_it(fits):
    idata = fits("residency_mixture")
    changed = posterior(idata).copy(deep=True)
    shape = changed["absence"].shape
    lowest = stats.beta(1, 2).ppf(np.linspace(0.001, 0.999, np.prod(shape))).reshape(shape)
    changed["survival_levels"][..., 0] = changed["survival"][..., 2] = lowest
    notes = ptecol.summary(with_posterior(idata, changed), "survival")["note"]
    assert list(notes) == ["", "", "mostly prior"]
