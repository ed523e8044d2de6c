"""What every kind of case has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

Record = dict[str, Any]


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


class Case(Protocol):
    @property
    def title(self) -> str: ...

    def run(self, bench: Bench) -> Record:
        """Measure, and return what JSON can hold."""

    def report(self, record: Record) -> str:
        """Write a record as Markdown."""

    def verdicts(self, record: Record) -> list[Verdict]:
        """Hold a record against the case's targets."""
