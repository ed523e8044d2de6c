"""Captures and detectors as the text files of secr and DENSITY."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ptecol.data.surveys import SpatialCaptures
from ptecol.data.writers.cells import cells_of, history_texts
from ptecol.data.writers.escaping import ESCAPED, as_word, remark


def capture_lines(survey: SpatialCaptures) -> Iterator[str]:
    caught = survey.captures
    yield f"# {ESCAPED}"
    yield f"# {remark('sessions', ['species'])}"
    yield "# Session ID Occasion Detector"
    occasion = np.where(caught["lost"], -1, 1) * caught["occasion"]
    yield from _rows([caught["species"], caught["individual"], occasion, caught["trap"]])


def trap_lines(survey: SpatialCaptures, usage: np.ndarray) -> Iterator[str]:
    covariates = survey.traps
    columns = [covariates.pop(name) for name in ("trap", "x", "y")]
    if usage.size and np.isin(usage, (0, 1)).all():
        columns.append(history_texts(usage))
    else:
        columns += list(usage.T)
    rows, header = _rows(columns), "# Detector X Y" + " Usage" * bool(usage.size)
    yield f"# {ESCAPED}"
    if len(covariates.columns):
        yield f"# {remark('covariates', covariates.columns)}"
        after = _rows(values for _, values in covariates.items())
        rows, header = map(" / ".join, zip(rows, after, strict=True)), header + " / Covariates"
    yield header
    yield from rows


def _rows(columns: Iterable[Any]) -> Iterator[str]:
    # An empty label would shift the fields after it.
    cells = [cells_of(values, lambda label: as_word(label) or "NA") for values in columns]
    return map(" ".join, zip(*cells, strict=True))
