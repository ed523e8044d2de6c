"""A file being read: its text, the limits on its size, and what to tell the user about it."""

import codecs
import inspect
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast
from urllib.parse import unquote

import numpy as np
from charset_normalizer import from_bytes

from ptecol.core.errors import DataError, DataWarning
from ptecol.core.files import PathLike
from ptecol.core.text import plural, quote_all, quote_list
from ptecol.data.readers.parsing import NUMERIC_FORMATS
from ptecol.data.surveys.validation import RowError

# The largest files that are read. Each limit is checked before the memory for it is taken.
MAX_BYTES = 200_000_000
MAX_LINES = 10_000_000
# Characters in a line of a table, or in a record of a MARK file.
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000
NOTES_SHOWN = 30

ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad]")
FULL_WIDTH = re.compile("[\xa0\u3000\uff01-\uff5e]+")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
PIECE = re.compile(r"(?s).{1,200}[^\x00-\x7f]{0,100}")
# In a quoted cell that is guarded as a formula, a carriage return belongs to the label.
RETURN = re.compile("(\"'+\r)|\r")
NOT_TEXT = (
    "This is not a text file or an .xlsx workbook, or it has an unusual encoding. Save the data "
    "as CSV in UTF-8, or give encoding=."
)
METADATA = re.compile(r"(?:/\*|#) ptecol (\w+):(.*)\n")

Built = TypeVar("Built")


@dataclass(frozen=True)
class FileOptions:
    """The keywords that every reader takes. Each is worked out from the file when None."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | Sequence[str] | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise DataError(f"separator must be one character, as ';', not {self.separator!r}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, *NUMERIC_FORMATS):
            orders = quote_all(NUMERIC_FORMATS)
            raise DataError(f"date_order must be one of {orders}, not {self.date_order!r}.")

    @classmethod
    def pop_from(cls, keywords: dict[str, Any]) -> "FileOptions":
        """Take these options out of a reader's keywords, which leaves those of the survey."""
        return cls(**{field.name: keywords.pop(field.name, None) for field in fields(cls)})


class Source:
    """A file, with the notes on how it was read that become one `DataWarning`.

    Attributes
    ----------
    encoding, separator, layout, sheet : str or None
        What the reader has found out so far.
    cells : iterable of str
        The distinct texts of its table.
    role : str
        What it holds, if it is one of several files. A workbook's sheet of that name is preferred.
    others : list of Source
        Those of the several that are the same workbook.
    """

    def __init__(self, path: PathLike, options: FileOptions, role: str = "") -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"A reader takes the path of a file, not a {type(path).__name__}.")
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises on "~$a.xlsx")
        self.name = str(path)
        self.options, self.role = options, role
        self.others: list[Source] = []
        self._notes: dict[str, None] = {}
        self._left_out: dict[str, None] = {}
        self.sheet: str | None = None
        self.cells: Iterable[str] = ()
        self.encoding: str | None = None
        self.separator: str | None = None
        self.layout: str | None = None
        self.content = self._read()
        if (recorded := _RECORDED.get()) is not None:
            recorded.append(self)

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    @cached_property
    def text(self) -> str:
        """The content, with every line ending in a bare newline."""
        with self.naming_errors():
            text, self.encoding = _decode(self.content, self.options.encoding)
        if self.encoding == "cp1252" and not self.options.encoding:
            accents = quote_list(dict.fromkeys(re.findall(r"[^\x00-\x7f]+", text)))
            self.note(
                f"The file is not UTF-8, and was read as cp1252, giving the characters {accents}. "
                "If any is garbled, give encoding=."
            )
        self.check_limit(text.count("\n"), MAX_LINES, "lines")
        return text

    def place(self, line: int | np.integer) -> str:
        return f"{'row' if self.is_workbook else 'line'} {line}"

    def error(self, message: str, line: int | np.integer | None = None) -> DataError:
        """An error that names the file and, if given, the line."""
        place = "" if line is None else f", {self.place(line)}"
        return DataError(f"{self.name}{place}: {message}")

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Put the file's name before any `DataError` that is raised within."""
        try:
            yield
        except DataError as error:
            raise self.error(str(error)) from None

    def note(self, message: str) -> None:
        """Record something inferred."""
        self._notes[message] = None

    def leave_out(self, names: Iterable[object], reason: str = "", advice: str = "") -> None:
        """Record columns that are not used. All are named, however many."""
        if listed := quote_all(names):
            heading = ", ".join(filter(None, ["Columns left out", reason]))
            self._left_out[f"{heading}: {listed}. {advice}".strip()] = None

    def check_size(self, cells: int) -> None:
        """Refuse a table before the memory for it is taken."""
        self.check_limit(cells, MAX_CELLS, "cells in the table")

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
        found: dict[str, object],
        given: dict[str, object],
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
        if notes := [*notes, *self._left_out]:
            warnings.warn(f"{self.name}: {' '.join(notes)}", DataWarning, stacklevel)

    def _read(self) -> bytes:
        most = MAX_BYTES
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


def open_sources(paths: Mapping[str, object], options: FileOptions) -> dict[str, Source]:
    """The files of one survey by what they hold, without the arguments that are no paths.

    The first two must be paths. `options.sheet` lists their sheets in that order, and a lone
    sheet serves each workbook once.
    """
    given = {
        role: path
        for place, (role, path) in enumerate(paths.items())
        if place < 2 or isinstance(path, str | os.PathLike)
    }
    sheets = [] if options.sheet is None else as_list(options.sheet)
    if len(sheets) > 1 and len(sheets) != len(given):
        raise DataError(f"sheet= names {plural(len(sheets), 'sheet')} for {quote_all(given)}.")
    sources: dict[str, Source] = {}
    for place, (role, path) in enumerate(given.items()):
        source = Source(cast(PathLike, path), options, role)
        source.others = [each for each in sources.values() if each.content == source.content]
        if len(sheets) > 1 or source.others:
            sheet = str(sheets[place]) if len(sheets) > 1 else None
            source.options = replace(options, sheet=sheet)
        for each in source.others:
            each.others.append(source)
        sources[role] = source
    return sources


_RECORDED: ContextVar[list[Source] | None] = ContextVar("recorded", default=None)


@contextmanager
def record_sources() -> Iterator[list[Source]]:
    """Collect the files that readers open, to tell afterwards how each was read."""
    sources: list[Source] = []
    token = _RECORDED.set(sources)
    try:
        yield sources
    finally:
        _RECORDED.reset(token)


def as_list(value: object) -> list[object]:
    """Let a keyword take one value where it takes a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, with every line ending in a bare newline, and its encoding."""
    if content.startswith(OLD_EXCEL):
        raise DataError("This is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if encoding:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise DataError(
                f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'."
            ) from None
        except UnicodeError:
            raise DataError(
                f"The file is not valid {encoding}. Save it as UTF-8, or give its encoding=."
            ) from None
    else:
        # With no sample to score, the first encoding that fits wins. The scores are made for
        # prose: by them, a small table in UTF-8 can pass for Windows-1252.
        match = from_bytes(
            content, cp_isolation=ENCODINGS, steps=1, chunk_size=0, preemptive_behaviour=False
        ).best()
        if match is None:
            raise DataError(NOT_TEXT)
        text, encoding = str(match), codecs.lookup(match.encoding).name
    # DOS programs end a file with Ctrl-Z.
    text = normalize_unicode(text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n"))
    _check_is_text(text)
    if not text or text.isspace():
        raise DataError("The file is empty. Export the data again.")
    if "'\r" in text and "\n" in text:
        text = RETURN.sub(lambda found: found[1] or "\n", text)
    else:
        text = text.replace("\r", "\n")
    return text, encoding


def normalize_unicode(text: str) -> str:
    """Make text that looks the same compare the same."""
    if text.isascii():
        return text
    text = FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return PIECE.sub(lambda found: unicodedata.normalize("NFC", found[0]), INVISIBLE.sub("", text))


def _check_is_text(text: str) -> None:
    if not (found := CONTROL.search(text)):
        return
    around = text[max(found.start() - 1000, 0) : found.start() + 1000]
    if "\n" not in around or 20 * len(CONTROL.findall(around)) > len(around):
        raise DataError(NOT_TEXT)
    line = 1 + text.count("\n", 0, found.start())
    raise DataError(
        f"There is a control character ({found[0]!r}) on line {line}. Delete it; or if this is "
        "not a text file, save the data as CSV."
    )


def read_metadata(source: Source) -> dict[str, list[str]]:
    """Read the opening comments in which our writers keep what a format has no place for.

    Each is a line such as ``/* ptecol groups: male female */``, whose words are percent-encoded.
    """
    metadata: dict[str, list[str]] = {}
    place = 0
    while not source.is_workbook and (found := METADATA.match(source.text, place, MAX_LINE_LENGTH)):
        metadata[found[1]] = [unquote(word) for word in found[2].partition("*/")[0].split()]
        if len(set(metadata[found[1]])) < len(metadata[found[1]]):
            line = 1 + source.text.count("\n", 0, place)
            raise source.error("This comment gives one name twice. Correct or delete it.", line)
        place = found.end()
    return metadata
