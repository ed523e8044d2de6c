import itertools

import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol import simulate
from tests.plots.drawn import posterior, with_posterior
from tests.unsampled_mixtures import mixture


def by_counting_pairs(table, classes):
    shares = []
    for own, other in itertools.permutations(set(classes), 2):
        pairs = itertools.product(table[own][classes == own], table[own][classes == other])
        shares.append(np.mean([1 if x > y else 0.5 if x == y else 0 for x, y in pairs]))
    return np.mean(shares)


@pytest.mark.parametrize(("columns", "occurring"), [("ab", "ab"), ("abcd", "abcd"), ("abc", "ac")])
def test_it_equals_a_count_of_pairs_with_many_ties(columns, occurring):
    rng = np.random.default_rng(1)
    classes = rng.choice(list(occurring), 70, p=rng.dirichlet(np.full(len(occurring), 5)))
    votes = rng.integers(1, 4, (70, len(columns))) + (classes[:, None] == list(columns))
    table = pd.DataFrame(votes / votes.sum(axis=1, keepdims=True), columns=list(columns))
    assert ptecol.auc(table, classes) == pytest.approx(by_counting_pairs(table, classes))


@pytest.mark.parametrize(("first", "expected"), [(0.9, 1), (0.5, 0.5), (0.1, 0)])
def test_right_tied_and_wrong(first, expected):
    table = pd.DataFrame({"a": [first, 1 - first], "b": [1 - first, first]})
    assert ptecol.auc(table, ["a", "b"]) == expected


def test_animals_of_unknown_class_play_no_part_and_ids_find_the_others():
    table = ptecol.membership(mixture(3))
    known = table[table["row"] % 5 > 0]
    classes = known["row"] % 3 + 1
    expected = pytest.approx(by_counting_pairs(known, classes))
    assert ptecol.auc(mixture(3), classes.reindex(table.index)) == expected
    by_id = dict(zip(known["id"], classes, strict=True))
    assert ptecol.auc(mixture(3), by_id) == expected
    assert ptecol.auc(table, pd.Series(by_id)[::-1]) == expected


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        (["a", "b"], "each of the 3 animals"),
        (["a", "b", "c"], "holds 'c', but the components are 'a' and 'b'"),
        (["a", "a", None], "at least two classes"),
        ({"x": "a", "w": "b"}, "were not seen: w"),
        (pd.Series(["a", "b"], ["x", "x"]), "more than once"),
    ],
)
def test_bad_classes_are_refused(classes, message):
    table = pd.DataFrame({"id": list("xyz"), "a": [0.2, 0.5, 0.7], "b": [0.8, 0.5, 0.3]})
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.auc(table, classes)


def test_a_bad_table_is_refused():
    table = pd.DataFrame({"a": [0.2, np.nan], "b": [0.8, 0.5]})
    with pytest.raises(ptecol.ModelError, match="none be missing"):
        ptecol.auc(table, ["a", "b"])
    with pytest.raises(ptecol.ModelError, match="no ids"):
        ptecol.auc(table.fillna(0.5), {0: "a", 1: "b"})


def test_a_fit_classes_the_animals_as_well_as_the_true_values_do(fits):
    _, truth = simulate.mixture_jolly_seber(400, secondaries=[3] * 4, random_seed=1)
    idata = fits("mixture_jolly_seber")
    known = posterior(idata).isel(chain=[0], draw=[0]).copy(deep=True)
    for name in ("shares", "entry", "survival", "capture"):
        known[name][:] = np.array(truth[name])
    best = ptecol.auc(with_posterior(idata, known), truth["component"])
    assert best > 0.9
    assert ptecol.auc(idata, truth["component"]) == pytest.approx(best, abs=0.01)
