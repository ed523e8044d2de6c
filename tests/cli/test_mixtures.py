"""The files that the commands write for mixtures."""

from pathlib import Path

import pandas as pd
import pytest

import ptecol
from ptecol import simulate
from ptecol.cli import main
from ptecol.cli import output as results_folder
from ptecol.cli.output import FILES, write_results

MEMBERSHIP = "membership.csv"
BRIEFLY = ["--draws", "100", "--tune", "100", "--chains", "2", "--seed", "1", "--quiet"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Each page takes seconds to draw, and has its own tests.
    monkeypatch.setattr(results_folder, "render", lambda idata, table: table.to_html())
    histories, _ = simulate.mixture_jolly_seber(400, secondaries=[3] * 4, random_seed=1)
    lines = ("".join(f"{x:.0f}" for x in row) + " 1;\n" for row in histories.captures)
    (tmp_path / "voles.inp").write_text("".join(lines))


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.one_stack
def test_a_fit_writes_and_tells_its_membership(tmp_path, capsys):
    fit = ["fit", "mixture-jolly-seber", "voles.inp", "--secondaries", "3,3,3,3", *BRIEFLY]
    assert main(fit) == 0
    assert names_in(tmp_path / "results") == {*FILES, MEMBERSHIP}
    written = pd.read_csv(f"results/{MEMBERSHIP}", index_col="animal")
    expected = ptecol.membership(ptecol.load("results")).astype({"component": int})
    pd.testing.assert_frame_equal(written, expected.rename(columns=str))
    assert f"classes {(written['component'] == 1).sum()} as component 1" in capsys.readouterr().out


@pytest.mark.one_stack
def test_a_stale_membership_goes_and_a_users_own_stays(fits, tmp_path):
    def write(study):
        write_results(fits(study), tmp_path / "out", overwrite=True)
        return names_in(tmp_path / "out")

    assert MEMBERSHIP in write("mixture_jolly_seber")
    assert MEMBERSHIP not in write("cjs")
    (tmp_path / "out" / MEMBERSHIP).write_text("name,fee\n")
    assert MEMBERSHIP in write("cjs")
    assert main(["fit", "residency-mixture", "voles.inp", "--out", "out"]) == 1


@pytest.mark.one_stack
def test_a_ranking_writes_its_table_and_each_fit(tmp_path, capsys):
    rank = ["rank-mixtures", "voles.inp", "--secondaries", "3,3,3,3", "--models", "M1,M2", *BRIEFLY]
    assert main(rank) == 0
    assert names_in(tmp_path / "ranking") == {"ranking.csv", "M1", "M2"}
    table = pd.read_csv("ranking/ranking.csv", index_col="model")
    assert list(table.index) == ["M2", "M1"]
    for name, elpd in table["elpd"].items():
        assert ptecol.waic(ptecol.load(f"ranking/{name}")).elpd == pytest.approx(elpd)
    output = capsys.readouterr()
    assert str(Path("ranking/M2/report.html")) in output.out
    assert "cannot be trusted as they are: M2, M1. Their reports" in output.err  # Too few draws.
    assert main(rank) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_an_unknown_model_is_refused_before_any_is_fitted(tmp_path, capsys):
    assert main(["rank-mixtures", "voles.inp", "--models", "RPT,M11"]) == 1
    assert "M11" in capsys.readouterr().err
    assert names_in(tmp_path) == {"voles.inp"}
