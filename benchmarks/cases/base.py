"""What every kind of case has."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from benchmarks.markdown import figure

Record = dict[str, Any]

MOST_MEGABYTES = 2000


@dataclass(frozen=True)
class Bench:
    """Where a case runs: the field data, an empty folder, and the cap on sampling in seconds."""

    data: Path
    scratch: Path
    cap: float


@dataclass(frozen=True)
class Verdict:
    target: str
    measured: str
    met: bool


def memory_verdict(runs: Iterable[Record]) -> Verdict:
    peak = max(run["megabytes"] for run in runs)
    target = f"ptecol in under {MOST_MEGABYTES:,} MB"
    return Verdict(target, f"{figure(peak)} MB", 0 < peak < MOST_MEGABYTES)


class Case(Protocol):
    @property
    def title(self) -> str: ...

    def run(self, bench: Bench) -> Record:
        """Measure, and return what JSON can hold."""

    def report(self, record: Record) -> str:
        """Write a record as Markdown."""

    def verdicts(self, record: Record) -> list[Verdict]:
        """Hold a record against the case's targets."""
