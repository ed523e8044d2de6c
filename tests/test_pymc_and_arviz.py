"""PyMC's and ArviZ's own functions, on every factory."""

import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import attached_to
from tests.saved_fits import FOLDER, unpacked
from tests.saved_fits.make import model_of

# Their latent animals are arranged by who was caught.
WITHOUT_PRIOR = ("captures_and_counts", "resightings_and_counts", "softcore_scr")


@pytest.fixture(scope="module", params=FAMILIES)
def family(request):
    return request.param


@pytest.fixture(scope="module")
def model(family):
    return model_of(family)


# PyMC 6 cannot cache a graph that draws in Python, so its default mode compiles on every run.
@pytest.fixture(params=["FAST_COMPILE", pytest.param(None, marks=pytest.mark.slow)])
def drawing(request):
    return {"random_seed": 1, "compile_kwargs": {"mode": request.param}}


def test_its_graph_shows_each_variable(model):
    source = pm.model_to_graphviz(model).source
    assert all(name.rpartition("::")[2] in source for name in model.named_vars)


def test_it_has_each_result_that_the_first_release_had(family, model, tmp_path):
    saved = ptecol.load(unpacked(FOLDER / "format_1" / "pymc_6" / f"{family}.nc.xz", tmp_path))
    (survey,) = attached_to(model)
    results = set(saved.posterior.data_vars) - {"countable"}  # No result, but a copy of abundance.
    assert results <= {*model.named_vars, *survey.derived_names()}


def test_the_widest_default_prior_can_be_drawn_from():
    options = {"random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    drawn = pm.sample_prior_predictive(200, model_of("removal"), **options)
    assert drawn.prior["intensity"].max() > 1e19
    assert 0 <= drawn.prior_predictive["first_captures"].min() < 1e12


def test_prior_draws(family, model, drawing):
    names = None
    if family in WITHOUT_PRIOR:
        with pytest.raises(NotImplementedError, match="caught"):
            pm.sample_prior_predictive(5, model, **drawing)
        names = ["baseline" if family == "softcore_scr" else "survival"]
    drawn = pm.sample_prior_predictive(50, model, names, **drawing)
    for values in (drawn.prior if names else drawn.prior_predictive).data_vars.values():
        assert values.min() >= 0
        assert values.std("draw").max() > 0


def test_a_fit_serves_predictive_draws_and_arviz(family, model, drawing):
    warnings.simplefilter("ignore")
    idata = ptecol.fit(model, draws=50, tune=49, chains=2, random_seed=1, progressbar=False)
    if family == "softcore_scr":
        with pytest.raises(NotImplementedError, match="check simulates whole surveys"):
            pm.sample_posterior_predictive(idata, model, progressbar=False, **drawing)
    else:
        drawn = pm.sample_posterior_predictive(idata, model, progressbar=False, **drawing)
        for name, values in drawn.posterior_predictive.data_vars.items():
            totals = values.to_numpy().reshape(100, -1).sum(axis=1)
            assert totals.min() <= idata.observed_data[name].sum() <= totals.max()
    ours = ptecol.summary(idata)
    name = ours.index[0].partition("[")[0]
    theirs = az.summary(idata, var_names=[name], round_to="none")
    assert float(theirs["mean"].iloc[0]) == pytest.approx(ours["mean"].iloc[0], rel=1e-5)
    az.plot_trace(idata, var_names=[name])
    assert any(ax.lines for ax in plt.gcf().axes)
    plt.close("all")
    fits, loo = {"one": idata, "two": idata}, az.loo(idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    # ArviZ takes the efficiency from the parameters, and we take it from the likelihood.
    assert abs(elpd - ptecol.compare(fits, "loo")["elpd"].iloc[0]) < 0.1 * loo.se
    assert np.allclose(az.compare(fits)["elpd_diff"], 0)
