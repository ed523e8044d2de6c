import subprocess
import sys
from importlib import resources

import pandas as pd
import pytest

import ptecol
from ptecol.cli import main
from ptecol.cli.output import FILES
from ptecol.examples import simulated_newts

pytestmark = pytest.mark.one_stack


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("count\n120\n70\n45\n22\n")
    (tmp_path / "birds.inp").write_text("110 4 0;\n101 0 3;\n011 2 2;\n100 9 8;\n")


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_demo_recovers_the_truth_of_its_simulated_survey(tmp_path, capsys):
    (tmp_path / "ptecol-demo").mkdir()
    assert main(["demo", "--quiet"]) == 0
    assert names_in(tmp_path / "ptecol-demo-2") == sorted(FILES)
    output = capsys.readouterr()
    assert "simulated" in output.out
    assert "warning" not in output.err
    survey, truth = simulated_newts()
    shipped = resources.files("ptecol") / "examples" / "simulated_newts.csv"
    assert ptecol.read_histories(shipped, time_unit="week") == survey
    size = pd.read_csv("ptecol-demo-2/summary.csv", index_col=0).loc["superpopulation"]
    assert abs(size["mean"] - truth["superpopulation"]) < 4 * size["sd"]


def test_main_job_on_the_dipper(shared_data, capsys):
    assert main(["fit", "cjs", str(shared_data / "dipper.inp"), "--out", "results"]) == 0
    assert "0.56" in capsys.readouterr().out
    assert ptecol.load("results").log_likelihood.sizes["unit"] == 294


def test_main_job_on_the_loach(shared_data, tmp_path):
    flags = ["--entry", "constant", "--capture", "time", "--out", "results", "--seed", "1"]
    assert main(["fit", "batch-mark", str(shared_data / "weather_loach.csv"), *flags]) == 0
    assert names_in(tmp_path / "results") == sorted(FILES)
    rows = pd.read_csv("results/summary.csv", index_col=0).index
    assert {"capture[11]", "marked_abundance[5]", "unmarked_abundance[5]", "removal[1]"} <= set(
        rows
    )


def test_a_failed_check_is_printed(shared_data, capsys):
    assert main(["fit", "cjs", str(shared_data / "capsid.inp"), "--seed", "1", "--quiet"]) == 0
    assert "The model fails the test of trap response" in capsys.readouterr().err


def test_results_are_kept_unless_asked_and_can_be_compared(tmp_path, capsys):
    fit = ["fit", "removal", "counts.csv", "--seed", "1", "--quiet"]
    assert main(fit) == 0
    before = (tmp_path / "results" / "summary.csv").read_text()
    assert main([*fit, "--capture", "0.1"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "results" / "summary.csv").read_text() == before
    assert main([*fit, "--out", "deep/er"]) == 0
    assert (tmp_path / "deep" / "er" / "summary.csv").read_text() == before
    assert main([*fit, "--capture", "0.1", "--overwrite"]) == 0
    capsys.readouterr()
    assert main(["compare", "results", "deep/er"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("deep")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "cjs", "absent.inp"], "absent.inp"),
        (["fit", "cjs", "birds.inp", "--groups", "m,f", "--survival", "tiem"], "not understood"),
        (["fit", "cjs", "birds.inp", "--groups", "m,f", "--secondaries", "2,2"], "add up to"),
        (["fit", "removal", "counts.csv", "--draws", "0"], "draws must be"),
        (["fit", "removal", "counts.csv", "--out", "birds.inp/x"], "Cannot write"),
        (["compare", "nowhere"], "no saved fit"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(arguments, message, tmp_path, capsys):
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ptecol: error:")
    assert message in line
    assert names_in(tmp_path) == ["birds.inp", "counts.csv"]


def test_an_unknown_flag_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "cjs", "birds.inp", "--entry", "time"])
    assert "--entry" in capsys.readouterr().err


def test_help_does_not_import_pymc():
    command = [sys.executable, "-X", "importtime", "-m", "ptecol", "fit", "jolly-seber", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--secondaries" in result.stdout
    assert "pymc" not in result.stderr
