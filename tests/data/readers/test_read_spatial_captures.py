import warnings

import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol import DataError, DataWarning

CAPTURES = "individual,occasion,trap\n7,1,A1\n7,3,A2\nb12,2,B1\n"
TRAPS = "trap,x,y\nA1,0,0\nA2,250,0\nB1,0,-250.5\n"
SECR = "# Session ID Occasion Detector\nwoods 7 1 A1\nwoods 7 3 A2 # wet\nwoods b12 2 B1\n"
USAGE = [[1, 1, 0, 1], [0, 1, 1, 1], [1, 2, 1, 0]]


@pytest.fixture
def read(tmp_path):
    def reader(captures=CAPTURES, traps=TRAPS, **keywords):
        texts = {"captures.txt": captures, "traps.txt": traps, "usage.txt": keywords.get("usage")}
        for name, text in texts.items():
            (tmp_path / name).write_text(text or "")
        if "usage" in keywords:
            keywords["usage"] = tmp_path / "usage.txt"
        return ptecol.read_spatial_captures(*(tmp_path / x for x in list(texts)[:2]), **keywords)

    return reader


@pytest.mark.parametrize(
    ("captures", "traps"),
    [
        (SECR, "# Detector x y\nA1 0 0\nA2 250 0\nB1 0 -250.5\n"),
        (
            "#Session,ID,Occasion,Detector\nw,7,1,A1\nw,7,3,A2\nw,b12,2,B1\n",
            "A1,0,0\nA2,250,0\nB1,0,-250.5",
        ),
        (CAPTURES, "X,trap,easting,northing\n1,A1,0,0\n2,A2,250,0\n3,B1,0,-250.5"),
        ("w 7 1 0 0\nw 7 3 250 0\nw b12 2 0 -250.5\n", TRAPS),
        (
            "Animal;Night;Station\nb12;2;B1\n7;3;A2\n7;1;A1\n",
            "Station;Easting;Northing\nA1;0;0\nA2;250;0\nB1;0;-250,5",
        ),
    ],
)
def test_each_layout_gives_the_plain_tables_survey(read, captures, traps):
    with warnings.catch_warnings(action="error"):
        survey = read(captures, traps)
    assert survey.places.tolist() == read().places.tolist()
    pd.testing.assert_frame_equal(survey.captures, read().captures)
    assert (
        repr(survey)
        == "<SpatialCaptures: 2 animals, 3 captures, 3 proximity detectors, 3 occasions>"
    )


@pytest.mark.filterwarnings("ignore::ptecol.DataWarning")
@pytest.mark.parametrize(
    "keywords",
    [
        {"traps": "A1 0 0 1 1 0 1 / oak, 3\nA2 250 0 0 1 1 1/ash, 2\nB1 0 -250.5 1 2 1 0 /oak 1\n"},
        {"traps": "A1 0 0 1 1 0 1\nA2 250 0 0 1 1 1\nB1 0 -250.5 1 2 1 0\n"},
        {"traps": "trap,x,y,u1,u2,u3,u4\nA1,0,0,1,1,,1\nA2,250,0,0,1,1,1\nB1,0,-250.5,1,2,1,0\n"},
        {
            "captures": "id,date,camera\n7,2021-05-01 23:10,A1\n7,2021-05-04,A2\n"
            "b12,2021-05-02,B1\n",
            "usage": ",2021-05-01,2021-05-02,2021-05-04,2021-05-05\n"
            "B1,1,2,1,0\nA1,1,1,NA,1\nA2,0,1,1,1",
        },
    ],
)
def test_usage_is_read_however_it_is_written(read, keywords):
    survey = read(**keywords)
    assert survey.usage.tolist() == USAGE
    pd.testing.assert_frame_equal(survey.captures, read().captures)


def test_secrs_removals_sessions_and_empty_sessions(read):
    text = SECR.replace(" 3 ", " -3 ") + "fields 7 1 A2\nmoor NONE 5 0\n"
    assert read(text, select={"session": "woods"}).captures["lost"].tolist() == [False, True, False]
    survey = read(text, species_column="session")
    assert (survey.caught.to_dict(), survey.occasions) == ({"fields": 1, "woods": 2}, 5)
    with pytest.raises(DataError, match="several sessions"):
        read(text)
    with pytest.raises(DataError, match="Nothing was caught"):
        read(text, select={"session": "moor"})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"captures": CAPTURES + "7,1,A1\n"}, "1 repeated capture"),
        ({"traps": "trap,x,y,Setup_date\nA1,0,0,a\nA2,9,0,b\nB1,0,9,c"}, "No usage was read"),
        (
            {"captures": "id,date,trap\n1,2021-05-01,A1\n1,2021-05-09,A2"},
            "each day from 2021-05-01",
        ),
        ({"captures": "id,occasion,trap,sex\n1,1,A1,f"}, "left out: 'sex'"),
        (
            {"traps": "trap,x,y\nA1,76.51,11.62\nA2,76.53,11.62\nB1,76.51,11.64"},
            "look like degrees",
        ),
    ],
)
def test_what_is_inferred_or_doubtful_is_said(read, keywords, message):
    with pytest.warns(DataWarning, match=message):
        read(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"captures": CAPTURES + "9,1,C4\n"}, r"captures.txt, line 5: Trap C4 is not among"),
        ({"captures": CAPTURES + "9,0,A1\n"}, "line 5: Occasion 0"),
        ({"occasions": 2}, "line 3: Occasion 3"),
        (
            {"captures": CAPTURES + "7,1,B1\n", "detector": "multi"},
            "line 5: Animal 7 is in two traps",
        ),
        ({"captures": SECR.replace(" 1 ", " -1 ")}, "line 3: .* after it was lost"),
        ({"traps": TRAPS + "A1,5,5\n"}, "traps.txt, line 5: Trap A1 is listed twice"),
        ({"traps": TRAPS + "C1,5,NA\n"}, "line 5: Column 'y'"),
        ({"traps": "A1 0 0 111\nA2 250 0 110\nB1 0 9 111"}, "line 3: .* usage is 0"),
        ({"traps": "A1 0 0 111\nA2 250 0 11\nB1 0 9 111"}, "line 2: .* leading zeros"),
        ({"traps": "trap,x\nA1,0"}, "y_column="),
        ({"captures": "id,day,trap\n1,151,A1\n1,153,A2"}, "occasion 151 of 153"),
        ({"captures": "id,month,day,trap\n1,5,31,A1\n1,6,1,A2"}, "several months"),
        ({"detector": "single"}, "'proximity' or 'multi'"),
    ],
)
def test_impossible_files_are_refused_with_their_line(read, keywords, message):
    with pytest.raises(DataError, match=message):
        read(**keywords)


def test_a_label_may_hold_a_hash(read):
    assert read("occasion,trap,individual\n1,A1,Tiger # 1\n2,A1,Tiger # 2").n_animals == 2


def test_a_table_of_usage_follows_its_labels(read):
    survey = read()
    usage = pd.DataFrame(USAGE, survey.traps["trap"], list("1234")).iloc[::-1, ::-1].reset_index()
    found = ptecol.SpatialCaptures(survey.captures, survey.traps, occasions=4, usage=usage)
    np.testing.assert_array_equal(found.usage, USAGE)
    with pytest.raises(DataError, match="traps × occasions"):
        ptecol.SpatialCaptures(survey.captures, survey.traps, occasions=3, usage=np.ones((4, 3)))


def test_the_public_files_load_as_they_stand(shared_data):
    names = (("stoat_captures.txt", "stoat_traps.txt"), ("skink_captures.csv", "skink_traps.csv"))
    with warnings.catch_warnings(action="error"):
        stoats, skinks = (
            ptecol.read_spatial_captures(*(shared_data / x for x in both)) for both in names
        )
    assert str(stoats) == "20 animals, 30 captures, 94 proximity detectors, 7 occasions"
    assert (skinks.caught.tolist(), len(skinks.captures), len(skinks.traps)) == (
        [278, 96],
        559,
        462,
    )
