"""PyMC's predictive draws of a mixture, against the story's own surveys."""

import dataclasses

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from ptecol.core.fits import fit_from
from ptecol.families.survey_model import attached_to
from tests.custom_steps.samplers.entry_class import story
from tests.custom_steps.samplers.entry_class.cases import BOTH_PRIORS, CASES, by_cost
from tests.probing import MODE, disagreements

DRAWS, LEVEL = 1000, 1e-4


def told(case, values, rng):
    """The story's surveys as the model counts them: each history seen, and then all others."""
    population, (described,) = case.population(values), attached_to(case.model)
    loss = story.observed_loss(case.design, case.counts)
    population.design = dataclasses.replace(case.design, loss=tuple(loss))
    surveys, distinct = story.simulate(population, rng), described.distinct
    outcomes = zip(map(tuple, distinct.caught.tolist()), distinct.lost.tolist(), strict=True)
    listed = surveys[:, [case.design.outcomes.index(outcome) for outcome in outcomes]]
    return np.column_stack([listed, surveys.sum(axis=1) - listed.sum(axis=1)])


def differences(found, expected):
    """In the mean of any count, or in the law of their total."""
    errors = (np.sqrt(np.vstack([found, expected]).var(axis=0) / len(x)) for x in (found, expected))
    ours, theirs = (
        {"means": (x.mean(axis=0), e)} for x, e in zip((found, expected), errors, strict=True)
    )
    totals = stats.ks_2samp(found.sum(axis=1), expected.sum(axis=1))
    return disagreements(ours, theirs, LEVEL) + ["total"] * bool(totals.pvalue < LEVEL)


@pytest.mark.parametrize(
    ("name", "draws"),
    by_cost([("residency", 300)], slow=[(x, 3000) for x in (*BOTH_PRIORS, "exchangeable")]),
)
def test_the_prior_and_its_surveys_are_the_storys(name, draws):
    case, rng = CASES[name], np.random.default_rng(1)
    free = [rv.name for rv in case.model.free_RVs]
    options = {"random_seed": 1, "compile_kwargs": {"mode": MODE}, "return_inferencedata": False}
    drawn = pm.sample_prior_predictive(draws, case.model, [*free, "captures"], **options)
    values = case.prior(rng, 20 * draws)
    ours, theirs = (
        np.column_stack([x[key].reshape(len(x[key]), -1) for key in free]).round(10)
        for x in (drawn, values)
    )
    assert stats.ks_2samp(ours, theirs).pvalue.min() > LEVEL / ours.shape[1]
    assert differences(drawn["captures"], told(case, values, rng)) == []


@pytest.mark.parametrize("name", BOTH_PRIORS)
def test_replicates_of_a_posterior_are_the_storys(name):
    case, rng = CASES[name], np.random.default_rng(1)
    point = case.points[0].isel(draw=np.zeros(DRAWS, int))
    idata = fit_from({"posterior": point.assign_coords(chain=[0], draw=range(DRAWS))})
    options = {"random_seed": 1, "compile_kwargs": {"mode": MODE}, "progressbar": False}
    # PyMC 5 changes the model that it draws from.
    model = case.factory(case.design.survey(case.counts))
    drawn = pm.sample_posterior_predictive(idata, model, **options)
    found = drawn["posterior_predictive"]["captures"].to_numpy()[0]
    here, elsewhere = (
        {
            key: np.repeat(x.to_numpy()[0, [k]], 20 * DRAWS, axis=0)
            for key, x in case.points[0].items()
        }
        for k in (0, 1)
    )
    assert differences(found, told(case, here, rng)) == []
    assert differences(found, told(case, elsewhere, rng))
