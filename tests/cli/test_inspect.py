import re
import shlex
import subprocess
import sys

import pytest

from ptecol.cli import main
from ptecol.cli.arguments import build_parser
from ptecol.cli.reading import files_to_read

BIRDS = "111 2 0;\n101 0 -3;\n010 5 1;\n"
WIDE = "id;2001;2002\nA;1;0\nB;1;1\n"
PAIRS = "".join(f"{'00' * k}1{t}{'00' * (8 - k)} 1;\n" for k in range(9) for t in "01")
CAPTURES = "id,occasion,trap\na,1,T1\na,2,T2\n"
TRAPS = "trap,x,y\nT1,0,0\nT2,50,0\n"


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    """Gives the exit status, and all that was printed with single spaces."""
    monkeypatch.chdir(tmp_path)

    def inspect(*texts, flags=""):
        names = [f"file {number}.txt" for number in range(len(texts))]
        for name, text in zip(names, texts, strict=True):
            (tmp_path / name).write_text(text, encoding="utf-8")
        status = main(["inspect", *names, *shlex.split(flags)])
        out, error = capsys.readouterr()
        assert not (out and error)
        return status, re.sub(" +", " ", out + error)

    return inspect


def models_in(text):
    return re.findall(r"ptecol fit (\S+)", text)


def test_histories(inspect):
    status, text = inspect(BIRDS, flags="--groups male,female")
    assert status == 0
    assert "MARK file, in utf-8" in text
    assert "11 animals, 3 occasions, 3 lost on capture" in text
    assert "'male' (7), 'female' (4)" in text
    assert " released 2 3 never\n1 5 2 3 0\n2 8 . 2 6\n" in text
    assert models_in(text) == ["cjs", "jolly-seber", "mixture-jolly-seber", "residency-mixture"]


@pytest.mark.parametrize(
    ("texts", "flags", "shown", "models"),
    [
        (["ch\n1.1\n011\n"], "", "Layout a column of histories", ["cjs"]),
        (["unmarked,r2\n5,2\n9,\n"], "", "batch 1 . 2", ["batch-mark"]),
        (["40,18,7\n"], "", "count 40 18 7", ["open-counts", "removal"]),
        (["date,count\n2001-05-04,3\n2003-05-04,4\n"], "", "count 3 4", ["long-series-counts"]),
        (["age,year,released,1,2\nadult,1,9,2,1\n"], "", "\n1 9 2 1 6\n", ["ring-recovery"]),
        ([PAIRS], "", "Give age='young'", []),
        ([PAIRS], "--age young", "Layout live/dead histories", ["ring-recovery"]),
        ([CAPTURES, TRAPS], "--detector multi", "new animals 1 0", ["softcore-scr"]),
        (["s a 1 T1\n", "T1 0 0\nT2 9 0\n"], "", "Layout secr detectors", ["softcore-scr"]),
        (
            ["site,date,id\nA,2001-05-04,a\n", "site,date\nA,2001-05-04\n"],
            "",
            " 2001\nA 1",
            ["hddp-mixture"],
        ),
        (
            [BIRDS, "count\n4\n5\n6\n"],
            "",
            "as the frequencies of groups",
            ["captures-and-counts", "resightings-and-counts"],
        ),
    ],
)
def test_each_kind(inspect, texts, flags, shown, models):
    _, text = inspect(*texts, flags=flags)
    assert shown in text
    assert models_in(text) == models


def test_several_kinds_fit(inspect):
    _, text = inspect(WIDE)
    assert "separated by semicolons" in text
    assert "Kind histories, but counts would fit too. Choose with --kind." in text
    assert "hierarchical-counts" in models_in(inspect(WIDE, flags="--kind counts")[1])
    assert "then that of the traps" in inspect(CAPTURES)[1]


def test_the_command_reads_the_file_as_it_was_inspected(inspect):
    rows = "".join(f"{site},{day},3\n" for site in ("a b", "c", "d") for day in (1, 2, 3))
    flags = "--select 'site=a b,c' --select visit=2.. --times=-1,2,3 --time-unit week"
    _, text = inspect(f"site,visit,count\n{rows}", flags=flags)
    command = shlex.split(re.search("ptecol (fit .*)", text)[1])
    ((_, path, keywords),) = files_to_read(build_parser().parse_args(command))
    assert str(path) == "file 0.txt"
    select = {"site": ["a b", "c"], "visit": [slice("2", None)]}
    assert keywords == {"select": select, "times": ["-1", "2", "3"], "time_unit": "week"}


def test_a_large_table_is_cut_and_labels_stay_text(inspect):
    rows = "".join(f"s\u202e{site},{day},1\n" for site in range(30) for day in range(1, 61))
    _, text = inspect(f"site,visit,count\n{rows}")
    assert "Counts (cut from 30 rows and 60 columns)" in text
    assert "\ns\\u202e19 1 1" in text
    assert "\ns\\u202e20" not in text
    assert "\u202e" not in text


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("visit,count\n1,-4\n", "", "line 2: Column 'count' holds '-4'"),
        (WIDE + "C;2;1\n", "", "line 4: .* read as histories, but --kind counts would fit"),
        (TRAPS, "", "one of the two files of a spatial survey"),
        (BIRDS, "--detector multi", "--detector does not apply to histories"),
        (BIRDS, "--kind site-captures", "takes two files"),
    ],
)
def test_a_bad_file_gets_one_message(inspect, text, flags, message):
    status, said = inspect(text, flags=flags)
    assert status == 1
    assert re.fullmatch(f"ptecol: error: .*{message}.*\n", said)


def test_pymc_is_not_imported(tmp_path):
    (tmp_path / "birds.inp").write_text(BIRDS)
    script = (
        "import sys; from ptecol.cli import main; assert main(['inspect', sys.argv[1]]) == 0; "
        "assert not {'pymc', 'pytensor', 'numba', 'arviz'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "birds.inp"], check=True)
