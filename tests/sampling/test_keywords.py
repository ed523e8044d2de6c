"""What `fit` does with PyMC's keywords and variables, and with an error that follows sampling."""

import functools
import re
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pytensor.raise_op import Assert

import ptecol
from ptecol import simulate
from tests import examples
from tests.probing import standard_errors_from

BRIEF = {"draws": 30, "tune": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::ptecol.FitWarning")


@pytest.fixture
def asked(monkeypatch):
    """The keywords with which `pm.sample` is called. It then fails."""
    asked = {}
    recorded = functools.wraps(pm.sample)(lambda *_, **keywords: asked.update(keywords) or 1 / 0)
    monkeypatch.setattr(pm, "sample", recorded)
    return asked


@pytest.mark.parametrize(
    ("keywords", "target"),
    [
        ({"init": "adapt_diag"}, 0.98),
        ({"nuts": {"max_treedepth": 6}}, 0.98),
        ({"nuts": {"max_treedepth": 6}, "target_accept": 0.7}, 0.7),
        ({"nuts": {"target_accept": 0.7}}, None),
    ],
)
def test_other_keywords_keep_what_the_family_needs(asked, keywords, target):
    with pytest.raises(ZeroDivisionError):
        ptecol.fit(examples.ring_recovery(), **keywords)
    assert (asked.get("target_accept"), asked["nuts_sampler"]) == (target, "pymc")


def test_var_names_leaves_out_only_the_users_deterministics():
    with examples.cjs() as model:
        for name in ("wanted", "unwanted"):
            pm.Deterministic(name, 1 - model["survival"])
    options = {"max_treedepth": 6}
    idata = ptecol.fit(model, var_names=["wanted"], nuts=options, **BRIEF)
    assert set(idata.posterior.data_vars) == {"survival", "capture", "wanted"}
    assert np.isfinite(ptecol.waic(idata).elpd)
    assert options == {"max_treedepth": 6}


def test_var_names_may_name_what_is_drawn_afterwards(asked):
    model = examples.jolly_seber()
    with pytest.raises(ptecol.ModelError, match="var_names has 'size'"):
        ptecol.fit(model, var_names=["size"])
    with pytest.raises(ZeroDivisionError):
        ptecol.fit(model, var_names=["superpopulation"])
    assert set(asked["var_names"]) == {each.name for each in model.unobserved_RVs}


@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
@pytest.mark.parametrize(("build", "reason"), [("cjs", "numba"), ("open_counts", "discrete")])
def test_jax_is_refused_with_the_reason(asked, sampler, build, reason):
    with pytest.raises(ptecol.ModelError, match=f"{sampler}.*{reason}"):
        ptecol.fit(getattr(examples, build)(), nuts_sampler=sampler)


def test_a_fit_needs_no_cache_on_disk():
    model = ptecol.cjs(simulate.cjs(40, 3, random_seed=1)[0], capture=0.43)
    with pytensor.config.change_flags(numba__cache=False):
        assert ptecol.fit(model, **BRIEF).posterior["survival"].std() > 0


@pytest.mark.filterwarnings("ignore:.*experimental")
@pytest.mark.parametrize("latents", ["integrated", pytest.param("sampled", marks=pytest.mark.slow)])
def test_variables_of_pymc_dims(latents, fits):
    import pymc.dims as pmd

    with pm.Model(coords={"plot": ["fen", "bog"]}) as model:
        histories = simulate.cjs(300, 6, random_seed=1)[0]
        ptecol.cjs(histories, capture=pmd.Beta("p", 1, 1), latents=latents)
        mean = pmd.Normal("mean", 0, 1, dims="plot")
        pmd.Normal("y", mean, 1, observed=pmd.Data("heights", np.array([2.0, -4]), dims="plot"))
    posterior = ptecol.fit(model, random_seed=1, progressbar=False).posterior
    assert standard_errors_from(posterior["mean"].sel(plot="bog"), -2) < 4
    plain = fits("cjs").posterior["capture"]
    assert standard_errors_from(posterior["p"] - plain, 0) < 4


def saved(error):
    path = re.search(r"saved in (.*\.nc)", " ".join(error.__notes__))[1]
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()["posterior"]


@pytest.mark.parametrize("step", ["complete", "diagnose"])
def test_an_error_after_sampling_keeps_the_draws(monkeypatch, step):
    whole = ptecol.fit(examples.cjs(), **BRIEF).posterior["survival"]
    monkeypatch.setattr(f"ptecol.sampling.fitting.{step}", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        ptecol.fit(examples.cjs(), **BRIEF)
    for kept in (saved(caught.value), caught.value.idata.posterior):
        np.testing.assert_array_equal(kept["survival"], whole)


def test_so_does_a_warning_that_is_made_an_error():
    with (
        warnings.catch_warnings(action="error", category=ptecol.FitWarning),
        pytest.raises(ptecol.FitWarning) as caught,
    ):
        ptecol.fit(examples.cjs(), **BRIEF)
    assert saved(caught.value)["survival"].shape == (2, 30)


def test_so_does_a_deterministic_that_fails():
    with pm.Model() as model:
        x = pm.HalfNormal("x")
        pm.Deterministic("never", Assert("too small")(x, x > 100))
    with pytest.raises(AssertionError, match="too small") as caught:
        ptecol.fit(model, **BRIEF)
    assert (saved(caught.value)["x"].to_numpy() > 0).all()


def test_a_wrong_dimension_is_found_before_sampling(asked):
    with pm.Model(coords={"plot": ["fen", "bog"]}) as model:
        pm.Deterministic("twice", 2 * pm.Normal("x", shape=3), dims="plot")
    with pytest.raises(ptecol.ModelError, match="3 values along 'plot'"):
        ptecol.fit(model, init="adapt_diag")
