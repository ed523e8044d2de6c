import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

from ptecol.core.garbage import SELDOM
from ptecol.families.registry import FAMILIES

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
FRESH = f"__import__('gc').set_threshold{SELDOM}\n%reset -f"
LONG = ("open_counts", "hierarchical_counts", "long_series_counts")
LONG += ("hddp_mixture", "softcore_scr", "temporary_emigration", "mending_a_model")
# Counts alone rightly warn of this, however well the chains mix.
EXPECTED_WARNINGS = {
    family: ["The prior decides much of superpopulation"]
    for family in ("open_counts", "hierarchical_counts", "long_series_counts")
}
EXPECTED_WARNINGS["softcore_scr"] = ["The prior decides interaction"]
# Each of these fits a constant survival to years that differ.
EXPECTED_WARNINGS |= dict.fromkeys(
    ("cjs", "comparing_models"), ("The model fails the test of recaptures",)
)
# One kind of vole, where there are two.
EXPECTED_WARNINGS["mixture_jolly_seber"] = ["The model fails the test of"] * 4


def is_chance(family, warning):
    """Of dozens of quantities with 600 effective draws, one often has an R-hat just above 1.01."""
    many = family in ("hierarchical_counts", "long_series_counts")
    return many and re.search(r"R-hat is up to 1\.0[12]", warning)


def is_announced(notebook, warning):
    """A notebook that cuts its run short says so."""
    says = any("may warn that it needs more draws" in cell.source for cell in notebook.cells)
    return says and "more draws" in warning


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all, which spares each notebook its imports. `FRESH` makes it forget their names."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(cwd=tmp_path_factory.mktemp("notebooks"))
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.one_stack
@pytest.mark.parametrize(
    "family",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in LONG else [])
        for name in sorted({*FAMILIES, *(x.stem for x in NOTEBOOKS.glob("*.ipynb"))})
    ],
)
def test_each_family_has_a_notebook_and_each_notebook_runs_and_draws(family, kernel, request):
    notebook = nbformat.read(NOTEBOOKS / f"{family}.ipynb", as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FRESH))
    if family == "mending_a_model":
        folder = str(request.getfixturevalue("shared_data"))
        notebook.cells[0].source += f"\n%env PTECOL_DATA={folder}"
    client = NotebookClient(notebook, km=kernel)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    text = "".join(output.get("text", "") for output in outputs)
    expected = EXPECTED_WARNINGS.get(family, [])
    found = [x for x in re.findall("FitWarning: (.*)", text) if not is_chance(family, x)]
    found = [x for x in found if not is_announced(notebook, x)]
    if family == "mending_a_model":
        # Its models fail on the way, as they should. `test_real_data` has the last of each.
        found = [x for x in found if not x.startswith("The model fails the test of")]
    assert len(found) == len(expected), found
    assert all(map(str.startswith, found, expected)), found
