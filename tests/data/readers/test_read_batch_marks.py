import pytest

from ptecol import BatchMarks, DataError, DataWarning
from ptecol.data.readers import read_batch_marks

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

TEXT = "occasion,unmarked,marked,r1,r2,r3\n1,30,28,,5,2\n2,20,20,,,4\n3,10,0,,,\n"
RECAPTURES = [[0, 5, 2], [0, 0, 4]]


def with_column(*cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(TEXT.split(), cells, strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TEXT, {}),
        ("r3,r2,marked,unmarked,occasion\nNA,NA,0,10,3\n2,5,28,30,1\n4,0,20,20,2\n", {}),
        ("unmarked,r2,r3\n30,5,2\n20,,4\n10,,\n", {"marked": None}),
        (with_column("time", 0, 1.5, 4), {"times": [0, 1.5, 4]}),
        (with_column("flow", 3, 1, 2), {"occasion_covariates": {"flow": [3, 1, 2]}}),
        (
            with_column("Date", "4 Mar 2020", "9 Mar 2020", "1 Apr 2020"),
            {"times": ["2020-03-04", "2020-03-09", "2020-04-01"]},
        ),
    ],
)
def test_layouts(write, text, expected):
    keywords = {"marked": [28, 20, 0], **expected}
    assert read_batch_marks(write(text)) == BatchMarks([30, 20, 10], RECAPTURES, **keywords)


def test_a_robust_design_pools_the_rows_of_a_period(write):
    expected = BatchMarks([30, 20, 10], [[0, 5, 6]], marked=[28, 20, 0], secondaries=[2, 1])
    with pytest.warns(DataWarning, match="added up"):
        assert read_batch_marks(write(with_column("period", 1, 1, 2))) == expected
    pooled = write(TEXT.replace("5,2", "5,6").replace(",4\n", ",\n"))
    assert read_batch_marks(pooled, secondaries=[2, 1]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("unmarked", "new"), "line 1.*unmarked_column"),
        (TEXT.replace("r3", "x"), "line 1.*no column 'r3'"),
        (TEXT.replace("r1", "r4"), "line 1.*'r4'"),
        (TEXT.replace("20,20", "20,21"), "line 3.*more than were caught"),
        (TEXT.replace(",4\n", ",40\n"), "line 3.*40 recaptures.*only 20"),
        (TEXT.replace(",4\n", ",\n"), "line 3.*missing"),
        (TEXT.replace(",4\n", ",-4\n"), "line 3.*whole number"),
        (TEXT.replace("3,10", "2,10"), "line 4.*earlier row"),
        (with_column("time", 1, 3, 2), "line 4.*before the previous"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(DataError, match=f"data.csv, {message}"):
        read_batch_marks(write(text))
