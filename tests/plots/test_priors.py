from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from matplotlib.dates import date2num
from scipy import stats

import ptecol
from ptecol import plots
from ptecol.core.fits import fit_from, groups_of
from ptecol.parameters.recorded import RecordedPredictor
from ptecol.parameters.scope import Scope
from ptecol.storage import records
from tests.plots.drawn import collisions, lines, panel, posterior, with_variable


def with_prior(idata, name, prior, support=(-np.inf, np.inf), **predictors):
    scope, (survey,) = Scope(pm.Model(), None, None), records.survey_models(idata)
    scope.watch(name, prior, support)
    changed = replace(
        survey, priors=survey.priors | scope.recorded, predictors=survey.predictors | predictors
    )
    return fit_from(groups_of(idata) | {records.GROUP: records.record([changed])})


def prior_curve(ax):
    (area,) = (each for each in ax.collections if each.get_gid() == "prior")
    points = area.get_paths()[0].vertices
    return points[points[:, 1] > 0].T


def test_a_single_value_is_two_densities(fits):
    idata = with_prior(fits("cjs"), "capture", pm.Beta.dist(4, 6), (0, 1))
    ax = panel(plots.prior_posterior(idata), "capture")
    x, heights = prior_curve(ax)
    assert heights == pytest.approx(stats.beta(4, 6).pdf(x), abs=0.01)
    x, heights = lines(ax, "posterior")[0].get_data()
    mean = float(posterior(idata)["capture"].mean())
    assert np.average(x, weights=heights) == pytest.approx(mean, abs=0.001)


def test_a_vector_is_pairs_of_intervals(fits):
    ax = panel(plots.prior_posterior(fits("jolly_seber"), "survival"), "survival")
    before, after = (np.array(each.get_segments())[..., 0].T for each in ax.collections)
    assert before[:, 0] == pytest.approx([0.025, 0.975], abs=1e-3)
    expected = posterior(fits("jolly_seber"))["survival"].quantile(
        [0.025, 0.975], ("chain", "draw")
    )
    assert after == pytest.approx(expected.to_numpy())


def test_a_vague_size_is_on_a_log_axis_that_keeps_to_the_posterior(fits):
    figure = plots.prior_posterior(fits("two_surveys"), ["intensity"], name="dyed")
    ax = panel(figure, "dyed::intensity")
    assert ax.get_xscale() == "log"
    assert 300 < ax.get_xlim()[0] < ax.get_xlim()[1] < 3000
    assert "far wider" in ax.get_title("left")
    assert not collisions(figure)


def test_a_location_is_a_date_unless_it_is_an_age(fits):
    idata, prior = with_variable(fits("jolly_seber"), "exit_location"), pm.Normal.dist(2, 1)
    figure = plots.prior_posterior(with_prior(idata, "exit_location", prior), "exit_location")
    x, heights = prior_curve(figure.axes[0])
    assert x[heights.argmax()] == pytest.approx(date2num(np.datetime64("2021-04-19")), abs=0.5)
    assert not collisions(figure)
    tree = RecordedPredictor("tree", variables=["age"])
    by_age = with_prior(idata, "exit_location", prior, tree=tree)
    assert plots.prior_posterior(by_age, "exit_location").axes[0].get_xlabel() == "Value"


def test_a_variable_without_a_recorded_prior_is_refused(fits):
    with pytest.raises(ptecol.ModelError, match=r"no prior for 'entry'.*survival, capture"):
        plots.prior_posterior(fits("jolly_seber"), ["entry"])
