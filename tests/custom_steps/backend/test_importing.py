import subprocess
import sys

from tests.custom_steps.backend.names import ROOT


def test_importing_every_module_changes_nothing_outside_the_packages():
    command = [sys.executable, "-m", "tests.custom_steps.backend.importing"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert not result.stdout, result.stdout
