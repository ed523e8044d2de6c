"""MARK's ``recovery matrix`` blocks: a record for each cohort, and last the numbers released."""

import re
from collections.abc import Iterator

import numpy as np

from ptecol.data.readers.ages import Ages
from ptecol.data.readers.cohorts import COUNT_CURE, Found, check_years, from_rows
from ptecol.data.readers.column import Column
from ptecol.data.readers.limits import MAX_COHORTS
from ptecol.data.readers.mark import RECOVERY_MATRIX, records_of
from ptecol.data.readers.source import Source, listing, quote
from ptecol.data.surveys.arrays import plural

HEADING = re.compile(r"recovery matrix(?: group ?= ?(\d{1,9}))?", re.IGNORECASE)

# A line, and the fields of the record that starts on it.
Record = tuple[int, list[str]]


def read_blocks(source: Source, code: str, groups: list[str] | None, ages: Ages) -> Found:
    """Read the text of a MARK file, without its comments."""
    source.layout = "recovery matrices"
    blocks = _blocks(source, code)
    years = len(blocks[0][0][1])
    check_years(source, years)
    source.check_size(sum(map(len, blocks)) * years)
    parts = [_cohorts(source, block, years) for block in blocks]
    sizes = [len(block) - 1 for block in blocks]
    return from_rows(
        source,
        np.repeat(ages.of_groups(groups, len(blocks)), sizes),
        *(np.concatenate(arrays) for arrays in zip(*parts, strict=True)),
    )


def _records(source: Source, code: str) -> Iterator[Record]:
    cells = 0
    for number, (line, record, ended) in enumerate(records_of(source, code), 1):
        fields = record.split()
        text = " ".join(fields)
        if not ended or RECOVERY_MATRIX.search(text, 1):
            raise source.error(f"The record {quote(text)} lacks its semicolon. Add it.", line)
        source.check_size(cells := cells + len(fields))
        source.check_limit(number, MAX_COHORTS, "records in recovery matrices")
        yield line, fields


def _blocks(source: Source, code: str) -> list[list[Record]]:
    """The records of each group, in the order of the groups' numbers."""
    blocks: dict[int, list[Record]] = {}
    starts, group = {}, None
    for line, fields in _records(source, code):
        text = " ".join(fields)
        if heading := HEADING.fullmatch(text):
            group = int(heading[1] or len(blocks) + 1)
            if group in blocks:
                raise source.error(f"Group {group} has a second matrix. Number each anew.", line)
            blocks[group], starts[group] = [], line
        elif group is None or RECOVERY_MATRIX.match(text):
            raise source.error(
                f"{quote(text)} is no heading. Start each matrix as 'recovery matrix group=1;', "
                "put notes in /* */, and keep histories in a file of their own.",
                line,
            )
        else:
            blocks[group].append((line, fields))
    if sorted(blocks) != list(range(1, len(blocks) + 1)) and len(blocks) > 1:
        raise source.error(f"The groups are {listing(blocks)}. Number them from 1, without gaps.")
    for group, block in blocks.items():
        if len(block) < 2:
            raise source.error(
                "A recovery matrix needs a record for each cohort, and then one of the numbers "
                "released. End each with a semicolon.",
                starts[group],
            )
    return [blocks[group] for group in sorted(blocks)]


def _cohorts(source: Source, block: list[Record], years: int) -> tuple[np.ndarray, ...]:
    """Each cohort's year, number released, recoveries and line."""
    *rows, last = block
    counts = np.zeros((len(rows), years))
    for k, (line, fields) in enumerate(rows):
        if k >= years or len(fields) not in (years, years - k):
            raise source.error(
                f"Cohort {k + 1} has {plural(len(fields), 'count')}, but the file's first has "
                f"{years}. Give each a count for every year from its release on, and end it "
                "with a semicolon.",
                line,
            )
        counts[k, years - len(fields) :] = _counts(source, "recoveries", (line, fields))
    released = _counts(source, "released", last)
    # Years after marking stopped may be listed with nobody released.
    if len(released) < len(rows) or released[len(rows) :].any():
        raise source.error(
            f"The last record of a matrix lists the numbers released, but this has "
            f"{plural(len(released), 'number')} for {plural(len(rows), 'cohort')}. Give one each.",
            last[0],
        )
    lines = np.array([line for line, _ in rows])
    return np.arange(len(rows)), released[: len(rows)], counts, lines


def _counts(source: Source, name: str, record: Record) -> np.ndarray:
    line, fields = record
    return Column.of(source, name, fields, np.full(len(fields), line)).counts(COUNT_CURE)
