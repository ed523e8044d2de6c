"""A family that ptecol does not ship gets all that its own do."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ptecol
from ptecol.cli import main
from ptecol.families import registry
from tests.families.closed_population import FAMILY, closed_population

HELP = "from ptecol.cli import main; main(['fit', 'closed-population', '--help'])"
CAUGHT = np.random.default_rng(1).random((120, 5)) < 0.3
HISTORIES = ptecol.Histories(CAUGHT[CAUGHT.any(axis=1)].astype(int))


@pytest.fixture(scope="module")
def fit():
    ptecol.register_family(FAMILY)
    yield ptecol.fit(closed_population(HISTORIES), random_seed=1, progressbar=False)
    del registry.FAMILIES[FAMILY.name]


@pytest.fixture
def voles(tmp_path):
    ptecol.write_histories(HISTORIES, path := tmp_path / "voles.csv")
    return str(path)


def test_the_guide_shows_this_family():
    code = Path(__file__).with_name("closed_population.py").read_text("utf-8").split("\n\n", 1)[1]
    assert code in (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8")


def test_its_summary_is_of_the_exact_posterior(fit):
    seen, captures = HISTORIES.n_animals, CAUGHT.sum()
    p, intensity = np.meshgrid(np.linspace(0.1, 0.5, 400), np.linspace(60, 240, 400))
    missed = intensity * (1 - p) ** 5
    logs = captures * np.log(p) + (5 * seen - captures) * np.log1p(-p) + missed - intensity
    logs += seen * np.log(intensity) + stats.lognorm.logpdf(intensity, 3, scale=np.exp(5))
    weights, table = np.exp(logs - logs.max()), ptecol.summary(fit)
    for name, values in {"capture": p, "superpopulation": seen + missed}.items():
        row = table.loc[name]
        error = row["sd"] / np.sqrt(row["ess_bulk"])
        assert row["mean"] == pytest.approx(np.average(values, weights=weights), abs=4 * error)


def test_it_is_checked_saved_and_loaded(fit, tmp_path):
    assert ptecol.check(fit)["fits"].to_dict() == {"times caught": True}
    loaded = ptecol.load(ptecol.save(fit, tmp_path / "fit.nc"))
    assert ptecol.summary(loaded).equals(ptecol.summary(fit))
    assert ptecol.waic(loaded).elpd == pytest.approx(ptecol.waic(fit).elpd)
    with pytest.raises(ptecol.ModelError, match="no abundance"):
        ptecol.plots.abundance(loaded)


def test_a_failed_check_needs_no_advice(fit):
    uneven = ptecol.Histories([[1, 1, 1, 1, 1], [1, 0, 0, 0, 0]], freq=[40, 40])
    with pytest.warns(ptecol.FitWarning, match=r"fails the test of times caught.*narrow\.$"):
        ptecol.fit(closed_population(uneven), random_seed=1, progressbar=False)


def test_it_adds_to_its_report(fit, tmp_path, monkeypatch):
    class Section(ptecol.ReportSection):
        def charts(self):
            counts = self.part.survey.frequencies
            yield "Times caught", "A caption.", "Bars.", lambda x: x.subplots().stairs(counts)

    monkeypatch.setitem(registry.FAMILIES, FAMILY.name, replace(FAMILY, section=Section))
    page = ptecol.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(x in page for x in ("<h1>Closed population", "Population size", "1. Times caught"))


def test_it_has_a_command_which_inspect_recommends(fit, voles, tmp_path, capsys):
    assert main(["inspect", voles]) == 0
    assert "ptecol fit closed-population" in capsys.readouterr().out
    flags = ["--name", "wood", "--seed", "1", "--quiet", "--out", str(tmp_path / "out")]
    assert main(["fit", "closed-population", voles, *flags]) == 0
    assert "wood::superpopulation" in capsys.readouterr().out
    assert (tmp_path / "out" / "report.html").exists()


def test_an_entry_point_serves_the_command_and_saved_fits(fit, tmp_path):
    (folder := tmp_path / "closed-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: closed\nVersion: 1\n")
    (folder / "entry_points.txt").write_text(
        "[ptecol.families]\nbroken = absent:FAMILY\nm0 = tests.families.closed_population:FAMILY\n"
    )
    paths = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[2])])
    saved = ptecol.save(fit, tmp_path / "fit.nc")
    for code in (f"import ptecol; ptecol.load({str(saved)!r})", HELP):
        done = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
            check=True,
        )
        assert "absent:FAMILY could not be loaded" in done.stderr


def test_a_saved_fit_cannot_name_a_module_to_import(fit, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    saved = ptecol.load(ptecol.save(fit, tmp_path / "fit.nc"))
    record = saved["ptecol"].attrs
    record["surveys"] = record["surveys"].replace('"closed_population"', '"planted"')
    with pytest.raises(ptecol.DataError, match="planted"):
        ptecol.summary(saved)
    assert "planted" not in sys.modules


def test_a_bad_declaration_is_refused():
    with pytest.raises(ptecol.ModelError, match="already"):
        ptecol.register_family(replace(FAMILY, name="cjs"))
    with pytest.raises(ptecol.ModelError, match=r"Expected a ptecol\.Family"):
        ptecol.register_family(closed_population)
    with pytest.raises(ptecol.ModelError, match="survey must be one of"):
        replace(FAMILY, survey="nests")
    with pytest.raises(ptecol.ModelError, match="name must be"):
        replace(FAMILY, name="closed population")
