"""Pradel's rates of growth, recruitment and seniority."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit

import ptecol
from ptecol import simulate
from tests import oracles, studies, unsampled
from tests.probing import assert_gradient_matches_differences, probe, quiet_fit
from tests.studies import INTERVALS, RAIN
from tests.unsampled import scattered

NAMES = ["growth_rate", "recruitment", "seniority"]


def first_draw(idata):
    return idata.posterior.isel(chain=0, draw=0)


def test_the_rates_are_over_each_whole_interval_and_of_all_groups_together():
    at = first_draw(scattered(ptecol.jolly_seber(studies.histories(), survival="~ group + Age")))
    a, b, c = at["survival_coefficients"].to_numpy()

    def grid_of(male):
        def survival(cohort, k):
            return expit(a + b * male + c * (k - cohort)) ** INTERVALS[k]

        return at["intensity"][male].item() * oracles.grid_from(at["entry"].to_numpy(), survival)

    grid = grid_of(0) + grid_of(1)
    present = np.array([grid[: k + 1, k + 1 :].sum() for k in range(4)])
    stay = np.array([grid[: k + 1, k + 2 :].sum() for k in range(3)]) / present[:-1]
    growth = present[1:] / present[:-1]
    for name, expected in zip(NAMES, (growth, growth - stay, stay / growth), strict=True):
        assert at[name].to_numpy() == pytest.approx(expected)
    assert at["growth_rate"]["interval"].to_numpy().tolist() == studies.TIMES[:-1]


@pytest.mark.parametrize("family", ["batch_mark", "mixture_jolly_seber", "hierarchical_counts"])
def test_other_open_models_have_them(family):
    if family == "hierarchical_counts":
        at = first_draw(unsampled.sites())
        assert np.allclose(at["recruitment"] / at["growth_rate"] + at["seniority"], 1)
        return
    at = first_draw(scattered(getattr(ptecol, family)(getattr(simulate, family)(random_seed=1)[0])))
    assert np.allclose(at["growth_rate"] - at["recruitment"], at["survival"])
    assert np.allclose(at["seniority"] * at["growth_rate"], at["survival"])


def test_a_variable_of_the_users_own_keeps_its_name_and_its_row():
    with ptecol.batch_mark(studies.batch_marks()) as model:
        pm.Deterministic("growth_rate", 2 * model["survival"])
    fit = scattered(model)
    assert np.allclose(fit.posterior["growth_rate"], 2 * fit.posterior["survival"])
    assert "seniority" in fit.posterior
    assert "growth_rate" in ptecol.summary(fit).index


@pytest.mark.parametrize("survival", ["constant", "~ Age"])
def test_recruitment_gives_the_entry_under_which_it_is_derived_again(survival):
    model = ptecol.jolly_seber(studies.histories(), recruitment="~ rain", survival=survival)
    at = first_draw(scattered(model))
    a, b = at["recruitment_coefficients"].to_numpy()
    recruitment = np.exp(a + b * np.take(RAIN, [1, 2, 4]))
    assert at["recruitment"].to_numpy() == pytest.approx(recruitment)
    assert (at["growth_rate"] * (1 - at["seniority"])).to_numpy() == pytest.approx(recruitment)
    assert_gradient_matches_differences(model)


def test_recruitment_has_the_likelihood_of_the_entry_that_it_implies():
    survey, phi = studies.histories(), 0.8**INTERVALS
    entrants = np.append(1, 0.3 * np.append(1, np.cumprod(phi + 0.3)[:-1]))
    implied = {"entry": entrants / entrants.sum()}
    ours, theirs = (
        probe(ptecol.jolly_seber(survey, survival=0.8, **x))
        for x in ({"recruitment": 0.3}, implied)
    )
    assert ours.pointwise == pytest.approx(theirs.pointwise)
    assert probe(ptecol.jolly_seber(survey, recruitment="constant"))("recruitment").shape == ()
    assert probe(ptecol.jolly_seber(survey, recruitment="group"))("entry").shape == (2, 4)


def test_recruitment_takes_the_place_of_entry():
    with pytest.raises(ptecol.ModelError, match="takes the place of entry"):
        ptecol.jolly_seber(studies.histories(), entry="constant", recruitment="time")


def test_the_voles_seniority_is_the_published_one(shared_data):
    """Williams, Nichols and Conroy (2002), table 18.4: 0.705, with a standard error of 0.068."""
    table = pd.read_csv(shared_data / "meadow_voles.csv", dtype={"ch": str})
    days = np.array([list(map(int, history)) for history in table["ch"]])
    voles = ptecol.Histories(days.reshape(-1, 6, 5).max(axis=2), lost=table["freq"] < 0)
    fit = quiet_fit(ptecol.jolly_seber(voles, survival="time", capture="time"), draws=1000)
    rows = ptecol.summary(fit, ["seniority", "growth_rate"])
    assert abs(rows.loc["seniority[2]", "mean"] - 0.705) < 0.068
    assert rows.filter(like="growth", axis=0)["note"].str.contains("identifiable").tolist() == [
        True,
        False,
        False,
        False,
        True,
    ]
