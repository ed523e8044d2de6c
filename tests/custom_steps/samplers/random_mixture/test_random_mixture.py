import functools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats
from scipy.special import factorial, logsumexp

from custom_steps import MixtureStep, RandomMixture
from custom_steps.samplers.random_mixture.state import ACCEPTED, IS_NORMAL, IS_READY
from custom_steps.samplers.random_mixture.terms import find_mixtures
from tests.probing import (
    MODE,
    disagreements,
    mean_and_error,
    weighted_mean_and_error,
)

POINTS, COUNTS, MOST = np.array([-2.1, -1.2, 0.3, 2.2]), np.array([3, 1, 1, 2]), 8
SETTINGS = {"extra_components": (2, 1), "weight_shape": (4, 2), "weight_rate": (4, 8)}


def normal(mean, sigma):
    return pm.logp(pm.Normal.dist(mean, sigma), POINTS)


def clusters(mean=lambda: pm.Normal("mean", 0, 2, shape=MOST), **changes):
    """A user's own likelihood, with a spread that the components share."""
    with pm.Model() as model:
        settings = {name: changes.get(name, prior) for name, prior in SETTINGS.items()}
        settings = {k: pm.Gamma(k, *x) if isinstance(x, tuple) else x for k, x in settings.items()}
        sigma = pm.Gamma("sigma", 10, 10)
        RandomMixture("y", normal, [mean()], shared=[sigma], counts=COUNTS, **settings)
    return model


def features(number, log_weights, mean, sigma, **settings):
    """None depends on the labels. Each is by draw, along the leading axes."""
    weights = np.exp(log_weights) * (np.arange(MOST) < number[..., None])
    densities = stats.norm.pdf(POINTS, mean[..., None], sigma[..., None, None])
    return settings | {
        "number": np.stack([number, number == 1, number == MOST], axis=-1),
        "sigma": sigma,
        "total": weights.sum(axis=-1),
        "largest": weights.max(axis=-1),
        "spare": (np.exp(log_weights) - weights).sum(axis=-1),
        "squares": (mean**2).sum(axis=-1),
        "intensity": (weights[..., None] * densities).sum(axis=-2),
    }


@functools.cache
def by_importance(is_learnt=True, draws=400_000):
    rng = np.random.default_rng(1)
    drawn = {name: rng.gamma(a, 1 / b, draws) for name, (a, b) in SETTINGS.items()}
    number = 1 + rng.poisson(drawn["extra_components"]) if is_learnt else np.full(draws, MOST)
    weights = rng.gamma(drawn["weight_shape"], 1 / drawn["weight_rate"], (MOST, draws)).T
    mean, sigma = rng.normal(0, 2, (draws, MOST)), rng.gamma(10, 0.1, draws)
    found = features(number, np.log(weights), mean, sigma, **drawn)
    chances = (
        (found["intensity"] ** COUNTS).prod(axis=1) * np.exp(-found["total"]) * (number <= MOST)
    )
    return {name: weighted_mean_and_error(x, chances) for name, x in found.items()}


def summarised(found):
    arrays = {k: xr.DataArray(x, dims=("chain", "draw", "k")[: x.ndim]) for k, x in found.items()}
    return {name: mean_and_error(x) for name, x in arrays.items()}


def run(model, draws=10_000, change=lambda sampler: None, uses_fitted_t=False):
    """The draws of one chain, by name."""
    step, rng = MixtureStep(model=model, sweeps=1), np.random.default_rng(1)
    (sampler,) = step.samplers
    change(sampler)
    state = sampler.init(sampler.start)
    sampler.tune(state, rng, 400)
    tallies = state.chain.proposals.tallies
    if uses_fitted_t:  # On so few data, tuning would rightly not trust these proposals.
        assert tallies[:, IS_READY].any()
        tallies[:, [ACCEPTED, IS_NORMAL]] = 1
    positions = sampler.step(state, rng, draws).positions[None]
    held = {
        rv.name: (positions[..., place], model.rvs_to_transforms[rv])
        for rv, place in sampler.flat.places.items()
    }
    return {name: x if transform is None else np.exp(x) for name, (x, transform) in held.items()}


def posterior_features(values):
    values = dict(values)
    number = values.pop("y_components", np.full(values["sigma"].shape, MOST))
    return summarised(features(number, values.pop("y_log_weights"), **values))


@pytest.mark.parametrize("uses_fitted_t", [False, True])
@pytest.mark.parametrize("is_learnt", [True, False])
def test_the_step_gives_the_exact_posterior(is_learnt, uses_fitted_t):
    model = clusters() if is_learnt else clusters(extra_components=None)
    found = posterior_features(run(model, uses_fitted_t=uses_fitted_t))
    assert disagreements(found, by_importance(is_learnt)) == []


def test_a_planted_error_is_caught():
    def narrow_the_fresh_draws(sampler):
        draw = sampler._draw
        sampler._draw = lambda size, rng: 0.8 * draw(size, rng)

    found = posterior_features(run(clusters(), change=narrow_the_fresh_draws))
    assert disagreements(found, by_importance())


@pytest.mark.one_stack
def test_a_bare_sample_finds_the_step_and_the_posterior():
    idata = pm.sample(1500, tune=200, chains=2, model=clusters(), random_seed=1, progressbar=False)
    assert list(idata.sample_stats.data_vars) == ["sweeps"]
    values = {name: x.to_numpy() for name, x in idata.posterior.data_vars.items()}
    assert disagreements(posterior_features(values), by_importance()) == []


def joint_prior(extra, shape, rate, most):
    """P(N = x, C = k) of section 4 of the paper, by generalised factorial coefficients."""
    table = np.zeros((most, most))
    table[0, 0] = 1
    for x, k in np.ndindex(most - 1, most - 1):
        table[x + 1, k + 1] = shape * table[x, k] + ((k + 1) * shape + x) * table[x, k + 1]
    x, k, empty = np.arange(most)[:, None], np.arange(most), (rate / (1 + rate)) ** shape
    factors = np.exp(-extra * (1 - empty)) * (empty * extra + k) / extra * (extra * empty) ** k
    return table * factors / factorial(x) / (1 + rate) ** x


def test_without_data_the_components_and_the_population_follow_the_papers_prior():
    extra, shape, rate = 1.5, 0.8, 0.5
    with pm.Model() as model:
        mean = pm.Normal("mean", shape=20)
        settings = {"extra_components": extra, "weight_shape": shape, "weight_rate": rate}
        RandomMixture("y", lambda x: (pt.stack([-np.inf]), 0.0), [mean], counts=0, **settings)
    values = run(model, 20_000)
    number = values["y_components"][..., None]
    sizes = np.random.default_rng(2).poisson(
        np.exp(values["y_log_weights"]) * (np.arange(20) < number)
    )
    cells = np.array([(x, k) for x in range(7) for k in range(min(x, 1), min(x, 3) + 1)])
    found = np.stack([sizes.sum(axis=-1), (sizes > 0).sum(axis=-1)], axis=-1)
    ours = summarised(
        {"joint": (found[..., None, :] == cells).all(axis=-1), "number": number == np.arange(1, 7)}
    )
    exact = {
        "joint": (joint_prior(extra, shape, rate, 8)[tuple(cells.T)], 0),
        "number": (stats.poisson.pmf(np.arange(6), extra), 0),
    }
    assert disagreements(ours, exact) == []


def test_the_density_is_that_of_a_poisson_process():
    model, rng = clusters(), np.random.default_rng(1)
    point = {
        "y_components": 3,
        "y_log_weights": rng.normal(size=MOST),
        "mean": rng.normal(size=MOST),
    }
    density = model.compile_logp([model["y"]], mode=MODE)(model.initial_point() | point)
    terms = point["y_log_weights"][:3, None] + stats.norm.logpdf(POINTS, point["mean"][:3, None])
    expected = COUNTS @ logsumexp(terms, axis=0) - np.exp(point["y_log_weights"][:3]).sum()
    assert density == pytest.approx(expected - np.log(factorial(COUNTS)).sum())


def taken(model):
    return {rv.name for terms in find_mixtures(model) for rv in terms.variables}


def own_prior(centre):
    def logp(value):
        return pm.logp(pm.Normal.dist(centre), value)

    def random(rng, size):
        return rng.normal(centre, size=size)

    return pm.CustomDist("mean", logp=logp, random=random, shape=MOST)


def test_the_step_leaves_components_that_are_not_exchangeable():
    assert "mean" in taken(clusters(lambda: own_prior(1)))
    assert taken(clusters()) == {"y_components", "y_log_weights", "mean", "sigma", *SETTINGS}
    ordered = {"transform": pm.distributions.transforms.ordered}
    priors = [
        lambda: pm.Normal("mean", np.arange(MOST)),
        lambda: pm.Normal("mean", pm.Normal("centre"), shape=MOST),
        lambda: pm.Normal("mean", shape=MOST, **ordered),
        lambda: 2 * pm.Normal("half", shape=MOST),
        lambda: pm.VonMises("mean", 0, 1, shape=MOST),
        lambda: own_prior(np.arange(MOST)),
    ]
    models = [clusters(prior) for prior in priors]
    for name in ("mean", "y_log_weights", "y_components"):
        with clusters() as model:
            pm.Potential("extra", -model[name].sum())
        models.append(model)
    for model in models:
        assert taken(model) == set()
        with pytest.raises(ValueError, match="one fixed prior"):
            MixtureStep(model.free_RVs, model=model)


def test_cached_code_is_keyed_by_the_module_that_it_will_import():
    source, names = MixtureStep(model=clusters()).samplers[0]._callback.source()
    assert names["finish"].__module__ in source


def test_the_step_refuses_what_it_would_get_wrong():
    with pytest.raises(ValueError, match="prior of mean rounds to its bounds"):
        MixtureStep(model=clusters(lambda: pm.Gamma("mean", 0.001, 0.001, shape=MOST)))
    with pm.Model() as model:
        points, mean = pm.Data("points", POINTS), pm.Normal("mean", shape=MOST)
        settings = dict.fromkeys(SETTINGS, 1)
        RandomMixture("y", lambda x: (-((x - points) ** 2), 1.5), [mean], **settings)
        step = MixtureStep()
        with pytest.raises(ValueError, match="being seen that is over 1"):
            step.step(model.initial_point())
        pm.set_data({"points": POINTS + 1})
    with pytest.raises(ValueError, match="data changed"):
        step.set_rng(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": [np.zeros(3), np.zeros(4)]}, "one length"),
        ({"likelihood": lambda x: x}, "must give a vector"),
        ({"counts": [1, 2]}, "for 4 observations"),
        ({"counts": 0.5}, "whole numbers"),
        ({"weight_rate": 0}, "positive"),
        ({"weight_shape": pt.ones(2)}, "scalars"),
    ],
)
def test_nonsense_is_refused(changes, message):
    given = {"likelihood": lambda x: normal(x, 1), "parameters": [np.zeros(3)]}
    with pm.Model(), pytest.raises(ValueError, match=message):
        RandomMixture("y", **given | dict.fromkeys(SETTINGS, 1) | changes)
