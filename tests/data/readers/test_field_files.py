"""Layouts that other programs and people use, and files of one kind that pass for another."""

from contextlib import nullcontext

import pytest

from ptecol import Counts, DataError, DataWarning, Histories
from ptecol.cli import main
from ptecol.data import readers
from ptecol.data.readers.traps import read_outline

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")

MANY = [f"trait_{a}{b}" for a in "abc" for b in "abcdefghijklmn"]
TRAPS = "trap,x,y\nN,0,0\nS,0,400\n"


def with_many(text):
    header, *rows = text.splitlines()
    rows = [row + f",x{k}" * len(MANY) for k, row in enumerate(rows)]
    return "\n".join([",".join([header, *MANY]), *rows])


@pytest.mark.parametrize(
    ("read", "text", "second"),
    [
        (readers.read_histories, "id,visit\na,1\na,2", None),
        (readers.read_counts, "site,visit,count\nfen,1,3\nbog,1,4", None),
        (readers.read_counts, "site,2001,2002\nfen,1,3", None),
        (readers.read_recoveries, "age,year,released,y1,y2\nadult,1,30,2,1", None),
        (readers.read_spatial_captures, "id,occasion,trap\na,1,N", TRAPS),
        (readers.read_site_captures, "site,date,id\nfen,2020-05-04,a", "site,date\nfen,2020-05-04"),
        (read_outline, "x,y\n0,0\n0,1", None),
    ],
)
def test_every_column_that_is_left_out_is_named(write, read, text, second):
    with pytest.warns(DataWarning, match="left out.*" + ", ".join(map(repr, MANY))):
        read(write(with_many(text)), *([write(second, "second.csv")] if second else []))


def test_a_death_in_the_trap_is_a_loss_on_capture(write):
    text = "id,occasion,trap,{}\na,1,N,{no}\na,2,N,{yes}\nb,1,S,{no}\n"
    traps = write(TRAPS, "traps.csv")
    path = write(text.format("Died", yes="Y", no="N"))
    with pytest.warns(DataWarning, match="'Died' was read as lost on capture"):
        assert readers.read_histories(path).lost.tolist() == [True, False]
    with pytest.warns(DataWarning, match="'Died' was read as lost on capture"):
        assert readers.read_spatial_captures(path, traps).captures["lost"].sum() == 1
    path = write(text.format("culled", yes=1, no=0))
    assert readers.read_histories(path, lost_column="culled").lost.tolist() == [True, False]
    survey = readers.read_spatial_captures(path, traps, lost_column="culled")
    assert survey.captures["lost"].tolist() == [False, True, False]


def test_a_death_beside_a_whole_history_may_have_come_later(write):
    path = write("ch,dead\n011,1\n110,0\n")
    with pytest.warns(DataWarning, match="'dead' is a covariate.*lost_column="):
        assert not readers.read_histories(path).lost.any()
    assert readers.read_histories(path, lost_column="dead") == Histories(
        ["011", "110"], lost=[1, 0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "ring  visit  sex\n7\t1\tf\n7\t2\tf\n8\t2\tm\n",
        "ring\tvisit  sex\n7\t1\tf\n7 2 f\n8\t2\tm\n",
        "ring visit sex\n7,1,f\n7,2,f\n8,2,m\n",
        "ring,visit,sex\n7;1;f\n7;2;f\n8;2;m\n",
        "y1 y2 sex\n1\t1\tf\n0\t1\tm\n",
    ],
)
def test_a_header_may_have_another_separator(write, text):
    expected = Histories(["11", "01"], covariates={"sex": ["f", "m"]})
    assert readers.read_histories(write(text)) == expected


@pytest.mark.parametrize("corner", ['""', ""])
def test_one_column_with_row_names(write, corner):
    path = write(f'{corner},"ch"\n"1","101"\n"2","011"\n')
    assert readers.read_histories(path) == Histories(["101", "011"])
    path = write(f'{corner},"x"\n"1",31\n"2",12\n"3",5\n')
    assert readers.read_counts(path) == Counts([31, 12, 5])


@pytest.mark.parametrize("occasions", [3, 11, 12, 40])
def test_a_bare_matrix_of_any_width_is_histories(write, capsys, occasions):
    text = "0 " * (occasions - 1) + "1\n" + "1 " * occasions
    assert main(["inspect", str(write(text, "matrix.txt"))]) == 0
    assert f"2 animals, {occasions} occasions" in capsys.readouterr().out


def test_small_codes_may_be_states(write):
    rows = ["3,0,1", "0,2,2", "1,1,0", "0,0,3"]
    with pytest.warns(DataWarning, match="may be multistate"):
        readers.read_counts(write("t1,t2,t3\n" + "\n".join(rows)))
    sites = (f"{site},{row}" for site, row in zip("abcd", rows, strict=True))
    assert readers.read_counts(write("site,t1,t2,t3\n" + "\n".join(sites))).counts.sum() == 13


@pytest.mark.parametrize("read", [readers.read_histories, readers.read_recoveries])
@pytest.mark.parametrize("form", ["{} {};\n", "{},{}\n"])
def test_known_fates_are_recognised(write, read, form):
    fates = {"101010": 12, "101011": 6, "101100": 5, "001011": 3, "100000": 1}
    text = "ch,freq\n" * ("," in form) + "".join(form.format(*each) for each in fates.items())
    with pytest.raises(DataError, match=r"known fates \(27 animals, 3 intervals, 14 deaths\)"):
        read(write(text))


def test_a_recovery_after_a_miss_is_no_known_fate(write):
    with pytest.warns(DataWarning, match="live recaptures") as said:
        ducks = readers.read_recoveries(write("101011 20;\n100001 1;\n"), age="adult")
    assert ducks.recovered.sum() == 21
    assert "known" not in str(said[0].message).partition(".csv")[2]


@pytest.mark.parametrize("read", [readers.read_counts, readers.read_histories])
@pytest.mark.parametrize("line", [None, 0, 4])
def test_jollys_input_is_recognised(write, read, line):
    path = write("TITLE=MADE-UP VOLES\nPERIODS=3\nFORMAT=(3I1,I5)\n001   8\n012   1\n110   6\n")
    with pytest.raises(DataError, match="JOLLY: capture histories"):
        read(path, header_line=line)


@pytest.mark.parametrize("line", [0, 1])
def test_histories_with_frequencies_are_never_counts(write, line):
    with pytest.raises(DataError, match="a capture history and no count"):
        readers.read_counts(write("001 8\n012 1\n110 6\n"), header_line=line)


SHEETS = {
    "notes": [["Made up"]],
    "traps": [["trap", "x", "y"], ["N", 0, 0], ["S", 0, 400]],
    "foxes": [["id", "occasion", "trap"], ["a", 1, "N"], ["a", 2, "S"]],
}


@pytest.mark.parametrize("sheet", [None, "foxes", ["foxes", "traps"]])
def test_one_workbook_holds_captures_and_traps(workbook, capsys, sheet):
    path, holds = workbook(**SHEETS), "1 animal, 2 captures, 2 proximity detectors, 2 occasions"
    with nullcontext() if isinstance(sheet, list) else pytest.warns(match=r"not read: 'notes'\.$"):
        assert str(readers.read_spatial_captures(path, path, sheet=sheet)) == holds
    flags = [f"--sheet={each}" for each in ([sheet] if isinstance(sheet, str) else sheet or [])]
    assert main(["inspect", str(path), str(path), *flags]) == 0
    assert holds in capsys.readouterr().out


def test_one_workbook_holds_captures_and_visits(workbook):
    path = workbook(
        days=[["site", "year", "visit", "day"], ["fen", 2020, 1, 120], ["fen", 2020, 2, 130]],
        birds=[["site", "year", "visit", "ring"], ["fen", 2020, 2, "A"]],
    )
    for sheet in ("birds", ["birds", "days"]):
        assert len(readers.read_site_captures(path, path, sheet=sheet).visits) == 2
    with pytest.raises(DataError, match="names 3 sheets for 'captures', 'visits'"):
        readers.read_site_captures(path, path, sheet=["birds", "days", "days"])


def test_one_bad_cell_does_not_hide_the_deaths(write):
    with pytest.raises(DataError, match=r"line 3: Column 'dead' holds '\?'"):
        readers.read_histories(write("id,visit,dead\na,1,0\nb,1,?\na,2,1\n"))


@pytest.mark.parametrize("y", ["6.000,5", "6.000"])
def test_a_point_in_a_coordinate_may_mark_thousands(write, y):
    path = write(f"x;y\n5.400;{y}\n900;6.500\n")
    with pytest.raises(DataError, match=r"line 2: .*decimals or thousands"):
        read_outline(path)
    assert read_outline(write("x;y\n5.400;6.5\n900;6.500\n"))["x"].tolist() == [5.4, 900]
