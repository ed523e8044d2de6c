"""What a study is, and how it is run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

Rows = list[dict[str, str]]


class Verdict(NamedTuple):
    target: str
    measured: float
    is_met: bool


@dataclass(frozen=True)
class Run:
    """The flags of the command. Without `replicates`, each study has its published number."""

    out: Path
    replicates: int | None
    only: list[str] | None
    scheduler: str | None
    workers: int | None

    def keywords(self, folder: str, *, replicates: int) -> dict[str, Any]:
        """For `ptecol.study` or `ptecol.calibrate`."""
        place = {"folder": self.out / folder, "executor": self.scheduler, "workers": self.workers}
        return place | {"replicates": self.replicates or replicates, "random_seed": 1}

    def chosen(self, cases: Iterable[str]) -> list[str]:
        return [name for name in cases if self.only is None or name in self.only]

    def save(self, figure: Figure, folder: str) -> None:
        figure.savefig(self.out / folder / "figure.png", dpi=110)
        plt.close(figure)


class Study(Protocol):
    @property
    def title(self) -> str: ...

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        """The rows of its table, and whether it met its targets."""


def none_failed(result: Any) -> Verdict:
    return Verdict("no fit failed", len(result.failures), result.failures.empty)
