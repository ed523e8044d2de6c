import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from ptecol import Counts, DataError, Histories
from ptecol.readers import read_batch_marks, read_counts, read_histories

pytestmark = pytest.mark.filterwarnings("ignore::ptecol.errors.DataWarning")

seeded = settings(derandomize=True, deadline=None, max_examples=60)
separators = st.sampled_from([",", ";", "\t", " "])
histories = st.integers(2, 8).flatmap(
    lambda size: st.lists(
        st.text("01.", min_size=size, max_size=size).filter(lambda text: "1" in text),
        min_size=1,
        max_size=6,
    )
)
cells = st.sampled_from(
    [
        *("ch", "freq", "id", "date", "year", "occasion", "period", "site", "count", "unmarked"),
        *("r2", "group", "lost", "0", "1", "2", "-1", "1.5", "01", "11", "2001", "2020-03-04"),
        *("", "NA", "a", '"', ";", "/*", "*/", "1e99"),
    ]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips") / "data.txt"


def write_rows(path, rows, separator):
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


@seeded
@given(histories, st.integers(-9, 9).filter(bool), separators)
def test_histories(path, texts, freq, separator):
    expected = Histories(texts, freq=[abs(freq)] * len(texts), lost=[freq < 0] * len(texts))
    mark = [[text, f"{freq};"] for text in texts]
    table = [["ch", "freq"], *([text, freq] for text in texts)]
    wide = [["freq", *range(1, len(texts[0]) + 1)], *([freq, *text] for text in texts)]
    assert read_histories(write_rows(path, mark, " ")) == expected
    assert read_histories(write_rows(path, table, separator)) == expected
    assert read_histories(write_rows(path, wide, separator)) == expected


@seeded
@given(
    arrays(int, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.integers(0, 3000)),
    separators,
)
def test_counts(path, counts, separator):
    long = [[row + 1, t + 1, count] for (row, t), count in np.ndenumerate(counts)]
    wide = [[row + 1, *values] for row, values in enumerate(counts)]
    for rows in (
        [["site", "visit", "count"], *long],
        [["site", *range(1, counts.shape[1] + 1)], *wide],
    ):
        assert read_counts(write_rows(path, rows, separator)) == Counts(counts)


@settings(seeded, max_examples=200)
@given(arrays(object, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=cells), separators)
def test_any_table_loads_or_raises_a_data_error(path, rows, separator):
    write_rows(path, rows, separator)
    for reader in (read_histories, read_batch_marks, read_counts):
        with contextlib.suppress(DataError):
            reader(path)
