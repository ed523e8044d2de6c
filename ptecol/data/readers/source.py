"""A file being read: its bytes, how to read it, and what to tell the user about it."""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ptecol.core.errors import DataError, DataWarning
from ptecol.data.readers import limits
from ptecol.data.readers.encoding import decode
from ptecol.data.surveys.arrays import RowError

NOTES_SHOWN = 30

FilePath = str | os.PathLike[str]
Built = TypeVar("Built")


@dataclass(frozen=True)
class FileOptions:
    """The keywords that every reader takes. Each is worked out from the file when None."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise DataError(f"separator must be one character, as ';', not {self.separator!r}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise DataError(f"date_order must be 'dmy' or 'mdy', not {self.date_order!r}.")

    @classmethod
    def pop_from(cls, keywords: dict[str, Any]) -> "FileOptions":
        """Take these options out of a reader's keywords, which leaves those of the survey."""
        return cls(**{field.name: keywords.pop(field.name, None) for field in fields(cls)})


class Source:
    """A file, with the notes on how it was read that become one `DataWarning`.

    Attributes
    ----------
    encoding, separator, layout : str or None
        What the reader has found out so far.
    """

    def __init__(self, path: FilePath, options: FileOptions) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"A reader takes the path of a file, not a {type(path).__name__}.")
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on "~$a.xlsx")
        self.name = str(path)
        self.options = options
        self._notes: dict[str, None] = {}
        self.encoding: str | None = None
        self.separator: str | None = None
        self.layout: str | None = None
        self.content = self._read()
        if (watched := _WATCHED.get()) is not None:
            watched.append(self)

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    @cached_property
    def text(self) -> str:
        """The content, with every line ending in a bare newline."""
        try:
            text, self.encoding = decode(self.content, self.options.encoding)
        except DataError as error:
            raise self.error(str(error)) from None
        if self.encoding == "cp1252" and not self.options.encoding:
            accents = listing(dict.fromkeys(re.findall(r"[^\x00-\x7f]+", text)))
            self.note(
                f"The file is not UTF-8, and was read as cp1252, giving the characters {accents}. "
                "If any is garbled, give encoding=."
            )
        self.check_limit(text.count("\n"), limits.MAX_LINES, "lines")
        return text

    def place(self, line: int | np.integer) -> str:
        return f"{'row' if self.is_workbook else 'line'} {line}"

    def error(self, message: str, line: int | np.integer | None = None) -> DataError:
        """An error that names the file and, if given, the line."""
        place = "" if line is None else f", {self.place(line)}"
        return DataError(f"{self.name}{place}: {message}")

    def note(self, message: str) -> None:
        """Record something inferred or left out."""
        self._notes[message] = None

    def check_size(self, cells: int) -> None:
        """Refuse a table before the memory for it is taken."""
        self.check_limit(cells, limits.MAX_CELLS, "cells in the table")

    def check_limit(self, size: int, most: int, things: str, line: int | None = None) -> None:
        if size > most:
            raise self.error(
                f"There are {size:,} {things} or more, but the limit is {most:,}. Split the "
                "file, or keep only the rows and columns that you need.",
                line,
            )

    def build(
        self,
        survey: Callable[..., Built],
        found: dict[str, Any],
        given: dict[str, Any],
        lines: np.ndarray | None = None,
    ) -> Built:
        """Build the survey and issue the notes. A public reader ends with this call.

        The arguments `given` by the user replace those `found` in the file. `lines` holds the
        line of each row of the survey.
        """
        if unknown := sorted(given.keys() - inspect.signature(survey).parameters.keys()):
            raise TypeError(f"Neither this reader nor its survey has a keyword {unknown[0]!r}.")
        given = {name: value for name, value in given.items() if value is not None}
        try:
            built = survey(**found | given)
        except DataError as error:
            line = None
            if isinstance(error, RowError) and lines is not None and error.row < len(lines):
                line = lines[error.row]
            raise self.error(str(error), line) from None
        self.warn(stacklevel=4)
        return built

    def warn(self, stacklevel: int) -> None:
        """Issue the notes, if there are any."""
        notes = list(self._notes)
        if len(notes) > NOTES_SHOWN:
            notes[NOTES_SHOWN:] = [f"Further notes, not shown: {len(notes) - NOTES_SHOWN:,}."]
        if notes:
            warnings.warn(f"{self.name}: {' '.join(notes)}", DataWarning, stacklevel)

    def _read(self) -> bytes:
        most = limits.MAX_BYTES
        try:
            if self.path.is_dir():
                raise IsADirectoryError
            with self.path.open("rb") as file:
                # A pipe reports no size, so the read is bounded too.
                small = os.fstat(file.fileno()).st_size <= most
                content = file.read(most + 1) if small else None
        except FileNotFoundError:
            raise self.error("There is no such file. Check the name and the folder.") from None
        except IsADirectoryError:
            raise self.error("This is a folder. Name a file in it.") from None
        except (OSError, ValueError) as error:
            raise self.error(f"The file cannot be opened ({error}). Check the path.") from None
        if content is None or len(content) > most:
            raise self.error(f"The file is over the limit of {most / 1e6:g} MB. Split it.")
        return content


_WATCHED: ContextVar[list[Source] | None] = ContextVar("watched", default=None)


@contextmanager
def watching() -> Iterator[list[Source]]:
    """Collect the files that readers open, to tell afterwards how each was read."""
    sources: list[Source] = []
    token = _WATCHED.set(sources)
    try:
        yield sources
    finally:
        _WATCHED.reset(token)


def quote(text: object) -> str:
    """Show a piece of a file in a message, cut to a length that can be read."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items."""
    shown = [quote(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most] + ["…"] * (len(shown) > most))


def as_list(value: Any) -> list[Any]:
    """Let a keyword take one value where it takes a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
