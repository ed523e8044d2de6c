import pytest

import ptecol
from ptecol.cli import main
from ptecol.cli.arguments import build_parser
from ptecol.cli.reading import files_to_read, read_survey

YEARS = ["--times", "2001,2002,2004"]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "birds.inp").write_text("111 2;\n101 3;\n")

    def read(text, flags=()):
        (tmp_path / "rain.csv").write_text(text)
        command = ["fit", "cjs", "birds.inp", "--occasion-covariates", "rain.csv", *flags]
        return read_survey(*files_to_read(build_parser().parse_args(command))[0])

    return read


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("rain\n5\n6\n7\n", []),
        ("occasion,rain\n3,7\n1,5\n2,6\n", YEARS),
        ("year,rain\n2004,7\n2003,0\n2002,6\n2001,5\n", YEARS),
        ("year,rain\n2001,5\n2002,6\n2004,7\n", []),
        (
            "date,rain\n2021-03-27,7\n2021-03-25,5\n2021-03-26,6\n",
            ["--times", "2021-03-25,2021-03-26,2021-03-27"],
        ),
    ],
)
def test_each_occasion_finds_its_row(read, text, flags):
    assert read(text, flags).occasion_covariates["rain"].tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("rain\n5\n6\n", [], "2 rows, and the survey 3 occasions"),
        ("year,rain\n2001,5\n2002,6\n2003,7\n", YEARS, "'2003', which is not that occasion's"),
        ("year,rain\n2002,5\n2001,6\n2003,7\n", [], "out of order"),
    ],
)
def test_rows_that_fit_no_occasion_are_refused(read, text, flags, message):
    with pytest.raises(ptecol.DataError, match=message):
        read(text, flags)


def test_inspect_shows_them_as_a_model_will_read_them(read, capsys):
    read("rain,observer\n5,1\n6,2\n7,2\n")
    assert main(["inspect", "birds.inp", "--occasion-covariates", "rain.csv"]) == 0
    text = capsys.readouterr().out
    assert "'rain': numbers from 5 to 7" in text
    assert "'observer': 2 labels" in text
    assert "ptecol fit cjs birds.inp --occasion-covariates rain.csv" in text
