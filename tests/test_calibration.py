"""Simulation-based calibration: over surveys drawn from the prior, the truth's rank is uniform."""

import warnings

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol import simulate, trees
from tests import count_oracles as oracles

pytestmark = pytest.mark.slow
REPLICATES = 200
RATES = {"survival": pm.Beta.dist(6, 3), "capture": pm.Beta.dist(4, 5)}
SIZE = {"intensity": pm.Gamma.dist(20, 0.2)}
DESIGN = {"times": [0, 1, 3, 3.5], "secondaries": [2, 1, 2, 1]}
TREE = trees.EntryExit(
    trees.Forward(trees.Laplace(1, 2), 20), trees.Forward(trees.Normal(4, 2), 20)
)

VISITS = {"arrival": (1, 3), "departure": (2, 2), "capture": (4, 2)}
SETTINGS = {"extra_components": (2, 1.5), "weight_shape": (20, 5), "weight_rate": (10, 120)}
# An entry that underflows to zero ties with too many draws, and the others vary in length.
UNRANKED = ("entry", "component", "membership")


def rates(rng):
    return {"survival": rng.beta(6, 3), "capture": rng.beta(4, 5), "random_seed": rng}


def population(rng):
    return {"intensity": rng.gamma(20, 5), "entry": rng.dirichlet(np.ones(4)), **rates(rng)}


def cjs(rng):
    data, truth = simulate.cjs(60, loss=0.1, **rates(rng), **DESIGN)
    return ptecol.cjs(data, priors=RATES), truth


def jolly_seber(rng):
    data, truth = simulate.jolly_seber(loss=0.1, **population(rng), **DESIGN)
    return ptecol.jolly_seber(data, priors=RATES | SIZE), truth


def batch_mark(rng):
    data, truth = simulate.batch_mark(removal=rng.random(6), **population(rng), **DESIGN)
    return ptecol.batch_mark(data, priors=RATES | SIZE), truth


def removal(rng):
    data, truth = simulate.removal(**population(rng), **DESIGN)
    return ptecol.removal(data, entry="time", survival="constant", priors=RATES | SIZE), truth


def on_a_tree(rng):
    grid = TREE.draw(DESIGN["times"], random_seed=rng)[0]
    data, truth = simulate.jolly_seber(grid=grid, **population(rng), **DESIGN)
    return ptecol.jolly_seber(data, tree=TREE, priors={"capture": RATES["capture"], **SIZE}), truth


def open_counts(rng):
    """The default tree, with the curves' parameters drawn from their default priors."""
    times = np.array([0, 1, 3, 3.5, 5, 6])
    curves = {
        "entry_location": rng.normal(2, 2),
        "entry_scale": rng.gamma(2, 3 / 8),
        "exit_location": rng.normal(4, 2),
        "exit_scale": rng.gamma(2, 3 / 8),
    }
    grid = oracles.season_grids(times, *np.array([*curves.values()])[:, None], rng)[0]
    capture = np.where(times == 3, np.nan, rng.beta(4, 5))
    data, truth = simulate.open_counts(
        rng.gamma(20, 5), grid=grid, capture=capture, times=times, random_seed=rng
    )
    truth |= curves | {"capture": capture[0]}
    # An entry that underflows to zero ties with too many draws to be ranked.
    del truth["entry"]
    return ptecol.open_counts(data, priors={"capture": RATES["capture"], **SIZE}), truth


def counts_with_constant_survival(rng):
    data, truth = simulate.open_counts(**population(rng), **DESIGN)
    return ptecol.open_counts(data, survival="constant", priors=RATES | SIZE), truth


def captures_and_counts(rng):
    priors = RATES | SIZE | {"detection": pm.Beta.dist(5, 3)}
    settings = {"detection": rng.beta(5, 3), **population(rng), **DESIGN}
    data, truth = simulate.captures_and_counts(**settings)
    return ptecol.captures_and_counts(*data, priors=priors), truth


def resightings_and_counts(rng):
    capture = {"camera": rng.beta(4, 5), "nest": rng.beta(4, 5)}
    settings = population(rng) | {"intensity": rng.gamma(20, 5, 2), "capture": capture}
    data, truth = simulate.resightings_and_counts(**settings, counted_by="nest", **DESIGN)
    return ptecol.resightings_and_counts(*data, counted_by="nest", priors=RATES | SIZE), truth


def hierarchical_counts(rng):
    times, depth = np.array([0, 1, 3, 3.5, 5, 6]), np.array([1.0, 4, 2])
    truth, hazards = oracles.related_series(times, depth, 1, rng)
    truth |= {"intensity": rng.gamma(20, 5, (1, 3)), "capture": rng.beta(4, 5, (1, 3))}
    truth |= oracles.come_and_go(truth["intensity"], hazards, rng)
    counts = ptecol.Counts(rng.binomial(truth["abundance"][0], truth["capture"].T), times=times)
    priors = {"capture": RATES["capture"], **SIZE}
    model = ptecol.hierarchical_counts(counts, covariates={"depth": depth}, priors=priors)
    return model, {name: values.ravel() for name, values in truth.items()}


def mixture_jolly_seber(rng):
    """Two components that rise in capture, and share a learnt evenness of entry."""
    evenness = rng.lognormal(0, 2)
    settings = population(rng) | {
        "entry": rng.dirichlet(np.full(4, evenness)),
        "capture": np.sort(rng.random(2)),
        "shares": rng.dirichlet([1, 1]),
    }
    data, truth = simulate.mixture_jolly_seber(loss=0.1, **settings, **DESIGN)
    truth = {name: np.ravel(x) for name, x in truth.items() if name not in UNRANKED}
    model = ptecol.mixture_jolly_seber(data, priors={"survival": RATES["survival"], **SIZE})
    return model, truth | {"entry_evenness": evenness}


def residency_mixture(rng):
    """Under the paper's prior, with its rates of recruitment drawn as it draws them."""
    low, high = np.sort(rng.random(2))
    settings = {
        "shares": rng.dirichlet(np.ones(3)),
        "recruitment": rng.beta(1 / 4, 2 - np.arange(1, 5) / 4, (3, 4)),
        "survival": (high, high, low),
        "capture": rng.beta(4, 5),
        "absence": rng.random(),
    }
    data, truth = simulate.residency_mixture(
        200, time_spread=0, random_seed=rng, **settings, **DESIGN
    )
    model = ptecol.residency_mixture(
        data,
        capture="constant",
        entry_prior="dorazio",
        pool=200,
        priors={"capture": RATES["capture"]},
    )
    truth = {name: np.ravel(x) for name, x in truth.items() if name not in UNRANKED}
    return model, truth | {"capture": settings["capture"]}


def temporary_emigration(rng):
    """A learnt number of components, under settings that are learnt too."""
    extra, shape, rate = (rng.gamma(a, 1 / b) for a, b in SETTINGS.values())
    sizes = rng.gamma(shape, 1 / rate, 1 + rng.poisson(extra))
    own = {name: rng.beta(*shapes, len(sizes)) for name, shapes in VISITS.items()}
    data, truth = simulate.temporary_emigration(
        rng.poisson(sizes.sum()), 8, shares=sizes / sizes.sum(), closed=[3], random_seed=rng, **own
    )
    priors = {name: pm.Beta.dist(*shapes) for name, shapes in VISITS.items()}
    priors |= {name: pm.Gamma.dist(*shapes) for name, shapes in SETTINGS.items()}
    counts = ["population", "clusters", "abundance", "arrivals", "mean_visits", "mean_stay"]
    return ptecol.temporary_emigration(data, priors=priors), {
        **{name: truth[name] for name in counts},
        **dict(zip(SETTINGS, (extra, shape, rate), strict=True)),
        "components": len(sizes),
    }


def wrong_prior(rng):
    data, truth = simulate.jolly_seber(**population(rng), **DESIGN)
    return ptecol.jolly_seber(data, priors=RATES | {"intensity": pm.Gamma.dist(20, 0.3)}), truth


def smallest_adjusted_p_value(study):
    rng, ranks = np.random.default_rng(1), []
    for _ in range(REPLICATES):
        model, truth = study(rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ptecol.FitWarning)
            posterior = ptecol.fit(
                model, draws=500, chains=2, random_seed=rng, progressbar=False
            ).posterior
        draws = np.hstack([posterior[name].to_numpy().reshape(1000, -1)[::5] for name in truth])
        true = np.hstack(list(truth.values()))
        ties = 1 + (draws == true).sum(axis=0)
        ranks.append(((draws < true).sum(axis=0) + rng.random(len(true)) * ties) / (len(draws) + 1))
    p_values = [stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)]
    return min(p_values) * len(p_values)


STUDIES = [cjs, jolly_seber, batch_mark, removal, on_a_tree, open_counts]
STUDIES += [counts_with_constant_survival, captures_and_counts, resightings_and_counts]
STUDIES += [hierarchical_counts, mixture_jolly_seber, residency_mixture, temporary_emigration]


@pytest.mark.parametrize("study", STUDIES)
def test_ranks_are_uniform(study):
    assert smallest_adjusted_p_value(study) > 0.01 / len(STUDIES)


def test_a_planted_error_is_caught():
    assert smallest_adjusted_p_value(wrong_prior) < 0.01 / len(STUDIES)
