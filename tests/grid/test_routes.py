"""Sampled and integrated latents give one posterior."""

import functools

import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import simulate, trees
from ptecol.families.survey_model import attached_to
from tests import examples, studies
from tests.probing import (
    assert_gradient_matches_differences,
    disagreements,
    mean_and_error,
    quiet_fit,
)

pytestmark = pytest.mark.one_stack


def cjs(latents):
    return ptecol.cjs(studies.histories(), survival="~ weight", capture="age", latents=latents)


def batch_mark(latents):
    priors = {"intensity": pm.Gamma.dist(5, 0.2)}
    return ptecol.batch_mark(studies.batch_marks(), survival="age", priors=priors, latents=latents)


def ring_recovery(latents):
    recoveries, _ = simulate.ring_recovery(600, 5, random_seed=1)
    return ptecol.ring_recovery(recoveries, max_age=3, recovery="~ Age + Time", latents=latents)


def cjs_on_a_tree(latents):
    tree = trees.Replicate("time", trees.Backward(trees.Normal(2003, 2)))
    return ptecol.cjs(studies.histories(), tree=tree, latents=latents)


def moments(posterior, names):
    """Means, and the shares below a given quartile, which tell of the spread."""
    found = {}
    for name, quartile in names.items():
        if posterior[name].dtype.kind == "f":
            found[f"{name} is low"] = mean_and_error(posterior[name] < quartile)
        found[name] = mean_and_error(posterior[name])
    return found


def differences(sampled, integrated):
    """The variables of the integrated fit on which the two disagree."""
    integrated = getattr(integrated, "dataset", integrated)
    lower = integrated.quantile(0.25, ("chain", "draw"))
    names = {
        name: lower[name].drop_vars("quantile") for name in integrated if "expectancy" not in name
    }
    return disagreements(moments(sampled, names), moments(integrated, names))


def assert_routes_agree(model, integrated):
    sampled = quiet_fit(model, draws=1000, tune=400)
    assert ptecol.summary(sampled)["r_hat"].max() < 1.03
    assert differences(sampled.posterior, integrated.posterior) == []
    scores = ptecol.compare({"sampled": sampled, "integrated": integrated})
    assert len(scores) == 2
    return sampled.posterior


@pytest.mark.parametrize(
    "study",
    [
        cjs,
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in (batch_mark, ring_recovery, cjs_on_a_tree)
        ),
    ],
)
def test_the_routes_agree(study):
    model = study("sampled")
    posterior = assert_routes_agree(model, quiet_fit(study("integrated"), target_accept=0.98))
    animals = posterior["grid"].sum(posterior["grid"].dims[2:])
    (survey,) = attached_to(model)
    expected = posterior["population"] if study is batch_mark else survey.survey.n_animals
    assert (animals == expected).all()


@pytest.mark.parametrize(
    ("example", "factory"),
    [("jolly_seber", "jolly_seber"), ("robust_tree", "jolly_seber"), ("removal", "removal")],
)
def test_the_routes_agree_on_populations(example, factory, fits, monkeypatch):
    integrated = fits(example)
    sampling = functools.partial(getattr(ptecol, factory), latents="sampled")
    monkeypatch.setattr(ptecol, factory, sampling)
    posterior = assert_routes_agree(getattr(examples, example)(), integrated)
    others = [dim for dim in posterior["grid"].dims[2:] if dim != "entry_interval"]
    assert (posterior["grid"].sum(others) == posterior["entries"]).all()


def test_a_small_difference_would_be_noticed(fits):
    integrated = fits("removal").posterior
    integrated = getattr(integrated, "dataset", integrated)
    shifted = integrated.assign(capture=integrated["capture"] + 0.2 * integrated["capture"].std())
    assert differences(shifted, integrated) == ["capture is low", "capture"]


@pytest.mark.parametrize("study", [cjs, batch_mark, ring_recovery])
def test_the_gradient_given_the_grid_matches_differences(study):
    assert_gradient_matches_differences(study("sampled"))


def test_an_unknown_route_is_refused():
    with pytest.raises(ptecol.ModelError, match="'integrated' or 'sampled'"):
        cjs("summed")


def test_a_grid_too_large_to_sample_is_refused():
    histories = ptecol.Histories(np.eye(200))
    with pytest.raises(ptecol.ModelError, match="latents='integrated'"):
        ptecol.jolly_seber(histories, latents="sampled")
