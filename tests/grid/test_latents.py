"""The exact draws, against lists of every life and against the simulators."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import ptecol
from custom_steps.backend.kernels import Floats1, Ints1, Kernel
from ptecol import trees
from ptecol.families.survey_model import attached_to
from tests import oracles, studies
from tests.probing import probe, repeated
from tests.studies import PERIOD

DRAWS = 20_000
# Two-sided, for a family of some 50 comparisons at the 0.1% level.
LIMIT = stats.norm.isf(0.001 / 2 / 50)


def exact_moments(data, at, grid, feature):
    """The mean and variance of Σ feature(i, j) over all animals, seen or not."""
    mean = variance = 0.0

    def capture(t):
        return at("capture", occasion=t + 1)

    for row in np.flatnonzero(data.freq):
        history = data.captures[row]
        joint = oracles.by_cell(history, grid, capture, PERIOD, data.lost[row])
        i, j = np.indices(grid.shape)
        if data.lost[row]:
            j = np.full_like(j, PERIOD[np.flatnonzero(history == 1)[-1]] + 1)
        first, second = ((joint * feature(i, j) ** k).sum() / joint.sum() for k in (1, 2))
        mean += data.freq[row] * first
        variance += data.freq[row] * (second - first**2)
    for group, row in (("f", 0), ("m", -1)):
        unseen = oracles.by_cell(0 * data.captures[row], grid, capture, PERIOD)
        poisson = (at("intensity", group=group) * unseen * feature(*np.indices(grid.shape))).sum()
        mean, variance = mean + poisson, variance + poisson
    return mean, variance


@pytest.mark.parametrize(
    "tree", [trees.EntryExit(exit=trees.Replicate()), trees.Unconstrained()], ids=repr
)
def test_draws_have_the_exact_means_and_variances(tree):
    data = studies.histories()
    model = ptecol.jolly_seber(data, capture="time", tree=tree)
    at = probe(model)
    site, cells = tree._build(data)
    grid = cells.eval({rv: at(rv.name) for rv in site.scope.model.free_RVs}, mode="FAST_COMPILE")
    drawn = attached_to(model)[0].derive(repeated(at.values, DRAWS), np.random.default_rng(1))
    features = {
        "superpopulation": [lambda i, j: j > i],
        "population": [lambda i, j: j >= i],
        "period_abundance": [lambda i, j, k=k: (i <= k) & (k < j) for k in range(4)],
        "entries": [lambda i, j, k=k: i == k for k in range(5)],
        "exits": [lambda i, j, k=k: j == k for k in range(5)],
        "stays": [lambda i, j, k=k: j - i == k for k in range(5)],
    }
    for name, each in features.items():
        for values, feature in zip(drawn[name].to_numpy().reshape(DRAWS, -1).T, each, strict=True):
            mean, variance = exact_moments(data, at, grid, feature)
            squares = (values - mean) ** 2
            assert abs(values.mean() - mean) < LIMIT * np.sqrt(variance / DRAWS), name
            assert abs(squares.mean() - variance) < LIMIT * squares.std() / np.sqrt(DRAWS), name
    np.testing.assert_allclose(drawn["exit"][0, 0], grid.sum(axis=0))
    np.testing.assert_allclose(drawn["stay"][0, 0], [grid.trace(k) for k in range(5)])


ENTRY, CAPTURE = [0.4, 0.1, 0.3, 0.2], np.array([0.3, 0.5, 0.4, np.nan, 0.6, 0.3])
BY_AGE = np.array([0.3, 0.9, 0.6])
SCHEDULE = {"times": studies.TIMES, "secondaries": [2, 1, 2, 1]}
EXTRA = {"jolly_seber": {"loss": 0.2}, "batch_mark": {"removal": 0.3}, "removal": {}}


def joint_distribution_scores(family, intensity, assumed_capture=CAPTURE, replicates=500):
    """Geweke's test: a draw given simulated data must be distributed as the truth behind them."""
    survival = BY_AGE[(np.arange(3) - np.arange(4)[:, None]).clip(0)]
    rng = np.random.default_rng(1)
    simulated = [
        getattr(ptecol.simulate, family)(
            intensity,
            entry=ENTRY,
            survival=survival,
            capture=CAPTURE,
            random_seed=rng,
            **SCHEDULE,
            **EXTRA[family],
        )
        for _ in range(replicates)
    ]
    keywords = {"entry": ENTRY, "survival": "age", "capture": np.nan_to_num(assumed_capture)}
    (template,) = attached_to(getattr(ptecol, family)(simulated[0][0], **keywords))
    posterior = repeated(
        xr.Dataset({"survival": ("age", BY_AGE), "intensity": float(intensity)}), 2
    )
    names = [name for name in simulated[0][1] if "abundance" in name or name == "superpopulation"]
    differences = []
    for data, truth in simulated:
        rows = {"stratum_of_row": np.zeros(len(data.freq), int)} if family == "jolly_seber" else {}
        drawn = replace(template, survey=data, **rows).derive(posterior, rng)
        one, other = np.hstack([drawn[name].to_numpy().reshape(2, -1) for name in names])
        true = np.hstack([truth[name] for name in names])
        differences.append([one - true, (one - true) ** 2 - (one - other) ** 2])
    return (
        abs(np.mean(differences, axis=0))
        / (np.std(differences, axis=0) + 1e-12)
        * np.sqrt(replicates)
    )


@pytest.mark.parametrize(
    ("family", "intensity"),
    [("jolly_seber", 60), ("batch_mark", 60), ("batch_mark", 8000), ("removal", 60)],
)
def test_draws_are_distributed_as_the_truth(family, intensity):
    assert joint_distribution_scores(family, intensity).max() < LIMIT


def test_that_check_catches_draws_made_with_the_wrong_capture():
    assert joint_distribution_scores("batch_mark", 60, assumed_capture=0.85 * CAPTURE).max() > LIMIT


@Kernel
def binomials(trials: Ints1, chance: Floats1, rng: np.random.Generator) -> Ints1:
    draws = np.empty(200_000, np.int64)
    for k in range(len(draws)):
        draws[k] = rng.binomial(trials[0], chance[0])
    return draws


@pytest.mark.parametrize(("trials", "chance"), [(20, 0.3), (70, 0.5), (400, 0.9), (10**6, 0.02)])
def test_numbas_binomial_is_exact_in_each_of_its_regimes(trials, chance):
    draws = binomials(np.array([trials]), np.array([chance]), np.random.default_rng(1))
    edges = np.unique(stats.binom.ppf([0.001, *np.linspace(0.02, 0.98, 25), 0.999], trials, chance))
    expected = np.diff(stats.binom.cdf([-1, *edges, trials], trials, chance)) * len(draws)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, draws)), expected).pvalue > 1e-4
