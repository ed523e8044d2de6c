import itertools
import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

from custom_steps import MarkovCounts, OptionalTree, OptionalTreeStep
from custom_steps.likelihoods.markov_counts.smoothing import counts_density
from custom_steps.samplers.optional_tree import particle_gibbs
from tests.probing import (
    MODE,
    assert_gradient_matches_differences,
    disagreements,
    mean_and_error,
    random_point,
)

STOP, SHARED, OWN = 0.4, 0.7, 0.5
# Five occasions in four leaves.
LEAF = np.array([0, 1, 1, 2, 3])
SIZES = np.bincount(LEAF)
COUNTS = np.array([[4, 1, 3, 0, 1], [2, 5, np.nan, 1, 4]])
ARRIVALS, HAZARD, DETECTION = np.array([[2.0], [3.0]]), 0.6, 0.55


def exact_stopping(likelihood):
    """P(stopped) for the root and its halves, by quadrature over each split's contrast.

    `likelihood` takes a series and the rates of the leaves, relative to flat ones.
    """
    grid = np.linspace(-5, 5, 21)
    a, b, c = (x.ravel() for x in np.meshgrid(grid, grid, grid, indexing="ij"))
    halves = SIZES.reshape(2, 2)
    root = special.expit(a + np.log(halves[0].sum() / halves[1].sum()))
    left, right = (
        special.expit(x + np.log(n[0] / n[1])) for x, n in zip((b, c), halves, strict=True)
    )
    shares = [root * left, root * (1 - left), (1 - root) * right, (1 - root) * (1 - right)]
    ratios = np.transpose(shares) * SIZES.sum() / SIZES
    tables = [np.reshape([likelihood(s, x) for x in ratios], (21,) * 3) for s in range(2)]
    shared = stats.norm.pdf(grid, 0, SHARED * np.sqrt(2 - 2 * 0.99 / np.e))
    own = stats.norm.pdf(grid, grid[:, None], OWN * np.sqrt(2))
    kernels = [own / own.sum(axis=1, keepdims=True), np.tile(grid == 0, (21, 1)).astype(float)]
    shared, weights = shared / shared.sum(), {}
    for stops in itertools.product((0, 1), repeat=3):
        used = [kernels[max(stop, stops[0])] for stop in stops]
        both = np.prod([np.einsum("ia,jb,kc,abc", *used, x, optimize=True) for x in tables], axis=0)
        prior = np.prod(np.where(stops, STOP, 1 - STOP))
        weights[stops] = prior * (both @ shared @ shared @ shared)
    return np.average(list(weights), axis=0, weights=list(weights.values()))


def small_tree():
    settings = {"stop": STOP, "shared_spread": SHARED, "spread": OWN}
    return OptionalTree("tree", (2, 2), series=2, sizes=SIZES, **settings)


def counted(role):
    with pm.Model() as model:
        tree = small_tree()
        arrivals = tree.rates(ARRIVALS, LEAF) if role == "arrivals" else ARRIVALS
        survival = tree.survival(HAZARD, LEAF) if role == "survival" else np.exp(-HAZARD)
        MarkovCounts("counts", arrivals, survival, DETECTION, observed=COUNTS)
    return model


def exact_for_counts(role):
    detection, counts = DETECTION * ~np.isnan(COUNTS), np.nan_to_num(COUNTS).astype(int)

    def likelihood(series, ratios):
        rates = {"arrivals": np.ones((1, 5)), "survival": np.ones((1, 5)), role: ratios[None, LEAF]}
        survival = np.exp(-HAZARD * rates["survival"][:, 1:])
        data = detection[[series]], counts[[series]]
        return np.exp(counts_density(ARRIVALS[series] * rates["arrivals"], survival, *data)[0][0])

    return exact_stopping(likelihood)


def run(step, model, draws):
    point, kept = model.initial_point(), []
    for _ in range(draws):
        point, _ = step.step(point)
        kept.append(point["tree_stopped"])
    return xr.DataArray([kept], dims=("chain", "draw", "node"))


def is_exact(draws, exact):
    return not disagreements({"x": mean_and_error(draws)}, {"x": (exact, 0)})


@pytest.mark.parametrize("role", ["arrivals", "survival"])
def test_stopping_probabilities_are_exact(role):
    model = counted(role)
    step = OptionalTreeStep(model=model, sweeps=1, rng=1)
    assert None not in step.samplers[0].fast_updates
    assert is_exact(run(step, model, 4000), exact_for_counts(role))


def test_a_window_that_ignores_an_occasion_is_caught(monkeypatch):
    choose = particle_gibbs.choose_in_windows

    def forgetful(*arguments):
        *before, windows, odds, rng = arguments
        return choose(*before, windows + np.array([1, 0]), odds, rng)

    monkeypatch.setattr(particle_gibbs, "choose_in_windows", forgetful)
    model = counted("arrivals")
    draws = run(OptionalTreeStep(model=model, sweeps=1, rng=1), model, 2000)
    assert not is_exact(draws, exact_for_counts("arrivals"))


@pytest.mark.slow
@pytest.mark.parametrize("role", ["arrivals", "survival", "leaves"])
def test_a_bare_sample_is_exact_beside_nuts(role):
    if role == "leaves":
        leaves = np.array([[9, 4, 1, 2], [7, 9, 3, 1]])
        with pm.Model() as model:
            pm.Multinomial("leaves", leaves.sum(axis=1), small_tree().shares(), observed=leaves)
        exact = exact_stopping(lambda series, ratios: np.prod(ratios ** leaves[series]))
    else:
        model, exact = counted(role), exact_for_counts(role)
    options = {"chains": 2, "random_seed": 1, "progressbar": False}
    idata = pm.sample(4000, tune=300, model=model, compute_convergence_checks=False, **options)
    assert "switched" in idata.sample_stats
    assert is_exact(idata.posterior["tree_stopped"], exact)


def test_empty_periods_keep_the_prior_flat_ones_stop_and_peaked_ones_split():
    counts = np.repeat([[0] * 4 + [40] * 4 + [5, 110, 40, 5]], 2, axis=0)
    with pm.Model() as model:
        tree = OptionalTree("tree", (4,), roots=3, series=2, stop=0.1, spread=0.5)
        flat = np.repeat([1e-3, 40, 40], 4)
        MarkovCounts("counts", tree.rates(flat), 0.0, 1.0, observed=counts)
    draws = run(OptionalTreeStep(model=model, rng=1), model, 1500)[:, 100:]
    (empty, flat, peaked), (error, *_) = mean_and_error(draws)
    assert abs(empty - 0.1) < 4 * error
    assert flat > 0.8
    assert peaked == 0


@pytest.mark.parametrize("use", ["potential", "detection", "parent"])
def test_any_other_use_of_a_tree_gets_the_general_update(use):
    with pm.Model() as model:
        tree = small_tree()
        arrivals = tree.rates(ARRIVALS, LEAF)
        detection = pm.math.sigmoid(arrivals) if use == "detection" else DETECTION
        MarkovCounts("counts", arrivals, 0.5, detection, observed=COUNTS)
        if use == "potential":
            pm.Potential("never", -1e3 * tree.stopped.sum())
        if use == "parent":
            pm.Normal("other", tree.split.sum())
    step = OptionalTreeStep(model=model, compile_kwargs={"mode": MODE}, rng=1)
    assert step.samplers[0].fast_updates == [None]
    assert run(step, model, 15).any() == (use != "potential")


def test_rates_in_the_place_of_survival_get_the_general_update():
    with pm.Model():
        survival = OptionalTree("tree", (2,), roots=2).rates(0.4)
        MarkovCounts("counts", 3.0, survival, 0.9, observed=[[2, 3, 2, 1, 0]])
        assert OptionalTreeStep(compile_kwargs={"mode": MODE}).samplers[0].fast_updates == [None]


def test_the_step_follows_counts_that_were_replaced():
    with pm.Model() as flat:
        tree = OptionalTree("tree", (4,), stop=0.5, spread=1.0)
        MarkovCounts("counts", tree.rates(20.0), 0.1, 0.9, observed=[[18, 20, 20, 20]])
    peaked = pm.observe(flat, {"counts": np.array([[2, 60, 10, 3]])})
    shares = [run(OptionalTreeStep(model=x, rng=1), x, 100).mean() for x in (flat, peaked)]
    assert shares[0] > 0.7 > 0.1 > shares[1]


def test_a_bare_sample_assigns_the_step():
    model = counted("arrivals")
    _, assigned = pm.sampling.mcmc.assign_step_methods(model)
    assert [value.name for value in assigned[OptionalTreeStep]] == ["tree_stopped"]


def test_a_copy_of_the_step_gives_the_same_draws():
    model = counted("survival")
    step = OptionalTreeStep(model=model, rng=1)
    copy = pickle.loads(cloudpickle.dumps(step))
    assert run(step, model, 30).equals(run(copy, model, 30))


@pytest.mark.parametrize("stopped", [[0] * 8, [0, 1, 1, 0, 0, 0, 1, 0]])
def test_the_gradient(stopped):
    with pm.Model() as model:
        spreads = {name: pm.HalfNormal(name) for name in ("shared_spread", "spread")}
        sizes = 1 + np.arange(24).reshape(2, 12) % 3
        tree = OptionalTree(
            "tree", (3, 2), roots=2, series=2, sizes=sizes, level_scales=(1, 0.6), **spreads
        )
        model.set_initval(tree.stopped, np.array(stopped))
        flat, leaf = pm.LogNormal("flat", shape=(2, 14)), np.r_[0, np.arange(12), 11]
        pm.Normal("rates", tree.rates(flat, leaf), observed=np.arange(28).reshape(2, 14) / 9)
        pm.Normal("survival", tree.survival(flat, leaf), 0.3, observed=np.ones((2, 13)))
    assert_gradient_matches_differences(model)


def test_a_stopped_period_is_flat_and_keeps_its_share():
    with pm.Model() as model:
        tree = OptionalTree("tree", (2, 3), sizes=[1, 1, 2, 3, 1, 1])
    outputs = model.replace_rvs_by_values([tree.shares()[0], tree.split])
    function, point = model.compile_fn(outputs, mode=MODE), random_point(model)
    free, half, flat = (
        function(point | {"tree_stopped": np.array(x)}) for x in ([0, 0, 0], [0, 0, 1], [1, 0, 1])
    )
    assert free[0].sum() == pytest.approx(1)
    np.testing.assert_allclose(
        half[0], [*free[0][:3], *free[0][3:].sum() * np.array([3, 1, 1]) / 5]
    )
    np.testing.assert_allclose(flat[0], np.array([1, 1, 2, 3, 1, 1]) / 9)
    assert [x[1].tolist() for x in (free, half, flat)] == [[1, 1, 1], [1, 1, 0], [0, 0, 0]]
