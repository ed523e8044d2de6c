"""The corpus from which the fuzzer starts."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ptecol
from fuzzing.mutations import NAMES, VALUES
from fuzzing.targets import NEXT_FILE, choices
from ptecol.data.surveys.immutable import Immutable

LAYOUTS = {
    "histories": ["inp", "ch", "wide", "long"],
    "counts": ["long", "wide"],
    "recoveries": ["table", "inp"],
    "spatial_captures": ["table", "secr"],
}
DATES = ["2001-03-04", "2001-03-25", "2002-04-01", "2002-04-15"]
SCHEDULES: list[dict[str, object]] = [
    {},
    {"times": DATES},
    {"secondaries": [2, 2], "times": [1, 4]},
]
# Layouts that are read, but never written.
TYPED = {
    "histories": [
        "Wrens\n\nring;date;weight\nA;25/03/2001 10:30;1,5\nA;4 Apr 2001;1,5\n",
        "011\n110\n",
        "id,year,month,day,dead\nA,2001,6,4,0\nA,2002,5,14,1\nB,2001,6,4,0\n",
        "id,1.1,1.2,2.1,2.2\nA,1,0,1,1\n",
        "group,year,released,2002,2003,never\nf,2001,20,7,2,11\nf,2002,25,-,9,16\n",
    ],
    "counts": [
        "visit,count\nwet,4\ndry,2\n",
        "month,n\n11,3\n1,4\n",
        "40,18,7\n",
        "date\tnorth\tsouth\n3/25/21\t1\t2\n4/25/21\t3\tNA\n",
    ],
    "recoveries": [
        "100100 3 1;\n001000 9 2;\n",
        "ch,freq,age\n100100,3,young\n001000,5,adult\n",
        "ring,age,year_ringed,year_found\nA,young,2001,2002\nB,adult,2002,\n",
    ],
    "site_captures": ["site,date,ring\nnorth,2001-05-04,A\n~~\nsite,date\nnorth,2001-05-04\n"],
    "spatial_captures": [
        "id,date,station\nA,2001-05-04,T1\n~~\nstation,x,y,setup,retrieval,problem1from,problem1to\n"
        "T1,0,0,2001-05-01,2001-05-09,,\nT2,9,0,2001-05-03,2001-05-08,2001-05-04,2001-05-05\n",
        "id,occasion,trap\nA,1,T1\n~~\n#post,x,y,usage,/,slope\nT1,0,0,10,/,3\nT2,9,0,28,/,4\n",
        "s A 1 0 0\ns A -2 250 0 # dead\n~~\nT1 0 0 11 / wood\nT2 250 0 01 / open\n",
        "id,date,trap\nA,2001-05-04,T1\n~~\ntrap,x,y,2001-05-04,2001-05-05\nT1,0,0,1,0\nT2,9,0,1,1\n",
    ],
}


def write_corpus(kind: str, corpus: Path, scratch: Path) -> None:
    """Each seed under each choice of keywords."""
    typed = [text.encode() for text in TYPED.get(kind, [])]
    for number, content in enumerate([*_written(kind, scratch), *typed]):
        for choice in range(len(choices(kind))):
            (corpus / f"seed-{number}-{choice}").write_bytes(bytes([choice]) + content)


def write_dictionary(path: Path) -> None:
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in NAMES + VALUES)
    path.write_text("".join(f'"{word}"\n' for word in escaped))


def _written(kind: str, scratch: Path) -> Iterator[bytes]:
    paths = [scratch / f"{number}.csv" for number in range(1 + kind.endswith("captures"))]
    write = getattr(ptecol, f"write_{kind}")
    for survey in _surveys(kind):
        layouts = ["long"] if getattr(survey, "methods", None) else LAYOUTS.get(kind)
        for options in [{"layout": layout} for layout in layouts] if layouts else [{}]:
            with warnings.catch_warnings(action="ignore", category=ptecol.DataWarning):
                write(survey, *paths, overwrite=True, **options)
            yield NEXT_FILE.join(path.read_bytes() for path in paths)


def _surveys(kind: str) -> Iterator[Immutable]:
    if kind == "histories":
        texts, ids = ["1101", "0.10", "0111"], ["=a", "b c", "é"]
        covariates = {"group": ["male", "female", "male"], "weight": [12.5, np.nan, 9]}
        animals = {"freq": [1, 2, 30], "lost": [0, 1, 0], "covariates": covariates, "ids": ids}
        yield from (ptecol.Histories(texts, **animals, **when) for when in SCHEDULES)
        yield ptecol.Histories({"net": texts, "camera": texts[::-1]})
    elif kind == "batch_marks":
        for when in SCHEDULES:
            recaptures = np.triu(np.ones((4, 4)), 1)[:: 2 if "secondaries" in when else 1]
            yield ptecol.BatchMarks([30, 20, 10, 5], recaptures, marked=[28, 20, 9, 0], **when)
    elif kind == "counts":
        counts, rain = [[3, 0, np.nan, 1200], [1, 2, 3, 4]], {"rain": [0.5, 0, 2, 1]}
        for when in SCHEDULES:
            yield ptecol.Counts(counts, series=["north", "a;b"], occasion_covariates=rain, **when)
    elif kind == "recoveries":
        cohorts = ([400, 350], [[21, 8, 3], [19, 6]])
        yield ptecol.Recoveries(cohorts, cohorts, times=[2001, 2002, 2003])
        yield ptecol.Recoveries(adult=cohorts, times=["2001-06-01", "2002-06-01", "2003-06-01"])
    elif kind == "site_captures":
        keys = {
            "site": ["north"] * 3 + ["b"],
            "year": [2001, 2001, 2002, 2002],
            "visit": [1, 2] * 2,
        }
        for times in (DATES, [120, 130, 125, 140.5]):
            visits = keys | {"time": times, "net": [90, 90, 120, 60]}
            yield ptecol.SiteCaptures(keys | {"individual": list("AABC")}, visits)
    else:
        captures = {"individual": ["A", "A", "b c"], "occasion": [1, 2, 3], "trap": list("TUV")}
        traps = {"trap": list("TUV"), "x": [0, 250.5, 900], "y": [0, 0, -250], "grid": [1, 1, 2]}
        for usage in (None, np.eye(3), np.eye(3) + 0.5):
            yield ptecol.SpatialCaptures(captures, traps, occasions=3, usage=usage)
