"""No mishap on the command line loses a fit, new or old."""

import errno
import io
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import ptecol
from ptecol.cli import main
from tests.disks import files_of_at_most, held_open

pytestmark = pytest.mark.one_stack
FIT = ["fit", "mixture-jolly-seber", "voles.csv", "--seed", "1", "--tune", "100", "--quiet"]
BRIEF = [*FIT, "--draws", "50", "--overwrite"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    histories = ptecol.simulate.mixture_jolly_seber(60, 4, random_seed=1)[0]
    rows = ("".join(str(int(x)) for x in row) for row in histories.captures)
    lines = (f"{text},={number}+1" for number, text in enumerate(rows))
    Path("voles.csv").write_text("\n".join(["ch,id", *lines]))


@pytest.fixture
def earlier():
    Path("results").mkdir()
    Path("results/posterior.nc").write_text("earlier")
    yield
    assert Path("results/posterior.nc").read_text() == "earlier"


def test_a_lack_of_room_is_found_before_sampling(earlier, monkeypatch, capsys):
    monkeypatch.delattr("ptecol.sampling.fitting.sample")
    with files_of_at_most(1_000_000):
        assert main([*FIT, "--draws", "100000", "--overwrite"]) == 1
    assert "The fit needs" in capsys.readouterr().err


def test_a_fit_whose_results_cannot_be_written_is_rescued(earlier, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("ptecol.cli.output.render", full)
    assert main(BRIEF) == 1
    (rescued,) = set(Path("results").iterdir()) - {Path("results/posterior.nc")}
    assert f"This fit is saved in {rescued}" in capsys.readouterr().err
    assert ptecol.load(rescued).posterior.sizes["draw"] == 50


@pytest.mark.parametrize("name", ["summary.csv", "membership.csv"])
def test_a_table_that_excel_holds_leaves_the_earlier_results_whole(earlier, name, capsys):
    Path("results", name).write_text("earlier")
    with held_open(Path("results", name)):
        assert main(BRIEF) == 1
    assert "such as Excel" in capsys.readouterr().err
    (rescued,) = {x.name for x in Path("results").iterdir()} - {"posterior.nc", name}
    assert ptecol.load(Path("results", rescued)).posterior.sizes["draw"] == 50


def test_a_table_that_is_locked_already_is_found_before_sampling(earlier, monkeypatch, capsys):
    def locked(path, mode="r", *arguments, **keywords):
        if path.name == "posterior.nc" and "+" in mode:
            raise PermissionError(13, "The file is in use")
        return opener(path, mode, *arguments, **keywords)

    opener = Path.open
    monkeypatch.setattr(Path, "open", locked)
    monkeypatch.delattr("ptecol.sampling.fitting.sample")
    assert main(BRIEF) == 1
    assert "such as Excel" in capsys.readouterr().err


def test_a_windows_pipe_takes_any_label(monkeypatch):
    rows = ("Łąka,41,17,8", "池,30,14,5")
    Path("fish.csv").write_text("\n".join(["site,1,2,3", *rows]), encoding="utf-8")
    for command in (["inspect"], ["fit", "removal", "--seed", "1", "--draws", "200"]):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), "cp1252"))
        assert main([*command, "fish.csv"]) == 0
        sys.stdout.flush()
        assert rb"\u0141\u0105ka" in pipe.getvalue()
    assert "Łąka" in Path("results/summary.csv").read_text(encoding="utf-8")


@pytest.mark.posix
def test_a_fit_is_killed_then_stopped_and_goes_on_each_time(earlier):
    def signalled(number, size):
        flags = ["--draws", "200000", "--checkpoint", "kept", "--checkpoint-every", "0"]
        command = [sys.executable, "-m", "ptecol", *FIT, *flags, "--overwrite"]
        # A shell's background job ignores Ctrl-C, and so would its children.
        hearing = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **hearing) as process:
            last = Path("kept/chain-3.draws")
            while process.poll() is None and not (last.exists() and last.stat().st_size > size):
                time.sleep(0.01)
            process.send_signal(number)
            return process.communicate()[1], process.returncode, last.stat().st_size

    _, status, size = signalled(signal.SIGKILL, 10_000)
    assert status == -signal.SIGKILL
    errors, status, _ = signalled(signal.SIGINT, size + 10_000)
    assert status == 130
    assert "stopped early" in errors
    assert "Traceback" not in errors
    stopped = ptecol.load("results/stopped").posterior["capture"]
    assert main([*FIT, "--draws", str(stopped.sizes["draw"]), "--out", "whole"]) == 0
    # Which chains lag when the signal comes is chance, and one that lags far is left out.
    whole = ptecol.load("whole").posterior["capture"].to_numpy().tolist()
    kept = stopped.to_numpy().tolist()
    assert kept == [chain for chain in whole if chain in kept]
    assert pd.read_csv("whole/membership.csv")["id"].str.startswith("'=").all()


def test_a_label_cannot_drive_the_terminal(capsys):
    assert main(["fit", "cjs", "\x1b[2J.inp"]) == 1
    assert "\\x1b[2J.inp" in capsys.readouterr().err
