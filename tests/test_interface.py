import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.interface import MODULES, PINNED, lines, public

REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"


def test_names_signatures_and_flags_are_as_pinned():
    assert list(lines()) == PINNED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_each_public_name_once(module):
    section = REFERENCE.read_text(encoding="utf-8").split(f"## `{module}`\n")[1].split("\n## ")[0]
    rows = "".join(line for line in section.splitlines() if line.startswith("|"))
    assert sorted(re.findall(r"`(\w+)`", rows)) == list(public(module))


def test_help_does_not_import_pymc():
    code = "import sys, ptecol.cli; ptecol.cli.build_parser(); print('pymc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
