import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol import trees
from tests import oracles, studies
from tests.probing import assert_gradient_matches_differences, probe
from tests.studies import INTERVALS, PERIOD, TIMES


def grid(at, survival, **entry_labels):
    entry = at("entry", **entry_labels)[:4]
    return oracles.grid_from(entry, lambda i, k: survival(i, k) ** INTERVALS[k])


def geometric(at, animal):
    hazard = at("entry_hazard")
    weights = hazard * (1 - hazard) ** np.arange(4)
    np.testing.assert_allclose(at("entry"), weights / weights.sum())
    return grid(at, lambda i, k: at("survival", age=k - i))


def trend(at, animal):
    (slope,) = at("entry_coefficients", entry_term=["Time"])
    weights = np.exp(slope * (np.array(TIMES) - 2000))
    np.testing.assert_allclose(at("entry"), weights / weights.sum())
    return grid(at, lambda i, k: at("survival", weight=animal.weight))


# Keywords, and how to build an animal's grid from the posterior's labels.
CASES = {
    "defaults": ({}, lambda at, animal: grid(at, lambda i, k: at("survival"))),
    "constant entry, survival by age": ({"entry": "constant", "survival": "age"}, geometric),
    "by group": (
        {"entry": "group*time", "survival": "~ group + time"},
        lambda at, animal: grid(
            at,
            lambda i, k: at("survival", group=animal.group, interval=TIMES[k]),
            group=animal.group,
        ),
    ),
    "formulas": ({"entry": "~ Time", "survival": "~ weight"}, trend),
}


def expected_log_likelihood(data, at, grid_of, strata):
    """Pointwise, and in all: Poisson first captures, and the histories given those."""
    pointwise, total = np.zeros(len(data.freq)), 0.0

    def capture(t):
        return at("capture", occasion=t + 1)

    animals = data.covariates[data.freq > 0]
    for (_, rows), intensity in zip(animals.groupby(strata), at("intensity"), strict=True):
        cells, captures = grid_of(rows.iloc[0]), data.captures[rows.index]
        sampled = ~np.isnan(captures[0])
        first = sampled * [
            oracles.first_caught(t, cells, lambda u, s=sampled: capture(u) * s[u], PERIOD)
            for t in range(6)
        ]
        caught = np.bincount((captures == 1).argmax(axis=1), data.freq[rows.index], 6)
        total += stats.poisson.logpmf(caught, intensity * first).sum()
        for row, history in zip(rows.index, captures, strict=True):
            chance = oracles.by_cell(history, cells, capture, PERIOD, data.lost[row]).sum()
            pointwise[row] = np.log(chance / first.sum())
            total += data.freq[row] * np.log(chance / first[(history == 1).argmax()])
    return np.repeat(pointwise, data.freq), total


@pytest.mark.parametrize("case", CASES)
def test_likelihood_is_the_sum_over_every_life(case):
    keywords, grid_of = CASES[case]
    data = studies.histories()
    at = probe(ptecol.jolly_seber(data, capture="time", **keywords))
    strata = ["group", "weight"] if case == "formulas" else ["group"]
    pointwise, total = expected_log_likelihood(data, at, lambda a: grid_of(at, a), strata)
    np.testing.assert_allclose(at.pointwise, pointwise, atol=1e-10)
    assert at.log_likelihood == pytest.approx(total, abs=1e-9)


CENTRED = trees.Forward(trees.Laplace(pm.Normal.dist(2002, 1), pm.LogNormal.dist(0, 0.5)), 8)
TREES = [
    trees.EntryExit(),
    trees.EntryExit(CENTRED, trees.Replicate("time", trees.Uniform(trees.Normal(2003, 2)))),
    trees.EntryExit(trees.Uniform(), trees.Replicate("constant")),
    trees.EntryExit(trees.Backward(), trees.Replicate("age")),
    trees.EntryExit(trees.Replicate("time", trees.Backward()), trees.Forward(), first="exit"),
    trees.LengthOfStay(trees.Forward(trees.Centre(pm.Weibull, alpha=2, beta=pm.Gamma.dist(4, 2)))),
    trees.Unconstrained(),
]


@pytest.mark.parametrize("tree", TREES, ids=repr)
def test_likelihood_on_a_tree_is_the_sum_over_its_cells(tree):
    data = studies.histories()
    at = probe(ptecol.jolly_seber(data, capture="time", tree=tree))
    site, cells = tree._build(data)
    cells = cells.eval(
        {rv: at(rv.name) for rv in site.scope.model.free_RVs},
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    pointwise, total = expected_log_likelihood(data, at, lambda _: cells, ["group"])
    np.testing.assert_allclose(at("entry"), cells.sum(axis=1))
    np.testing.assert_allclose(at.pointwise, pointwise, atol=1e-10)
    assert at.log_likelihood == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize(
    "keywords",
    [*(case[0] for case in CASES.values()), *({"tree": tree} for tree in TREES)],
    ids=str,
)
def test_gradient(keywords):
    assert_gradient_matches_differences(ptecol.jolly_seber(studies.histories(), **keywords))


def test_worked_values():
    model = ptecol.jolly_seber(
        ptecol.Histories(["0101"]),
        entry=[0.4, 0.3, 0.2, 0.1],
        survival=[0.8, 0.6, 0.7],
        capture=[0.3, 0.5, 0.2, 0.4],
    )
    at, seen = probe(model), 1 - 0.4265472
    assert np.exp(at.pointwise[0]) == pytest.approx(0.0352128 / seen, abs=1e-12)
    intensity = at("intensity")
    assert at.log_likelihood == pytest.approx(np.log(intensity * 0.0352128) - intensity * seen)


def test_an_occasion_is_sampled_for_a_whole_group_or_not_at_all():
    with pytest.raises(ptecol.DataError, match=r"Occasion 2 .* history 2"):
        ptecol.jolly_seber(ptecol.Histories(["101", "1.1"]))


def test_data_that_fixed_values_rule_out_are_refused():
    data = ptecol.Histories(["110", "101"], ids=["A7", "B2"])
    with pytest.raises(ptecol.ModelError, match="animal B2 could not have been observed"):
        ptecol.jolly_seber(data, capture=1)
    with pytest.raises(ptecol.ModelError, match="entry fixed as given"):
        ptecol.jolly_seber(data, entry=[0, 0.5, 0.5])
