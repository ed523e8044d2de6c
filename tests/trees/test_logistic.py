import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol import DataError, ModelError, simulate, trees
from tests.probing import (
    MODE,
    assert_gradient_matches_differences,
    disagreements,
    mean_and_error,
    quiet_fit,
    random_point,
)

TIMES = np.array([0, 1, 3, 3.5, 6])
DRAWS = 3000
ARRIVAL, DEPARTURE = trees.Laplace(1, 2), trees.Normal(4, 2)


def hazard_logits(shares):
    shares = np.asarray(shares)
    return np.log(shares[..., :-1] / np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1][..., 1:])


def assert_normal(draws, mean, covariance):
    """Whitened, each coordinate and each product of two has a known mean and spread."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(len(draws))
    assert abs(np.cov(white) - np.eye(len(white))).max() < 4.5 * np.sqrt(2 / len(draws))


def test_a_logistic_tree_has_normal_logits_about_those_of_its_centre():
    tree = trees.Logistic(ARRIVAL, 0.7)
    centre = hazard_logits(np.diff(stats.laplace(1, 2).cdf([-np.inf, *TIMES, np.inf])))
    assert_normal(hazard_logits(tree.draw(TIMES, DRAWS, 1)), centre, 0.49 * np.eye(5))
    np.testing.assert_allclose(tree.splits(TIMES)[["mean", "sd"]], np.c_[centre, [0.7] * 5])


def test_without_a_centre_the_intervals_are_alike():
    np.testing.assert_allclose(trees.Logistic(spread=1e-9).draw(4, random_seed=1), 0.2, rtol=1e-6)


def test_splits_within_a_span_depart_together():
    tree = trees.Logistic(ARRIVAL, span=3)
    departures = hazard_logits(tree.draw(TIMES, random_seed=1)[0]) - tree.splits(TIMES)["mean"]
    assert pd.factorize(departures.round(8))[0].tolist() == [0, 1, 1, 2, 2]


def test_groups_vary_about_shared_means():
    tree = trees.Hierarchy(trees.Logistic(spread=0.8), trees.Logistic(spread=0.3), (0.5, 1.0))
    grids = tree.draw(3, DRAWS, random_seed=1).to_numpy()
    np.testing.assert_allclose(grids.sum(axis=(2, 3)), 1)
    assert not np.tril(grids).any()
    entry, exit_ = hazard_logits(grids.sum(axis=3)[..., :-1]), hazard_logits(grids[:, :, 0, 1:])
    np.testing.assert_allclose(hazard_logits(grids[:, :, 1, 2:]), exit_[..., 1:], atol=1e-9)
    for logits, shared, own in ((entry, 0.8, 0.5), (exit_, 0.3, 1.0)):
        covariance = np.kron(shared**2 + own**2 * np.eye(2), np.eye(2))
        assert_normal(logits.reshape(DRAWS, 4), np.tile(-np.log([2, 1]), 2), covariance)


def groups():
    parts = [simulate.jolly_seber(80, times=TIMES, random_seed=seed)[0] for seed in range(3)]
    labels = np.repeat(["b", "a", "c"], [part.n_animals for part in parts])
    captures = np.vstack([part.captures for part in parts])
    return ptecol.Histories(captures, covariates={"group": labels}, times=TIMES)


def hierarchy(**keywords):
    return trees.Hierarchy(trees.Logistic(ARRIVAL), trees.Logistic(DEPARTURE), **keywords)


def test_as_the_spread_vanishes_all_groups_have_one_logistic_tree():
    exits = trees.Replicate("time", trees.Logistic(DEPARTURE))
    shared = trees.EntryExit(trees.Logistic(ARRIVAL), exits, available_only=True)
    one, many = (ptecol.jolly_seber(groups(), tree=x) for x in (shared, hierarchy(spread=1e-9)))
    for seed in range(2):
        point = random_point(many, seed)
        own = sum(stats.norm.logpdf(x).sum() for name, x in point.items() if "own" in name)
        expected = one.compile_logp(mode=MODE)({x.name: point[x.name] for x in one.value_vars})
        assert many.compile_logp(mode=MODE)(point) - own == pytest.approx(expected)


def test_each_group_of_histories_has_the_likelihood_of_its_own_rates():
    histories = groups()
    model = ptecol.jolly_seber(histories, tree=hierarchy(covariates={"depth": [1, 5, 2]}))
    names = ["entry", "survival", "capture", "intensity"]
    outputs = [model.observedlogp, *model.replace_rvs_by_values([model[x] for x in names])]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode=MODE)
    found, entry, survival, capture, intensity = function(random_point(model))
    assert np.ptp(entry, axis=0).min() > 0
    expected = 0
    for k, group in enumerate(model.coords["group"]):
        own = histories.captures[histories.covariates["group"] == group]
        fixed = {"entry": entry[k], "survival": survival[k], "capture": capture}
        alone = ptecol.jolly_seber(ptecol.Histories(own, times=TIMES), **fixed)
        expected += pm.do(alone, {"intensity": intensity[k]}).compile_logp(mode=MODE)({})
    assert found == pytest.approx(expected)
    assert_gradient_matches_differences(model)


@pytest.mark.slow
def test_both_routes_give_groups_of_histories_one_posterior():
    fits = [
        quiet_fit(ptecol.jolly_seber(groups(), tree=hierarchy(), latents=latents))
        for latents in ("integrated", "sampled")
    ]
    assert ptecol.summary(fits[0])["r_hat"].max() <= 1.01
    names = ["entry", "survival", "capture", "group_superpopulation", "entry_spread_between"]
    assert not disagreements(*({x: mean_and_error(f.posterior[x]) for x in names} for f in fits))


def entry_logits(covariates):
    tree = hierarchy(spread=0, covariates=covariates)
    model = ptecol.jolly_seber(groups(), tree=tree)
    outputs = model.replace_rvs_by_values([model["entry"], model["entry_coefficients"]])
    function = model.compile_fn(
        outputs, inputs=model.value_vars, mode=MODE, on_unused_input="ignore"
    )
    entry, coefficients = function(random_point(model))
    return hazard_logits(entry), coefficients


def test_a_covariate_shifts_the_logits_by_its_coefficient():
    table = pd.DataFrame({"depth": [70, 10, 20], "soil": ["x", "x", "y"]}, index=["c", "a", "b"])
    logits, (depth, soil) = entry_logits(table)
    np.testing.assert_allclose(logits[1:] - logits[0], [[10 * depth + soil] * 4, [60 * depth] * 4])
    warmth = np.arange(15.0).reshape(3, 5) ** 2
    logits, (slope,) = entry_logits({"warmth": pd.DataFrame(warmth[::-1], index=["c", "b", "a"])})
    np.testing.assert_allclose(logits - logits[0], slope * (warmth - warmth[0])[:, :4], atol=1e-9)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"x": [1, 2]}, "one per group"),
        ({"x": [1, np.nan, 2]}, "missing for b"),
        ({"x": [1, 1, 1]}, "same for all"),
        ({"x": [1, 2, 3], "y": [2, 4, 6]}, "repeats"),
        ({"x": np.ones((3, 2))}, "has shape"),
        (pd.DataFrame({"x": [1, 2, 3]}, index=["a", "b", "z"]), "must name each group"),
    ],
)
def test_bad_covariates_are_refused(covariates, message):
    with pytest.raises((DataError, ModelError), match=message):
        ptecol.jolly_seber(groups(), tree=hierarchy(covariates=covariates))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: trees.Logistic(spread=0), "spread"),
        (lambda: trees.Logistic(span=-1), "span"),
        (lambda: trees.Hierarchy(trees.Forward()), "Logistic"),
        (lambda: trees.Hierarchy(spread=(1, 2, 3)), "pair"),
        (lambda: ptecol.cjs(groups(), tree=hierarchy()), "exit alone"),
        (lambda: ptecol.jolly_seber(simulate.cjs(random_seed=1)[0], tree=hierarchy()), "has none"),
    ],
)
def test_bad_trees_are_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()
