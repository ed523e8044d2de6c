"""Impossible data are refused with the file, the line, the cause and the cure."""

import pytest

from ptecol import DataError
from ptecol.data import readers

TRAPS = "trap,x,y,usage\nT1,0,0,11\nT2,50,0,10\n"
VISITS = "site,year,visit,day\nA,2001,1,120\n"


@pytest.mark.parametrize(
    ("kind", "text", "second", "message"),
    [
        ("batch_marks", "unmarked,r2\n5,6\n9,\n", None, "2: .*6 recaptures.*only 5.*Correct"),
        ("recoveries", "age,year,released,1,2\nad,1,3,2,2\n", None, "2: .*add up to 4.*Correct"),
        (
            "recoveries",
            "age,year,released,1,2\nad,1,9,0,0\nad,2,9,1,0\n",
            None,
            "3: .*not yet.*A row is",
        ),
        ("recoveries", "ch,age\n1000,ad\n0110,ad\n", None, "3: .*before the release. Correct"),
        ("recoveries", "age,ringed,found\nad,2001,\nad,2002,2001\n", None, "3: .*before.*Correct"),
        ("spatial_captures", "id,occasion,trap\na,1,T1\na,2,T9\n", TRAPS, "3: Trap T9 is not.*Add"),
        (
            "spatial_captures",
            "id,occasion,trap\na,1,T1\na,2,T2\n",
            TRAPS,
            "3: .*usage is 0. Correct",
        ),
        (
            "site_captures",
            "site,year,visit,id\nA,2001,2,a\n",
            VISITS,
            "2: .*not among the visits. Add",
        ),
        ("histories", "ch\n01\n00\n", None, "3: There is no capture.*Remove"),
        ("histories", "01 1;\n\n00 1;\n", None, "3: There is no capture.*Remove"),
        (
            "histories",
            "id,occasion,seen\na,1,1\nb,1,0\n",
            None,
            "3: .*no capture in animal b. Remove",
        ),
        ("counts", "visit,count\n1,4\n2,-1\n", None, "3: .*'-1'.*whole number.*Correct"),
        ("counts", "site,1,2\nA,4,2.5\n", None, "2: .*'2.5'.*whole number.*Correct"),
    ],
)
def test_refusals(write, kind, text, second, message):
    paths = [write(text), *([write(second, "second.csv")] if second else [])]
    with pytest.raises(DataError, match=f"data.csv, line {message}"):
        getattr(readers, f"read_{kind}")(*paths)


@pytest.mark.parametrize(
    ("traps", "usage", "message"),
    [
        ("trap,x,y\nT1,0,0\n", None, "traps.csv: The traps must stand in at least two"),
        (TRAPS, "trap,1\nT1,1\nT9,1\n", "usage.csv: .*must name each trap once"),
        (TRAPS, "trap,1\nT2,1\nT1,-1\n", "usage.csv, line 3: .*'-1', but usage must be 0 or more"),
    ],
)
def test_the_file_at_fault_is_named(write, traps, usage, message):
    paths = write("id,occasion,trap\na,1,T1\n"), write(traps, "traps.csv")
    with pytest.raises(DataError, match=message):
        readers.read_spatial_captures(*paths, usage=usage and write(usage, "usage.csv"))
