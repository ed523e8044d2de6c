"""The project's checks. Plain ``nox`` runs all that CI does; ``nox -l`` lists the rest."""

import os
import sys

import nox

nox.options.default_venv_backend = "uv|venv"
nox.options.download_python = "never"
nox.options.sessions = ["tests", "installed", "lint", "docs"]
# Each session leaves a core idle at times, as it installs or waits for its last test.
nox.options.parallel = 2

# Python 3.11 installs PyMC 5, and later ones PyMC 6.
NEWER, OTHER = ("3.12", "3.13") if sys.version_info[:2] == (3, 12) else ("3.13", "3.12")
# uv's name for each, and pip's.
PLATFORMS = {"x86_64-pc-windows-msvc": "win_amd64", "aarch64-apple-darwin": "macosx_12_0_arm64"}


def install(session: nox.Session, extras: str) -> None:
    session.install("-e", f".[{extras}]", env={"UV_COMPILE_BYTECODE": "1"})


@nox.session(allow_parallel=True)
def lint(session: nox.Session) -> None:
    """ruff on all code, mypy on the source, and the import contract."""
    install(session, "lint")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    session.run("lint-imports")


@nox.session(allow_parallel=True)
def docs(session: nox.Session) -> None:
    """Build the site. It reads the source without importing it."""
    extras = nox.project.load_toml()["project"]["optional-dependencies"]
    session.install(*extras["docs"])
    session.run("mkdocs", "build", "--strict")


@nox.session(python=[NEWER, "3.11"], allow_parallel=True)
def tests(session: nox.Session) -> None:
    """The tests and the shorter notebooks, on PyMC 5 and on PyMC 6."""
    run_tests(session)


def run_tests(session: nox.Session) -> None:
    install(session, "test")
    workers = str(min(os.cpu_count() or 1, 4))
    left_out = ["slow", "installed", *(["one_stack"] if session.python == "3.11" else [])]
    chosen = f"not ({' or '.join(left_out)})"
    options = ["-n", workers, "--dist", "loadgroup", "-m", chosen]
    # The workers fill the cores already, and idle BLAS threads spin.
    session.run("pytest", *options, *session.posargs, env={"OPENBLAS_NUM_THREADS": "1"})


@nox.session(python=OTHER, allow_parallel=True)
def installed(session: nox.Session) -> None:
    """Run the demo from a wheel, installed read-only. `-- -m installed` adds a git URL."""
    session.install("pytest", "uv")
    chosen = ["-m", "installed and not slow", *session.posargs]
    session.run("pytest", "--noconftest", *chosen, "tests/test_installed.py")


@nox.session(python=["3.11", "3.12"], venv_backend="uv")
def lowest(session: nox.Session) -> None:
    """The tests, with the oldest release of each library that pyproject.toml allows."""
    session.install("--resolution", "lowest-direct", "-e", ".[dask]")
    run_tests(session)  # This adds the tools, and upgrades nothing that is there.


@nox.session
def wheels(session: nox.Session) -> None:
    """See that pip needs no compiler on Windows or Apple silicon, whichever Python it has."""
    session.install("pip", "uv")
    folder = session.create_tmp()
    for target, tag in PLATFORMS.items():
        for python in ("3.11", "3.12", "3.13"):
            # pip judges markers by the machine that it runs on, so uv chooses the newest releases.
            chosen = f"{folder}/{target}-{python}.txt"
            resolve = ["uv", "pip", "compile", "-q", "--upgrade", "pyproject.toml", "-o", chosen]
            session.run(*resolve, "--python-platform", target, "--python-version", python)
            download = [
                "pip",
                "download",
                "-q",
                "--no-deps",
                "--only-binary",
                ":all:",
                "-r",
                chosen,
            ]
            session.run(*download, "-d", folder, "--python-version", python, "--platform", tag)


@nox.session(python=["3.11", NEWER])
def statistical(session: nox.Session) -> None:
    """The longer proofs on PyMC 6, and on PyMC 5 what CI leaves out there."""
    install(session, "test")
    chosen = "one_stack and not slow" if session.python == "3.11" else "slow and not installed"
    session.run("pytest", "-m", chosen, *session.posargs)


@nox.session(python=NEWER)
def studies(session: nox.Session) -> None:
    """Calibration; and bias, coverage and model choice, on the papers' simulation designs."""
    install(session, "test")
    session.run("python", "-m", "studies", *session.posargs)


@nox.session(python="3.11")
def fuzz(session: nox.Session) -> None:
    """Fuzz the six readers with atheris, for eight minutes. Needs Linux or macOS."""
    install(session, "fuzz")
    session.run("python", "-m", "fuzzing", *session.posargs)


@nox.session(python=NEWER)
def benchmarks(session: nox.Session) -> None:
    """Speed and memory, beside JAGS and NumPyro."""
    install(session, "benchmark")
    session.run("python", "-m", "benchmarks", *session.posargs)
