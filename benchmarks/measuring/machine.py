"""The hardware and versions behind a figure."""

import os
import platform
import re
import shutil
import subprocess
from importlib import metadata
from pathlib import Path

import ptecol

PACKAGES = ["pymc", "pytensor", "nutpie", "numba", "numpy", "arviz", "numpyro", "jax"]


def describe() -> str:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    versions = [f"Python {platform.python_version()}", f"ptecol {ptecol.__version__}"]
    versions += [f"{package} {_version(package)}" for package in PACKAGES]
    return (
        f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}. "
        f"{', '.join(versions)}, JAGS {_jags_version()}."
    )


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    name = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    return name[1] if name else platform.machine()


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _jags_version() -> str:
    if not shutil.which("jags"):
        return "not installed"
    greeting = subprocess.run(["jags"], input="exit\n", capture_output=True, text=True).stdout
    version = re.search(r"JAGS (\d\S*)", greeting)
    return version[1] if version else "unknown"
