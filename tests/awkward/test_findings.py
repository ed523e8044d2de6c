"""What an awkward survey cannot tell is said, whatever the draws."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import ptecol
from ptecol.families.survey_model import attached_to
from tests.awkward import surveys
from tests.awkward.surveys import build

BY_TIME = {"survival": "time", "capture": "time"}


def described(model):
    (survey,) = attached_to(model)
    return survey


def as_posterior(**draws):
    return xr.Dataset(
        {
            name: (("chain", "draw", *[f"{name}_value"] * (np.ndim(x) - 1)), np.array(x)[None])
            for name, x in draws.items()
        }
    )


ONE_COMPONENT = as_posterior(components=[1], mixture_log_weights=np.zeros((1, 20)))


def flagged(model, draws, occasions):
    """The confounded values by position, from scattered rates in place of a posterior."""
    survey, rng = described(model), np.random.default_rng(1)
    shapes = {name: (draws, rate.index.max() + 1) for name, rate in survey.parameters.items()}
    values = {name: rng.uniform(0.3, 0.7, shape) for name, shape in shapes.items()}
    values |= {"entry": rng.dirichlet(np.full(occasions, 9), draws)}
    flags = survey.confounded(as_posterior(**values))
    return {name: np.flatnonzero(flag).tolist() for name, flag in flags.items()}


@pytest.mark.parametrize(
    ("factory", "case", "where"),
    [
        ("removal", "zeros", "the survey"),
        ("batch_mark", "zeros", "the survey"),
        ("open_counts", "zeros", "the survey"),
        ("hierarchical_counts", "gaps", "series empty"),
        ("long_series_counts", "gaps", "series 2022"),
        ("hddp_mixture", "gaps", "site empty"),
    ],
)
def test_none_seen_is_not_passed_off_as_none_there(factory, case, where):
    (finding,) = described(build(factory, case)).findings(ONE_COMPONENT)
    assert finding.startswith(f"No animal was seen in {where}, so the prior decides")


def test_nor_are_counts_of_zero_beside_resightings():
    model = ptecol.resightings_and_counts(surveys.histories("gaps"), surveys.counts("zeros"))
    (finding,) = described(model).findings(xr.Dataset())
    assert finding.startswith("No animal was seen in the counts")


def test_a_catch_or_a_prior_of_the_users_ends_that_warning():
    informed = build("removal", "zeros", priors={"intensity": pm.Gamma.dist(2, 0.1)})
    for model in (informed, build("removal", "one animal")):
        assert described(model).findings(xr.Dataset()) == []


@pytest.mark.parametrize(
    ("case", "keywords", "is_flagged"),
    [
        ("two occasions", {}, True),
        ("two occasions", {"capture": 0.5}, False),
        ("two occasions", {"capture": 0.5, "components": 2}, True),
        ("gaps", {}, False),
    ],
    ids=str,
)
def test_two_days_cannot_separate_visits_from_capture(case, keywords, is_flagged):
    survey = described(build("temporary_emigration", case, **keywords))
    free = (each.variable for each in survey.parameters.values() if each.fixed is None)
    posterior = as_posterior(**dict.fromkeys(free, np.full((1, 2), 0.5)))
    flags = survey.confounded(posterior.assign_coords(component=[1, 2]))
    assert ("population" in flags) == is_flagged


@pytest.mark.parametrize(
    ("case", "keywords", "is_noted"),
    [("two occasions", {}, True), ("two occasions", {"capture": 0.5}, False), ("gaps", {}, False)],
    ids=str,
)
def test_two_visits_cannot_separate_stay_from_capture(case, keywords, is_noted):
    survey = described(build("hddp_mixture", case, **keywords))
    findings = " ".join(survey.findings(ONE_COMPONENT))
    assert ("three visits" in findings) == ("superpopulation" in survey.notes()) == is_noted


@pytest.mark.parametrize("factory", ["cjs", "jolly_seber", "batch_mark"])
def test_too_few_draws_for_the_search_give_the_same_flags(factory):
    model = build(factory, "gaps", **BY_TIME)
    assert flagged(model, 3, 6) == flagged(model, 60, 6)


def test_the_last_rates_of_500_occasions_are_flagged():
    flags = flagged(build("cjs", "500 occasions", **BY_TIME), 3, 500)
    assert flags == {"survival": [498], "capture": [498]}
    assert flagged(build("cjs", "500 occasions", survival="time"), 3, 500) == {}
