"""What each survey takes, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

from ptecol import BatchMarks, Counts, DataError, Histories


@pytest.mark.parametrize(
    "captures",
    [
        ["1.1", "001"],
        np.array(["1.1", "001"]),
        pd.Series(["1.1", "001"], index=[5, 6]),
        pd.DataFrame({"ch": ["1.1", "001"]}),
        [[True, None, True], [False, False, True]],
        np.ma.masked_equal([[1, 9, 1], [0, 0, 1]], 9),
        pd.DataFrame([[1, None, 1], [0, 0, 1]], dtype="Int64"),
    ],
)
def test_histories(captures):
    np.testing.assert_array_equal(Histories(captures).captures, [[1, np.nan, 1], [0, 0, 1]])


def test_methods_of_sighting():
    seals = Histories({"photo": ["10.", "00."], "tag": ["00.", ".10"]})
    np.testing.assert_array_equal(seals.captures, [[1, 0, np.nan], [0, 1, 0]])
    assert list(seals.methods) == ["photo", "tag"]


@pytest.mark.parametrize(
    ("captures", "keywords", "message"),
    [
        ([], {}, "at least one"),
        ([110, 11], {}, "leading zeros"),
        (["110", "11"], {}, "leading zeros"),
        (["1A"], {}, "Multistate"),
        ([[1, 2]], {}, "has 2 on occasion 2"),
        ([[1, 0], [1]], {}, "equal length"),
        (["10", "00"], {"ids": ["a", "b"]}, "no capture in animal b"),
        (["10"], {"freq": [-1]}, "whole number"),
        (["10"], {"freq": [0]}, "no animals"),
        (["10"], {"freq": [1, 1]}, "one value per history"),
        (["10"], {"lost": [2]}, "0 or 1"),
        (["10"], {"covariates": {"sex": ["f", "m"]}}, "one per history"),
        ({"a": ["10"], "b": ["100"]}, {}, "same animals"),
    ],
)
def test_impossible_histories(captures, keywords, message):
    with pytest.raises(DataError, match=message):
        Histories(captures, **keywords)


@pytest.mark.parametrize(
    ("flat", "table"), [(list, list), (np.array, np.array), (pd.Series, pd.DataFrame)]
)
def test_batch_marks(flat, table):
    fish = BatchMarks(flat([9, 5, 3]), table([[np.nan, 2, 1], [0, 0, 0]]), marked=flat([7, 0, 3]))
    assert fish.removed.tolist() == [2, 5, 0]
    assert fish.recaptures.tolist() == [[0, 2, 1], [0, 0, 0], [0, 0, 0]]


def test_a_primary_period_can_be_recaptured_within_itself():
    fish = BatchMarks([9, 5, 3], [[0, 2, 14]], secondaries=[2, 1])
    assert fish.released_before.tolist() == [[0, 9, 14], [0, 0, 0]]


@pytest.mark.parametrize(
    ("unmarked", "recaptures", "marked", "message"),
    [
        ([5, 4], [[0, 6]], None, "only 5"),
        ([5, 4], [[1, 0]], None, "only 0"),
        ([5, 4], [[0, None]], None, "missing"),
        ([5, None], [[0, 1]], None, "not sampled"),
        ([None, None], [[0, 0]], None, "no occasion was sampled"),
        ([5, 4], [[0, 1]], [6, 0], "only 5 were caught"),
        ([5, 4], [[0, 1]], [5], "one count per occasion"),
        ([5, -4], [[0, 1]], None, "whole number"),
        ([5, 4], [[0, 1, 1]], None, "a row per batch"),
    ],
)
def test_impossible_batch_marks(unmarked, recaptures, marked, message):
    with pytest.raises(DataError, match=message):
        BatchMarks(unmarked, recaptures, marked=marked)


def test_counts():
    assert Counts(pd.Series([0, 0])) == Counts(np.zeros(2)) == Counts([0, 0])
    assert Counts([0, 0]).matrix.shape == (1, 2)
    table = pd.DataFrame([[1, 2], [3, None]], index=["a", "b"])
    assert Counts(table) == Counts([[1, 2], [3, None]], series=["a", "b"])


@pytest.mark.parametrize(
    ("counts", "series", "message"),
    [
        ([], None, "list of counts"),
        ([1, -1], None, "occasion 2 is -1"),
        ([[1, 1], [0.5, 1]], ["a", "b"], "series b on occasion 1"),
        ([1, np.inf], None, "whole number"),
        (["few"], None, "must be numbers"),
        ([None], None, "Every count is missing"),
        ([[1], [2]], ["a", "a"], "different names"),
    ],
)
def test_impossible_counts(counts, series, message):
    with pytest.raises(DataError, match=message):
        Counts(counts, series=series)


@pytest.mark.parametrize(
    ("times", "hint"),
    [
        ([1, 1, 2.5], r"not the intervals.*times=\[0, 1, 2, 4.5\]\.$"),
        ([0, 2, 0], r"times=\[0, 2\] and secondaries=\[2, 2\]"),
        ([2001, 2002, 2003], r"not the intervals between them\.$"),
        ([1, 1, 1, 1], "must increase.*not the intervals"),
    ],
)
def test_intervals_given_as_times_get_a_hint(times, hint):
    with pytest.raises(DataError, match=hint):
        Histories(["1101"], times=times)
