"""The main job, from an installation that has nothing of the checkout and cannot be written to."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.installed
CHECKOUT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv"]
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
# Root ignores permissions unless it gives up the right to.
AS_USER = ["setpriv", "--bounding-set=-dac_override"] if IS_ROOT else []


def run(*command, **options):
    return subprocess.run([str(word) for word in command], check=True, **options)


def wheel(folder):
    run(*UV, "build", "--python", sys.executable, "--out-dir", folder, CHECKOUT)
    return next(folder.glob("*.whl"))


@pytest.mark.skipif(os.name != "posix", reason="uses chmod")
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_demo_runs_from_a_read_only_installation(source, tmp_path):
    environment, work = tmp_path / "environment", tmp_path / "work"
    package = wheel(tmp_path / "dist") if source == "wheel" else f"git+{CHECKOUT.as_uri()}"
    run(*UV, "venv", "--python", sys.executable, environment)
    options = ["--python", environment, "--link-mode", "copy", "--compile-bytecode"]
    run(*UV, "pip", "install", *options, package)
    work.mkdir()
    caches = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": ""}
    caches["PYTENSOR_FLAGS"] = f"base_compiledir={tmp_path / 'compiled'}"
    # With the wheel, two processes race to fill the same cold caches.
    folders = ["first", "second"][: 2 if source == "wheel" else 1]
    run("chmod", "-R", "a-w", environment)
    try:
        assert subprocess.run([*AS_USER, "touch", environment / "proof"], check=False).returncode
        demo = [*AS_USER, environment / "bin" / "ptecol", "demo", "--quiet", "--out"]
        running = [subprocess.Popen([*demo, x], cwd=work, env=os.environ | caches) for x in folders]
        assert [each.wait() for each in running] == [0] * len(folders)
    finally:
        run("chmod", "-R", "u+w", environment)
    for folder in folders:
        assert "superpopulation" in (work / folder / "report.html").read_text(encoding="utf-8")
