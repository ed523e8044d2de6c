"""A family is a folder: the generic layers know none, and starting up imports nothing heavy."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import ptecol
from ptecol.families.family import resolve
from ptecol.families.registry import FAMILIES

ROOT = Path(ptecol.__file__).parent
SUBJECTS = [
    *("abundance", "(?<!dask )cluster", "component", "emigration", "hddp", "jolly", "membership"),
    *("overlap", "repulsion", "residen", "season", "stopover", "strauss", "softcore"),
    *("activity.centre", r"(?<![a-z])(entry|exit)_", "entry.(and.)?exit", r"ptecol\.(grid|models)"),
    # Not the mixture of posteriors that `average` makes, a split of text, or Matplotlib's grid.
    *("mixture(?! of several posteriors)", "split_prob", r"\.splits\b", r"(the |_)grid\b"),
]
# The kinds of survey belong to the data layer, and so the command line may know them.
OF_DATA = ["spatial", r"(?<![a-z])trap", "visit", "recovery", "batch.mark"]
KNOW_THE_DATA = ("cli/reading.py", "cli/file_kinds.py", "cli/inspect_command.py")


def mentions(path):
    words = [rf"(?<![a-z]){name.replace('_', '[_-]')}(?![a-z])" for name in FAMILIES] + SUBJECTS
    if path.relative_to(ROOT).as_posix() not in KNOW_THE_DATA:
        words += OF_DATA
    # An example has to fit some model.
    lines = (x for x in path.read_text("utf-8").splitlines() if not re.match(r" *(>>>|\.\.\.) ", x))
    return [f"{path.name}: {x.strip()}" for x in lines if re.search("|".join(words), x, re.I)]


@pytest.mark.parametrize("layer", ["analysis", "plots", "reporting", "cli", "sampling"])
def test_a_generic_layer_names_no_family_and_no_subject_of_one(layer):
    """A stub is not searched, since it only lists the public names."""
    paths = [x for x in (ROOT / layer).rglob("*") if x.suffix in (".py", ".html", ".css")]
    assert paths
    assert [line for path in paths for line in mentions(path)] == []


def test_the_search_finds_a_family_where_there_is_one():
    assert mentions(ROOT / "models" / "cjs" / "family.py")


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_each_part_of_a_declaration_exists(family):
    assert family.factory is getattr(ptecol, family.name)
    assert resolve(family.simulate) is getattr(ptecol.simulate, family.name)
    assert family.survey_model.family == family.name
    assert issubclass(resolve(family.section), ptecol.ReportSection)
    assert all(callable(resolve(x)) for x in (family.view, *(file.make for file in family.files)))


def imported_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_flags_of_every_family_need_no_numpy():
    assert "numpy" not in imported_by("import ptecol.cli; ptecol.cli.build_parser()")


def test_fitting_imports_no_figures():
    """PyMC 5 imports Matplotlib itself, so it is ptecol's own modules that are looked for."""
    code = f"import ptecol; [getattr(ptecol, x) for x in {['fit', *FAMILIES]}]"
    assert not [x for x in imported_by(code) if x.startswith(("ptecol.plots", "ptecol.reporting"))]
