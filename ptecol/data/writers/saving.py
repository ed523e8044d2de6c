"""Put drafted files in their place, once they are known to read back."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ptecol.core.errors import DataError, DataWarning
from ptecol.core.files import PathLike, atomic_path
from ptecol.data.surveys.value import Value
from ptecol.data.writers.reading_back import Reading, read_back

NOT_WRITTEN = (".xlsx", ".xls", ".xlsm", ".ods")


@dataclass
class Draft:
    """Files that are yet to be written.

    Attributes
    ----------
    survey : Value
        What they should read back as.
    files : list of (path, lines)
    keywords : dict
        What the reader is known to need.
    hints : list of dict
        Keywords to try in turn, if the reader mistakes the columns without them.
    notes : list of str
        What is known to be lost.
    """

    survey: Value
    files: list[tuple[PathLike, Iterable[str]]]
    keywords: dict[str, Any] = field(default_factory=dict)
    hints: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def save(draft: Draft, reader: Callable[..., Value], overwrite: bool) -> dict[str, Any]:
    """Write all the files or none, warn of what they lack, and return the reader's keywords."""
    paths = _checked_paths([path for path, _ in draft.files])
    name = " and ".join(map(str, paths))
    with ExitStack() as stack:
        drafts = [stack.enter_context(atomic_path(path, overwrite=overwrite)) for path in paths]
        for temporary, (_, lines) in zip(drafts, draft.files, strict=True):
            with temporary.open("w", encoding="utf-8", newline="") as file:
                file.writelines(line + "\n" for line in lines)
        try:
            reading = read_back(
                draft.survey, lambda **given: reader(*drafts, **given), draft.keywords, draft.hints
            )
        except DataError as error:
            cause = str(error)
            for temporary, path in zip(drafts, paths, strict=True):
                cause = cause.replace(str(temporary), path.name)
            raise DataError(
                f"{name}: Not written, as the survey would not read back. Rename the label or "
                f"covariate at fault, or choose another layout. The cause: {cause}"
            ) from None
        # Before the files take their place, in case warnings are errors.
        if notes := draft.notes + _notes(reading):
            warnings.warn(f"{name}: {' '.join(notes)}", DataWarning, stacklevel=3)
    return reading.keywords


def _checked_paths(given: list[PathLike]) -> list[Path]:
    paths = [Path(path).expanduser() for path in given]
    if len({path.resolve() for path in paths}) < len(paths):
        raise DataError(f"{paths[-1]}: Each table needs a file of its own. Give another name.")
    for path in paths:
        if path.suffix.lower() in NOT_WRITTEN:
            raise DataError(f"{path}: Workbooks are not written. Name a .csv file instead.")
    return paths


def _notes(reading: Reading) -> list[str]:
    notes = [f"This layout does not keep {part}." for part in reading.losses]
    if reading.keywords:
        notes.append(
            f"To read the survey back, the reader must be given "
            f"{', '.join(f'{keyword}=' for keyword in reading.keywords)}. This call returns them."
        )
    return notes
