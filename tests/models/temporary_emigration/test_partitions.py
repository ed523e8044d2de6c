import numpy as np
import pytest

from ptecol.models.temporary_emigration.analysis import expected_distance, point_partition


def similarity(seed, kinds, sharpness=0.3):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(3, sharpness), kinds)
    return shares @ shares.T, rng.integers(1, 4, kinds)


def variation_of_information(one, other):
    def entropy(*labels):
        shares = np.unique(labels, axis=1, return_counts=True)[1] / len(one)
        return -shares @ np.log2(shares)

    return 2 * entropy(one, other) - entropy(one) - entropy(other)


def test_the_bound_is_exact_when_the_posterior_is_one_partition():
    true, guess, animals = (
        np.array([0, 0, 1, 2, 2]),
        np.array([0, 1, 1, 0, 0]),
        np.array([2, 1, 3, 1, 2]),
    )
    together = (true[:, None] == true).astype(float)
    expected = variation_of_information(np.repeat(true, animals), np.repeat(guess, animals))
    assert expected_distance(guess, together, animals) == pytest.approx(expected)
    assert variation_of_information(point_partition(together, animals), true) == pytest.approx(0)


def test_a_kind_counts_as_its_animals_would():
    together, animals = similarity(1, 6)
    kinds, labels = np.repeat(range(6), animals), np.array([0, 1, 0, 2, 1, 0])
    each = together[np.ix_(kinds, kinds)]
    alone = expected_distance(labels[kinds], each, np.ones(len(kinds), int))
    assert expected_distance(labels, together, animals) == pytest.approx(alone)


def test_no_single_move_improves_a_large_partition():
    together, animals = similarity(1, 60, sharpness=0.15)
    labels = point_partition(together, animals)
    assert (np.diff(np.bincount(labels, animals)) <= 0).all()
    moves = (
        np.where(np.arange(60) == kind, k, labels)
        for kind in range(60)
        for k in range(labels.max() + 2)
    )
    best = min(expected_distance(each, together, animals) for each in moves)
    assert best == pytest.approx(expected_distance(labels, together, animals))
