"""The one list of families. It imports none of them, so that the command line starts at once."""

import importlib
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Family:
    """A folder in `ptecol.models`, whose `model.py` holds a factory of the same name.

    Attributes
    ----------
    results : str
        The `SurveyModel` in its `results.py`.
    reader : str
        The function in `ptecol.readers` that gives its data.
    keywords : tuple of str
        The factory's parameter keywords, which the command line offers as flags.
    with_counts : bool
        Whether the factory takes counts as a second survey.
    """

    name: str
    about: str
    results: str
    reader: str
    keywords: tuple[str, ...]
    with_counts: bool = False

    @property
    def factory(self) -> Any:
        return self._load("model", self.name)

    @property
    def survey_model(self) -> Any:
        return self._load("results", self.results)

    def _load(self, module: str, attribute: str) -> Any:
        return getattr(importlib.import_module(f"ptecol.models.{self.name}.{module}"), attribute)


_OPEN = ("entry", "survival", "capture")
FAMILIES = {
    family.name: family
    for family in (
        Family("cjs", "survival from capture histories", "CJS", "read_histories", _OPEN[1:]),
        Family(
            "jolly_seber",
            "population from capture histories",
            "JollySeber",
            "read_histories",
            _OPEN,
        ),
        Family("batch_mark", "population from batch marks", "BatchMark", "read_batch_marks", _OPEN),
        Family("removal", "population from removal counts", "Removal", "read_counts", _OPEN),
        Family(
            "open_counts", "population from repeated counts", "OpenCounts", "read_counts", _OPEN
        ),
        Family(
            "captures_and_counts",
            "population from capture histories and counts",
            "CapturesAndCounts",
            "read_histories",
            (*_OPEN, "detection"),
            with_counts=True,
        ),
        Family(
            "resightings_and_counts",
            "marked and unmarked populations from sightings and counts",
            "ResightingsAndCounts",
            "read_histories",
            (*_OPEN, "counted_by"),
            with_counts=True,
        ),
        Family(
            "ring_recovery",
            "survival by age from birds found dead",
            "RingRecovery",
            "read_recoveries",
            ("survival", "recovery", "max_age"),
        ),
    )
}
