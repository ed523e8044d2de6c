"""When traps were set, as secr, oSCR and camtrapR write it."""

import warnings

import pytest

import ptecol
from ptecol import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::ptecol.core.errors.DataWarning")

ONCE = "s fox 1 N\ns vixen 1 S\n"
THRICE = "s fox 1 N\ns fox 3 S\n"
RECORDS = "Station,Individual,Date\nN,fox,2022-07-14\nS,fox,2022-07-17\n"
STATIONS = "Station,utm_x,utm_y,Setup_date,Retrieval_date"


@pytest.fixture
def read(write):
    def read(captures, traps, **keywords):
        return ptecol.read_spatial_captures(write(captures), write(traps, "traps.txt"), **keywords)

    return read


@pytest.mark.parametrize(
    ("captures", "north", "south", "keywords", "usage"),
    [
        (ONCE, "28", "35", {}, [[28], [35]]),
        (ONCE, "7", "12.5", {}, [[7], [12.5]]),
        (ONCE, "10", "11", {"binary_usage": False}, [[10], [11]]),
        (ONCE, "10", "11", {"binary_usage": True}, [[1, 0], [1, 1]]),
        (ONCE, "10", "11", {"occasions": 2}, [[1, 0], [1, 1]]),
        (THRICE, "110", "101", {}, [[1, 1, 0], [1, 0, 1]]),
        (THRICE, "11 01", "01 11", {}, [[1, 1, 0, 1], [0, 1, 1, 1]]),
        (THRICE, "10 1 0", "1 1 11", {"binary_usage": False}, [[10, 1, 0], [1, 1, 11]]),
        (THRICE, "14 0 3.5", "2 1 7", {}, [[14, 0, 3.5], [2, 1, 7]]),
    ],
)
def test_only_0_and_1_are_split_into_occasions(read, captures, north, south, keywords, usage):
    traps = f"N 0 0 {north}\nS 0 400 {south}\n"
    assert read(captures, traps, **keywords).usage.tolist() == usage
    if " " not in north:
        table = "trap,x,y,usage\n" + traps.replace(" ", ",")
        assert read(captures, table, **keywords).usage.tolist() == usage


@pytest.mark.parametrize(
    ("captures", "north", "south", "message"),
    [
        (ONCE, "10", "11", "binary_usage=True or binary_usage=False"),
        (THRICE, "10 1 0", "1 1 11", "binary_usage=True or binary_usage=False"),
        (THRICE, "121", "111", "line 1: .*a string of 0 and 1"),
    ],
)
def test_other_usage_is_asked_about(read, captures, north, south, message):
    with pytest.raises(DataError, match=message):
        read(captures, f"N 0 0 {north}\nS 0 400 {south}\n")


@pytest.mark.parametrize(
    "traps",
    [
        "#post,X,Y,usage,/,height,wood\nN,0,0,110,/,3,oak\nS,0,400,011,/,8,elm\n",
        "trap,x,y,1,2,3,,height,wood\nN,0,0,1,1,0,/,3,oak\nS,0,400,0,1,1,/,8,elm\n",
        "trap,x,y,mon,tue,wed,sep,height,wood\nN,0,0,1,1,0,/,3,oak\nS,0,400,0,1,1,/,8,elm\n",
        "# Detector X Y Usage / height wood\nN 0 0 110 / 3 oak\nS 0 400 011/8, elm\n",
        "# post\tx\ty\tusage / height, wood\nN\t0\t0\t110 / 3 oak\nS\t0\t400\t011 / 8 elm\n",
    ],
)
def test_a_slash_comes_before_the_covariates(read, traps):
    survey = read(THRICE, traps)
    assert survey.usage.tolist() == [[1, 1, 0], [0, 1, 1]]
    assert survey.traps.iloc[:, 3:].to_dict("list") == {"height": [3, 8], "wood": ["oak", "elm"]}


def test_covariates_without_names_are_kept_and_are_no_usage(read):
    survey = read(THRICE, "N 0 0 / 1 0\nS 0 400 / 0 1\n")
    assert survey.usage.all()
    assert survey.traps.iloc[:, 3:].to_dict("list") == {"V1": [1, 0], "V2": [0, 1]}


@pytest.mark.parametrize(
    ("traps", "north", "south"),
    [
        ("\nN,0,0,2022-07-12,2022-07-15\nS,0,400,2022-07-14,2022-07-18", "1111000", "0011111"),
        ("\nN,0,0,12/07/2022,15/07/2022\nS,0,400,12/07/2022,18/07/2022", "1111000", "1111111"),
        (
            ",Problem1_from,Problem1_to\nN,0,0,2022-07-12,2022-07-18,2022-07-15,2022-07-16\n"
            "S,0,400,2022-07-13 15:00,2022-07-18 09:00,NA,NA",
            "1110011",
            "0111111",
        ),
        (
            ",camera\nN,0,0,2022-07-17,2022-07-18,a\nS,0,400,2022-07-16,2022-07-17,b\n"
            "N,0,0,2022-07-12,2022-07-14,c",
            "1110011",
            "0000110",
        ),
    ],
)
def test_stations_are_set_from_setup_to_retrieval(read, traps, north, south):
    survey = read(RECORDS, STATIONS + traps, trap_column="Station")
    assert ["".join(f"{x:g}" for x in row) for row in survey.usage] == [north, south]
    assert survey.captures["occasion"].tolist() == [3, 6]


@pytest.mark.parametrize(
    ("north", "message"),
    [
        ("2022-07-15,2022-07-18", "line 2: .*usage is 0"),
        ("2022-07-15,2022-07-12", "line 2: .*on or after that in 'Setup_date'"),
        ("2022-07-12,", "line 2: .*'Retrieval_date' is empty"),
    ],
)
def test_impossible_deployments(read, north, message):
    with pytest.raises(DataError, match=message):
        read(RECORDS, f"{STATIONS}\nN,0,0,{north}\nS,0,400,2022-07-12,2022-07-18\n")


@pytest.mark.parametrize(
    ("usage", "fields"),
    [([[1, 0], [1, 1]], ["10"]), ([[10], [11]], ["10"]), ([[2, 0], [1, 1]], ["2", "0"])],
)
def test_the_writer_says_how_secr_must_read_the_usage(read, tmp_path, usage, fields):
    survey = read(ONCE, "N 0 0\nS 0 400\n", usage=usage)
    paths = tmp_path / "c.txt", tmp_path / "t.txt"
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as said:
        assert ptecol.write_spatial_captures(survey, *paths, "secr") == {}
    text, is_binary = paths[1].read_text(encoding="utf-8"), max(map(max, usage)) == 1
    assert text.splitlines()[-2].split()[3:] == fields
    for message in (text, "".join(str(each.message) for each in said)):
        assert ("binary.usage = FALSE" in message) != is_binary
    assert ptecol.read_spatial_captures(*paths) == survey
