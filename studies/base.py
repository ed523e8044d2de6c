"""What a study is."""

from typing import Any, NamedTuple, Protocol

import pandas as pd

Row = dict[str, Any]


class Verdict(NamedTuple):
    target: str
    measured: float
    is_met: bool


class Study(Protocol):
    """Settings and results are JSON's types, so that each replicate can be kept on disk."""

    title: str

    def settings(self, replicates: int) -> list[Row]:
        """The keywords of each call of `replicate`."""

    def replicate(self, **settings: Any) -> Row: ...

    def report(self, results: pd.DataFrame) -> list[dict[str, str]]:
        """The rows of a table, from a row of settings and results for each replicate."""

    def verdicts(self, results: pd.DataFrame) -> list[Verdict]: ...
