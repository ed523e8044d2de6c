"""What the harness asks of a contender, and what it gets back, as files in one folder."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

Arrays = dict[str, np.ndarray]

# The defaults of ptecol.fit, for most models.
CHAINS, DRAWS = 4, 2000
SUMMARY = "summary.csv"


@dataclass(frozen=True)
class Job:
    """One fit.

    Attributes
    ----------
    factory, options
        The model, as the name and keywords of a ptecol factory.
    quantities
        The variables to report, under ptecol's names. Without any, ptecol hands back the table
        of `ptecol.summary` in place of draws.
    cap
        Seconds of sampling, after which a contender that can stop early does.
    draws
        Kept draws per chain. None leaves the number to `ptecol.fit`.
    settings
        Keywords that only this contender understands.
    priors
        The parameters of a Beta for a probability, of a Gamma for "intensity", or of a
        Dirichlet for "entry".
    """

    factory: str
    options: dict[str, Any]
    quantities: list[str]
    cap: float
    draws: int | None = DRAWS
    seed: int = 1
    settings: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, list[Any]] = field(default_factory=dict)

    def write(self, folder: Path, survey: Arrays) -> None:
        (folder / "job.json").write_text(json.dumps(asdict(self)))
        np.savez(folder / "survey.npz", **survey)

    @classmethod
    def read(cls, folder: Path) -> tuple[Self, Arrays]:
        job = cls(**json.loads((folder / "job.json").read_text()))
        return job, _load(folder / "survey.npz")


def write_answer(folder: Path, draws: Arrays, sampling_seconds: float, **notes: float) -> None:
    """Hand back draws of shape (chain, draw, ...), and the time spent on warm-up and draws."""
    np.savez(folder / "draws.npz", **draws)
    (folder / "notes.json").write_text(json.dumps({"sampling_seconds": sampling_seconds, **notes}))


def read_answer(folder: Path) -> tuple[Arrays, dict[str, float]]:
    return _load(folder / "draws.npz"), json.loads((folder / "notes.json").read_text())


def _load(path: Path) -> Arrays:
    with np.load(path) as archive:
        return dict(archive)
