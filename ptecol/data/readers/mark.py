"""Program MARK's .inp files: a history, a frequency for each group, covariates, a semicolon.

Tables with a column of histories write them, and their frequencies, in the same way.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ptecol.core.text import plural, quote, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.source import (
    MAX_COLUMNS,
    MAX_LINE_LENGTH,
    MAX_LINES,
    Source,
    read_metadata,
)
from ptecol.data.readers.table import covariate_table
from ptecol.data.surveys.histories import decode_histories

# The end of the file closes a comment here, so that one left open costs a single pass.
COMMENT = re.compile(r"/\*(.*?)(\*/|\Z)", re.DOTALL)
RECORD = re.compile(r"[^;\s][^;]*")
RECOVERY_MATRIX = re.compile(r"recovery\s+matrix", re.IGNORECASE)
FIRST_RECORD = re.compile(r"\s*(?=\S*[01])[\dA-Za-z.]{2,}(?:\s+[-+.\d][-+.\deE]*)+\s*(?:;|\Z)")
CH_HEADER = re.compile(r"""(?:^|[\s,;"])ch(?:$|[\s,;"])""", re.IGNORECASE)
HEAD = 100_000
SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+|\d[.,]\d+[eE]\d+")
MULTISTATE = re.compile(r"[\dA-Za-z.,]+")
AS_TEXT = "Export the histories again from the original, with the column formatted as text."


def is_mark(source: Source) -> bool:
    """Whether the file is in MARK's syntax, which its extension does not settle."""
    if source.is_workbook:
        return False
    text = source.text[:HEAD]
    code = COMMENT.sub(" ", text)
    if CH_HEADER.search(code):
        return False
    if text.lstrip().startswith("/*") or RECOVERY_MATRIX.match(code.lstrip()):
        return True
    if source.path.suffix.lower() == ".inp":
        return ";" in code or bool(FIRST_RECORD.match(code.lstrip().partition("\n")[0]))
    return ";" in code and bool(FIRST_RECORD.match(code))


def read_mark(
    source: Source, groups: list[str] | None, covariates: list[str] | None
) -> tuple[dict[str, object], np.ndarray]:
    """The arguments of `Histories`, and the line of each history."""
    source.layout = "a record for each history"
    metadata = read_metadata(source)
    groups = groups or metadata.get("groups") or None
    covariates = metadata.get("covariates") if covariates is None else covariates
    code, labels = without_comments(source)
    if "escaped" in metadata:
        labels = {line: unquote(label) for line, label in labels.items()}
    history, *columns = split_records(source, code)
    captures = capture_matrix(history, trusted=True)
    names = covariates or []
    n_groups = count_groups(source, columns, groups, covariates)
    if groups is None and n_groups > 1:
        groups = [str(number) for number in range(1, n_groups + 1)]
        source.note(
            f"The {n_groups} numbers after each history were read as the frequencies of groups "
            f"{quote_list(groups)}. Name them with groups=, and any covariates with covariates=."
        )
    rows, arguments, group = frequencies(columns[:n_groups], groups, captures.shape[1] + len(names))
    named = [replace(c, name=name) for c, name in zip(columns[n_groups:], names, strict=True)]
    for column in named:
        column.numbers("A MARK covariate is a number, or . if missing. Correct it.")
    values = {name: values[rows] for name, values in covariate_table(named).items()}
    lines = history.lines[rows]
    ids = [labels.get(line) for line in lines.tolist()] if labels else [None]
    return {
        "captures": captures[rows],
        "covariates": group | values,
        "ids": ids if all(ids) else None,
        **arguments,
    }, lines


def without_comments(source: Source) -> tuple[str, dict[int, str]]:
    """The text with its line numbers intact, and each comment that is alone on its line."""
    source.check_limit(source.text.count("/*"), MAX_LINES, "comments")
    before, *parts = COMMENT.split(source.text)
    code, labels, line = [before], {}, 1 + before.count("\n")
    for comment, end, after in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        # A second /* means that the records between the two would be lost.
        if not end or ("/*" in comment and ";" in comment):
            raise source.error("A comment opens with /* and is never closed. Add */.", line)
        labels[line] = "" if line in labels else comment.strip()
        breaks = comment.count("\n")
        code += [" " + "\n" * breaks, after]
        line += breaks + after.count("\n")
    return "".join(code), labels


def split_records(source: Source, code: str) -> list[Column]:
    """The histories, and then a column for each number that follows them."""
    if block := RECOVERY_MATRIX.search(code):
        raise source.error(
            "This is a recovery matrix, which holds dead recoveries and no capture histories. "
            "Read it with read_recoveries.",
            1 + code.count("\n", 0, block.start()),
        )
    cells: list[str] = []
    lines: list[int] = []
    width = 0
    for line, record, ended in records_of(source, code):
        fields = record.split()
        width = width or len(fields)
        if not ended or len(fields) != width or width == 1:
            raise source.error(_record_problem(record, width, ended=ended), line)
        if not lines:
            if fields[0].isalpha() and not fields[0].isupper():
                raise source.error(f"{quote(fields[0])} is no history. Put notes in /* */.", line)
            if _runs_on(record):
                raise source.error(_record_problem(record, width, ended=False), line)
            source.check_limit(width, MAX_COLUMNS, "columns", line)
            source.check_size(width * code.count(";"))
        cells += fields
        lines.append(line)
    if not lines:
        raise source.error("There are no records. Each is written as: 0110 1;")
    starts = np.array(lines)
    return [
        Column.of(source, str(place + 1) if place else "history", cells[place::width], starts)
        for place in range(width)
    ]


def records_of(source: Source, code: str) -> Iterator[tuple[int, str, bool]]:
    """The line and text of each record, and whether a semicolon ends it."""
    source.check_limit(code.count(";"), MAX_LINES, "records")
    line, place = 1, 0
    for found in RECORD.finditer(code):
        line += code.count("\n", place, found.start())
        place = found.start()
        if found.end() - place > MAX_LINE_LENGTH:
            raise source.error(
                f"This record is over the limit of {MAX_LINE_LENGTH:,} characters. End each "
                "with a semicolon.",
                line,
            )
        yield line, found[0], found.end() < len(code)


def _runs_on(record: str) -> bool:
    """Whether a later line of the record starts with another history."""
    history, *rest = [line.split()[0] for line in record.split("\n") if line.strip()]
    return any(len(field) == len(history) > 2 and not field.strip("01.") for field in rest)


def _record_problem(record: str, width: int, *, ended: bool) -> str:
    shown, size = quote(" ".join(record.split())), len(record.split())
    if not ended or _runs_on(record):
        return f"The record {shown} lacks its semicolon. End each with one, and put notes in /* */."
    if size == 1:
        return f"The record {shown} has no frequency. Write one after the history: 0110 1;"
    return (
        f"The record {shown} has {size} fields, but the first has {width}. Give each the same "
        "frequencies and covariates, and end each with a semicolon."
    )


def count_groups(
    source: Source, columns: list[Column], groups: list[str] | None, covariates: list[str] | None
) -> int:
    """How many of the columns are frequencies."""
    n_groups = len(columns) - len(covariates or [])
    line, found = columns[0].lines[0], plural(len(columns), "number")
    if n_groups < 1 or (groups is not None and len(groups) != n_groups):
        raise source.error(
            f"Each history is followed by {found}, which does not fit "
            f"{plural(len(groups or [None]), 'group')} and "
            f"{plural(len(covariates or []), 'covariate')}. Name every frequency column in "
            "groups=, and every later column in covariates=.",
            line,
        )
    if groups is None and covariates is None and n_groups > 1 and not _look_like_groups(columns):
        raise source.error(
            f"Each history is followed by {found}, which could be groups or covariates. Name "
            "them, as in groups=['male', 'female'] or covariates=['weight'].",
            line,
        )
    return n_groups


def _look_like_groups(columns: list[Column]) -> bool:
    values = np.column_stack([column.numbers() for column in columns])
    filled = values != 0
    if (values != values.round()).any() or not filled[~filled[:, 0]].any():
        return False
    # Where the first columns already put each record in one group, the rest may be covariates.
    so_far = filled.cumsum(axis=1)
    complete = (so_far[:, 1:-1] == 1).all(axis=0)
    return not (complete.any() and (so_far[:, -1] > 1).any())


def capture_matrix(column: Column, *, trusted: bool = False) -> np.ndarray:
    """Read histories such as 01.10 into rows of 0, 1 and NaN. If `trusted`, 110.0 is one too."""
    # '0110 and ="0110" are the ways of keeping a spreadsheet off the zeros.
    texts = np.array([text.strip("'=\"") for text in column.texts], dtype=object)
    column = replace(column, texts=texts).complete()
    if (odd := column.map(lambda text: bool(text.strip("01.")))).any():
        column.refuse(
            column.map(SCIENTIFIC.fullmatch),
            f"a history that a spreadsheet has turned into a number, losing digits. {AS_TEXT}",
        )
        advice = "Write 1 for caught, 0 for not caught and . for not sampled."
        column.refuse(
            odd & column.map(MULTISTATE.fullmatch),
            f"which has other codes than 0 and 1. Multistate histories are not supported. {advice}",
        )
        column.refuse(odd, f"which is not a capture history. {advice}")
    if not trusted and column.map(re.compile(r"1[01]+\.0").fullmatch).all():
        raise column.error(0, f"a history that has been turned into a number. {AS_TEXT}")
    lengths = column.map(len, int)
    width = int(lengths.max())
    if (lengths < width).any():
        if not column.map(lambda text: text.startswith("0") and len(text) > 1).any():
            column.refuse(
                lengths < width,
                f"but the longest history has {width} occasions. If a spreadsheet has stripped "
                f"the leading zeros: {AS_TEXT[0].lower()}{AS_TEXT[1:]}",
            )
        usual = pd.Series(lengths).value_counts(sort=False).idxmax()
        column.refuse(
            lengths != usual,
            f"but other histories have {usual} occasions. Give each the same length, with its "
            "leading zeros.",
        )
    column.source.check_size(len(lengths) * width)
    return decode_histories(column.cells())


def frequencies(
    columns: list[Column], groups: list[str] | None, width: int
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, pd.Categorical]]:
    """Make a row of each record's animals in each group.

    Returns the record behind each row, `freq` and `lost`, and the covariate `group` if any.
    Each row will have `width` cells.
    """
    counts = np.column_stack([column.complete().counts(signed=True) for column in columns])
    rows, places = np.nonzero(counts if len(columns) > 1 else np.ones_like(counts))
    source = columns[0].source
    if not counts.any():
        raise source.error("Every frequency is zero, so there are no animals. Check the columns.")
    source.check_size(len(rows) * width)
    signed, covariates = counts[rows, places], {}
    if groups:
        covariates["group"] = pd.Categorical.from_codes(places, pd.Index(groups))
        if empty := [name for name, n in zip(groups, counts.T, strict=True) if not n.any()]:
            source.note(f"Groups without animals: {quote_list(empty)}.")
    return rows, {"freq": np.abs(signed), "lost": np.signbit(signed)}, covariates
