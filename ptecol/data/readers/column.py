"""One column of a table, read as labels, numbers or dates."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from ptecol.core.errors import DataError
from ptecol.core.text import quote, quote_list
from ptecol.data.readers.parsing import (
    AMBIGUOUS_NUMBER,
    BOOLEANS,
    SPREADSHEET_ERROR,
    are_read,
    is_missing,
    is_number,
    likely_orders,
    plain_integer,
    to_dates,
    to_number,
    without_padding,
)
from ptecol.data.readers.source import Source, normalize_unicode
from ptecol.data.surveys.validation import MAX_ANIMALS

SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "ns")
SPREADSHEET_DAYS = (10_000, 80_000)
NUMBER_ADVICE = "Correct it, or write NA if it is missing."
DECIMAL_MARK = re.compile(r"[+-]?(?:\d+|\d{1,3}(?:[.,]\d{3})+(?=[.,]\d\d?$))([.,])\d+")
FLAGS = {"y": "1", "t": "1", "n": "0", "f": "0"}


def key_of(name: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_flag(text: str) -> bool:
    """Whether `Column.flags` reads it."""
    return text.lower() in (*FLAGS, *BOOLEANS) or is_missing(text) or to_number(text) in (0, 1)


@dataclass(frozen=True, eq=False)
class Column:
    """Cells of text that know their lines.

    Row i holds `texts[codes[i]]`. `texts` outlives a selection of rows, so that the whole file
    decides how dates and decimals are written. A date that was joined from columns of years,
    months and days has those as its `parts`.
    """

    source: Source
    name: str
    texts: np.ndarray
    codes: np.ndarray
    lines: np.ndarray
    separator: str | None = None
    parts: tuple["Column", ...] = ()

    @classmethod
    def of(cls, source: Source, name: str, cells: ArrayLike, lines: np.ndarray) -> "Column":
        codes, texts = pd.factorize(np.array(cells, dtype=object))
        return cls(source, name, texts, codes, lines)

    @cached_property
    def key(self) -> str:
        return key_of(self.name)

    @cached_property
    def _dates(self) -> dict[str, np.ndarray]:
        return to_dates(self.texts)

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def cells(self) -> np.ndarray:
        return self.texts[self.codes]

    def map(self, function: Callable[[str], object], dtype: DTypeLike = bool) -> np.ndarray:
        """Apply a function to every cell, calling it once for each distinct text."""
        return np.array([function(text) for text in self.texts], dtype=dtype)[self.codes]

    def missing(self) -> np.ndarray:
        return self.map(is_missing)

    def differs_from(self, rows: np.ndarray) -> np.ndarray:
        """Whether each row says something other than its partner in `rows`."""
        plain = ["" if is_missing(text) else without_padding(text) for text in self.texts]
        codes = pd.factorize(np.array(plain, dtype=object))[0][self.codes]
        return codes != codes[rows]

    def contrast(self, *rows: int | np.integer) -> str:
        """A sentence that shows where rows disagree."""
        return f"Column {quote(self.name)} has {' and '.join(map(self._located, rows))}."

    def error(self, row: int | np.integer, problem: str) -> DataError:
        """An error that quotes a cell. `problem` continues the sentence."""
        text = self.texts[self.codes[row]]
        content = f"holds {quote(text)}" if text else "is empty"
        return self.source.error(f"Column {quote(self.name)} {content}, {problem}", self.lines[row])

    def refuse(self, rows: np.ndarray, problem: str) -> None:
        """Raise for the first of the flagged rows, if there is one."""
        if rows.any():
            raise self.error(np.argmax(rows), problem)

    def complete(self) -> "Column":
        """This column, which must have no gaps."""
        self.refuse(self.missing(), "but every row needs a value. Fill it in, or delete the row.")
        return self

    def labels(self) -> np.ndarray:
        """The text of each cell, with None for a missing one."""
        if any(text.startswith("#") for text in self.texts):
            self.refuse(self.map(SPREADSHEET_ERROR.fullmatch), "a spreadsheet error. Correct it.")
        texts, spellings = self.texts[np.unique(self.codes)], dict[str, str]()
        accented = {text for text in texts if not text.isascii()}
        garbled = {
            normalize_unicode(x.encode().decode("cp1252", "replace")).strip() for x in accented
        }
        if twice := garbled & accented:
            self.refuse(
                self.map(twice.__contains__),
                "which is one of its labels in a second encoding. Retype it, and save as UTF-8.",
            )
        for text in texts:
            first = spellings.setdefault(text.casefold().replace(" ", "").rstrip("."), text)
            if first != text:
                pair = quote_list([first, text])
                self.source.note(f"In column {quote(self.name)}, {pair} were kept apart.")
                break
        return np.where(self.missing(), np.array(None), self.cells())

    def identifiers(self) -> np.ndarray:
        """Labels by which files are matched, without gaps. One may have 3.0 for another's 3."""
        self.complete().labels()
        return self.map(plain_integer, object)

    def numbers(self, advice: str = NUMBER_ADVICE) -> np.ndarray:
        """Floats, with NaN for a missing value."""
        decimal = self._decimal_mark()
        values = self.map(lambda text: BOOLEANS.get(text.lower(), to_number(text, decimal)), float)
        if np.isnan(values).any():
            self.refuse(np.isnan(values) & ~self.missing(), f"which is not a number. {advice}")
        return values

    def counts(self, advice: str = NUMBER_ADVICE, *, signed: bool = False) -> np.ndarray:
        """Whole numbers as floats, with NaN for a missing value."""
        is_table = self.separator is not None or self.source.is_workbook
        if self.source.options.decimal is None and is_table:
            # 1.000 among 12 and 250 is likely a thousand, and would pass for the count 1.
            doubtful = self.map(AMBIGUOUS_NUMBER.fullmatch)
            mark = self._decimal_mark()
            self.refuse(
                doubtful & self.map(lambda text: mark in text) & self.map(str.isdigit).any(),
                "which is a fraction, or has a mark between the thousands. Write a plain whole "
                "number, or give decimal='.' or decimal=','.",
            )
        values = self.numbers(advice)
        size = np.abs(values) if signed else values
        self.refuse(
            (size < 0) | (size > MAX_ANIMALS) | (size > np.floor(size)),
            f"but a count must be a whole number from 0 to {MAX_ANIMALS:,}. Correct it.",
        )
        return values

    def flags(self) -> np.ndarray:
        """True for 1, yes or true, and false for their opposites and for a missing value."""
        texts = np.array([FLAGS.get(text.lower(), text) for text in self.texts], dtype=object)
        values = np.nan_to_num(replace(self, texts=texts).numbers("Write 1 for yes, and 0 for no."))
        self.refuse((values != 0) & (values != 1), "but it must be 0 or 1. Correct it.")
        return values == 1

    def dates(self) -> np.ndarray:
        """Dates, none of them missing."""
        given = self.source.options.date_order
        order, *others = [given] if given else likely_orders(self._dates)
        if others:
            # As integers, since NaT differs from itself.
            readings = np.array([self._dates[each].view(np.int64) for each in (order, *others)])
            parts = "day and month" if others == ["mdy"] else "year, month and day"
            choices = " or ".join(f"date_order={each!r}" for each in (order, *others))
            self.refuse(
                (readings != readings[0]).any(axis=0)[self.codes],
                f"in which {parts} could be swapped. Give {choices}, or write dates as 2021-03-25.",
            )
        dates = self._dates[order][self.complete().codes]
        self.refuse(np.isnat(dates), "which is not a date like the rest. Write it as 2021-03-25.")
        return dates

    def times(self) -> np.ndarray:
        """Numbers or dates, none of them missing."""
        # 20210325 is a number as well as a date.
        is_date, is_numeral = are_read(self._dates)[self.codes], self.complete().map(is_number)
        self.refuse(
            ~(is_date | is_numeral).any(keepdims=True),
            "which is not a date or a number. Write it as 2021-03-25, or number the occasions. "
            "A reader that has times= can also take their labels there, in order.",
        )
        if (is_date | ~is_numeral).mean() > 0.5:
            return self.dates()
        values = self.numbers("Write every time as a number, or every time as a date.")
        first, last = SPREADSHEET_DAYS
        if "date" in self.key and ((values > first) & (values < last)).all():
            dates = SPREADSHEET_EPOCH + (values * 86_400).round().astype("timedelta64[s]")
            self.source.note(
                f"Column {quote(self.name)} was read as a spreadsheet's day numbers: "
                f"{values[0]:g} is {dates[0].astype('datetime64[D]')}."
            )
            return dates
        return values

    def covariate(self) -> np.ndarray:
        """Numbers if every value is one, and otherwise labels."""
        present = ~self.missing()
        numeric = self.map(is_number)
        # A code such as 007 is a label.
        if (numeric == present).all() and not self.map(re.compile(r"0\d+$").match).any():
            values = self.numbers()
            is_integer = ((values == values.round()) & (np.abs(values) < 2**53)).all()
            return values.astype(np.int64) if is_integer else values
        labels = self.labels()
        self.note_typing_errors()
        return labels

    def note_typing_errors(self) -> None:
        """Name the few cells, if any, that keep this from being a column of numbers."""
        present, numeric = ~self.missing(), self.map(is_number)
        if present.sum() > numeric.sum() >= present.sum() / 2:
            rows = np.flatnonzero(present & ~numeric)
            cells = [*map(self._located, rows[:5]), *[f"{len(rows) - 5:,} more"] * (len(rows) > 5)]
            self.source.note(
                f"Column {quote(self.name)} was read as labels, not numbers, because of "
                f"{', '.join(cells)}."
            )

    def _located(self, row: int | np.integer) -> str:
        return f"{quote(self.texts[self.codes[row]])} on {self.source.place(self.lines[row])}"

    def _decimal_mark(self) -> str:
        if self.source.options.decimal:
            return self.source.options.decimal
        commas = [text for text in self.texts if "," in text and is_number(text)]
        if not commas:
            self._check_points_are_decimal()
            return "."
        clear = [text for text in commas if not AMBIGUOUS_NUMBER.fullmatch(text)]
        if clear:
            return "," if np.isnan(to_number(clear[0])) else "."
        if self.separator in (",", ";"):
            return "," if self.separator == ";" else "."
        self.refuse(
            self.map(set(commas).__contains__),
            "in which the comma could mark decimals or thousands. Give decimal=',' or decimal='.'.",
        )
        return "."

    def _check_points_are_decimal(self) -> None:
        """Where decimals have commas, 5.400 is in the thousands."""
        points = [text for text in self.texts if "." in text and is_number(text)]
        if not points or not all(map(AMBIGUOUS_NUMBER.fullmatch, points)):
            return
        clear = (x for x in self.source.cells if not AMBIGUOUS_NUMBER.fullmatch(x))
        marks = {found[1] for text in clear if (found := DECIMAL_MARK.fullmatch(text))}
        if "." not in marks and ("," in marks or self.separator == ";"):
            self.refuse(
                self.map(set(points).__contains__),
                "in which the point could mark decimals or thousands. Give decimal='.' or "
                "decimal=','.",
            )


def combinations(columns: Iterable[Column], rows: int) -> np.ndarray:
    """Number the rows by their cells in these columns, from 0 and in order of appearance."""
    index = np.zeros(rows, dtype=np.int64)
    for column in columns:
        index = pd.factorize(index * len(column.texts) + column.codes)[0]
    return index
