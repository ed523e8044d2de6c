import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import ptecol
from custom_steps.distributions.logit_beta import CompressedTails, NonCentred
from ptecol import trees
from ptecol.parameters.entry import StickBreaking

DRAWS = 3000
TIMES = [1.0, 2.0, 4.0, 5.0]
PARTITIONS = [trees.Forward, trees.Backward, trees.Uniform]


def masses(distribution, cuts=TIMES):
    return np.diff(distribution.cdf([-np.inf, *cuts, np.inf]))


def assert_mean(draws, expected):
    values = draws.to_numpy()
    error = values.std(axis=0) / np.sqrt(len(values))
    assert (abs(values.mean(axis=0) - expected) <= 4 * error + 1e-12).all()


def hazards(rows):
    """P(bin | this bin or a later one), along the last axis."""
    with np.errstate(invalid="ignore"):
        return rows / rows[..., ::-1].cumsum(axis=-1)[..., ::-1]


@pytest.mark.parametrize(
    ("partition", "expected"),
    [(trees.Forward(), [4, 2, 1, 1]), (trees.Backward(), [1, 1, 2, 4]), (trees.Uniform(), [2] * 4)],
)
def test_flat_splits(partition, expected):
    assert_mean(partition.draw(3, DRAWS, random_seed=1), np.divide(expected, 8))


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize(
    ("centre", "distribution"),
    [
        (trees.Laplace(3, 1.5), stats.laplace(3, 1.5)),
        (trees.Normal(3, 1.5), stats.norm(3, 1.5)),
        (trees.Centre(pm.Gamma, alpha=3, beta=1), stats.gamma(3)),
        (pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3)),
        (stats.logistic(2, 1), stats.logistic(2, 1)),
    ],
)
def test_the_centre_is_the_prior_mean(partition, centre, distribution):
    table = partition(centre, concentration=5).splits(TIMES).set_index("interval")
    expected, left = masses(distribution), 1.0
    for interval, split in table.sort_index(ascending=partition is not trees.Backward).iterrows():
        share = left * split.alpha / (split.alpha + split.beta)
        assert share == pytest.approx(expected[interval])
        left -= share


def test_uniform_partition_is_a_dirichlet():
    draws = trees.Uniform(trees.Normal(3, 2), 6).draw(TIMES, DRAWS, random_seed=1)
    for values, alpha in zip(draws.to_numpy().T, 6 * masses(stats.norm(3, 2)), strict=True):
        assert stats.kstest(values, stats.beta(alpha, 6 - alpha).cdf).pvalue > 1e-4


def test_dyadic_splits_each_have_the_concentration():
    table = trees.Forward(trees.Laplace(3, 1), 7).splits(TIMES)
    np.testing.assert_allclose(table["alpha"] + table["beta"], 7)


def test_priors_on_the_centre_make_a_mixture_of_trees():
    tree = trees.Uniform(trees.Normal(pm.Normal.dist(3, 2), 1), concentration=pm.Gamma.dist(5, 1))
    assert_mean(tree.draw(TIMES, DRAWS, random_seed=1), masses(stats.norm(3, np.sqrt(5))))


def test_a_centre_can_be_placed_at_a_date():
    dates = pd.date_range("2021-03-01", periods=4, freq="7D")
    by_date = trees.Forward(trees.Laplace("2021-03-10", 5)).splits(dates)
    pd.testing.assert_frame_equal(
        by_date, trees.Forward(trees.Laplace(9, 5)).splits([0, 7, 14, 21])
    )


def test_far_tails_stay_finite():
    draws = trees.Forward(trees.Normal(50, 0.5)).draw(100, 20, random_seed=1)
    np.testing.assert_allclose(draws.sum("interval"), 1)


@pytest.mark.parametrize(
    ("by", "key", "count"),
    [
        ("constant", lambda k, j: 0, 1),
        ("time", lambda k, j: j, 4),
        ("age", lambda k, j: j - k, 4),
        ("cohort*time", lambda k, j: (k, j), 10),
    ],
)
def test_replicates_share_the_splits_that_they_should(by, key, count):
    tree = trees.Replicate(by)
    exits = hazards(tree.draw(5, random_seed=1)[0].to_numpy())
    pairs = {(key(k, j), round(exits[k, j], 10)) for k in range(5) for j in range(k + 1, 5)}
    assert len(pairs) == len({value for _, value in pairs}) == len(tree.splits(5)) == count
    assert tree.splits(5)["shared_by"].sum() == 10


def test_replicate_by_age_is_centred_on_time_since_marking():
    tree = trees.Replicate("age", trees.Forward(stats.expon(scale=2)))
    exits = tree.draw([2001, 2002, 2003, 2004], DRAWS, random_seed=1).sel(cohort=2)
    assert_mean(exits, [0, *masses(stats.expon(scale=2), [0, 1, 2])])


@pytest.mark.parametrize("first", ["entry", "exit"])
@pytest.mark.parametrize("second", PARTITIONS)
def test_entry_exit_is_centred_on_a_margin_and_a_conditional(first, second):
    one, other = masses(stats.norm(2, 2)), masses(stats.laplace(4, 2))
    margin, conditional = trees.Forward(trees.Normal(2, 2)), second(trees.Laplace(4, 2))
    allowed = np.triu(np.ones((5, 5))) if first == "entry" else np.tril(np.ones((5, 5)))
    expected = one[:, None] * allowed * other / (allowed @ other)[:, None]
    if first == "entry":
        tree = trees.EntryExit(margin, conditional)
    else:
        tree, expected = trees.EntryExit(conditional, margin, first="exit"), expected.T
    assert_mean(tree.draw(TIMES, DRAWS, random_seed=1), expected)


@pytest.mark.parametrize("first", ["entry", "exit"])
def test_a_grid_without_its_diagonal_is_centred_on_the_other_cells(first):
    centres = {"entry": trees.Laplace(2, 1.5), "exit": trees.Normal(3, 2)}
    partitions = {role: trees.Forward(centre) for role, centre in centres.items()}
    tree = trees.EntryExit(**partitions, first=first, available_only=True)
    entry, exit_ = masses(stats.laplace(2, 1.5), TIMES), masses(stats.norm(3, 2), TIMES)
    joint = np.triu(np.outer(entry, exit_), 1)
    margin, axis = (entry[:, None], 1) if first == "entry" else (exit_[None], 0)
    totals = joint.sum(axis=axis, keepdims=True)
    expected = joint / np.where(totals > 0, totals, 1) * margin / margin[totals > 0].sum()
    assert_mean(tree.draw(TIMES, DRAWS, random_seed=1), expected)


@pytest.mark.parametrize(
    "centre", [stats.laplace(2, 0.5), stats.norm(2, 8)], ids=["Laplace", "Normal"]
)
def test_a_hazard_is_the_centres_own_however_far_out_in_its_tail(centre):
    times = np.array([300, 300.2, 300.6, 400, 400.1, 400.2])
    kind = trees.Laplace if centre.dist.name == "laplace" else trees.Normal
    splits = trees.Forward(kind(*centre.args), concentration=1).splits(times)
    log_tail = centre.logsf(times) if kind is trees.Normal else -times / 0.5
    np.testing.assert_allclose(splits["alpha"][1:], -np.expm1(np.diff(log_tail)), rtol=1e-4)


def test_length_of_stay_is_centred_on_its_diagonals():
    draws = trees.LengthOfStay(trees.Forward(trees.Normal(1.5, 1))).draw(
        TIMES, DRAWS, random_seed=1
    )
    stay = masses(stats.norm(1.5, 1), [0, 1, 2, 3])
    assert_mean(draws, sum(np.eye(5, k=s) * stay[s] / (5 - s) for s in range(5)))


def test_unconstrained_grid_is_flat_on_its_cells():
    draws = trees.Unconstrained().draw(3, DRAWS, random_seed=1)
    assert_mean(draws, np.triu(np.ones((4, 4))) / 10)
    assert stats.kstest(draws[:, 1, 2], stats.beta(1, 9).cdf).pvalue > 1e-4


def test_the_density_of_a_split_is_that_of_its_beta():
    tree = trees.Replicate("time", trees.Forward(trees.Laplace(3, 1), 4))
    table, logits = tree.splits(TIMES), np.array([-2.0, 0.3, 1.0])
    model = ptecol.cjs(ptecol.Histories(["1011"], times=TIMES), tree=tree)
    share = 1 / (1 + np.exp(-logits))
    expected = stats.beta.logpdf(share, table["alpha"], table["beta"]) + np.log(share * (1 - share))
    np.testing.assert_allclose(
        pm.logp(model["exit_splits"], logits).eval(mode="FAST_COMPILE"), expected
    )


@pytest.mark.parametrize("transform", [StickBreaking(4), CompressedTails(), NonCentred()])
def test_transforms_invert_and_know_their_jacobians(transform):
    free, beta = pt.vector("free"), (np.array([0.03, 1, 40]), np.array([5, 1, 0.2]))
    value = transform.backward(free, *beta)
    outputs = [value[:3], transform.forward(value, *beta), transform.log_jac_det(free, *beta).sum()]
    function = pytensor.function([free], outputs, mode="FAST_COMPILE")
    point = np.array([0.7, -5.0, 2.0])
    jacobian = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(function(point)[1], point)
    assert function(point)[2] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_trees_are_values():
    tree = trees.EntryExit(trees.Forward(trees.Laplace(3, 1), 5), trees.Replicate("age"))
    assert eval(repr(tree), vars(trees)) == tree
    assert len({tree, tree, trees.EntryExit()}) == 2
    assert trees.Forward() != trees.Backward()
    assert tree.draw(4, 3, random_seed=1).equals(tree.draw(4, 3, random_seed=1))
    with pytest.raises(AttributeError):
        tree.first = "exit"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: trees.Replicate("year"), "replicated by one of"),
        (lambda: trees.Replicate("constant", trees.Uniform()), "single split"),
        (lambda: trees.Forward(concentration=0), "positive"),
        (lambda: trees.Laplace(3, -1), "positive"),
        (lambda: trees.Forward(centre=3), "A centre is"),
        (lambda: trees.EntryExit(first="stay"), "first must be"),
        (lambda: trees.EntryExit(entry=trees.Replicate()), "split first"),
        (lambda: trees.LengthOfStay(entry=trees.Replicate("age")), "by age"),
        (lambda: trees.Forward(trees.Normal(0, pm.Normal.dist())).draw(3), "outside"),
    ],
)
def test_impossible_trees_are_refused(build, message):
    with pytest.raises(ptecol.ModelError, match=message):
        build()
