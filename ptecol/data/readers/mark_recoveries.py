"""MARK's two formats for dead recoveries.

A live/dead (LDLD) history has a pair of digits for each year: released alive, and found dead.
A ``recovery matrix`` block has a record for each cohort, and last one of the numbers released.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from ptecol.core.errors import DataError
from ptecol.core.text import plural, quote, quote_list
from ptecol.data.readers.cohorts import (
    COUNT_ADVICE,
    NEVER_FOUND,
    AgeOptions,
    CohortArguments,
    from_fates,
    from_rows,
)
from ptecol.data.readers.column import Column
from ptecol.data.readers.mark import RECOVERY_MATRIX, capture_matrix, records_of
from ptecol.data.readers.occasions import states_occasions
from ptecol.data.readers.source import Source
from ptecol.data.surveys.recoveries import MAX_YEARS

# A live history has the pattern at most about half the time, so 16 leave 1 chance in 65,000.
CONCLUSIVE = 16
# Records in all of a MARK file's recovery matrices.
MAX_COHORTS = 20_000
HEADING = re.compile(r"recovery matrix(?: group ?= ?(\d{1,9}))?", re.IGNORECASE)
# A line, and the fields of the record that starts on it.
Record = tuple[int, list[str]]


class LiveDeadError(DataError):
    """Dead recoveries were about to be read as live captures."""


def read_live_dead(
    history: Column, freq: list[Column], ages: Callable[[], np.ndarray]
) -> CohortArguments:
    """Count live/dead histories into cohorts. Without `freq`, each row is one animal.

    `ages` is called once the histories are known to be recoveries, since it may ask the user for
    them. Its result broadcasts against (histories, frequency columns).
    """
    digits = capture_matrix(history)
    if digits.shape[1] % 2:
        raise history.error(
            0,
            "an odd number of digits. Recoveries need a pair for each year, live and then dead. "
            "Read live captures with read_histories.",
        )
    counts = np.column_stack([_released(column) for column in freq] or [np.ones(len(digits))])
    used = counts.any(axis=1)
    if not used.any():
        raise history.source.error("Every frequency is zero, so there are no animals.")
    history.refuse(
        used & np.isnan(digits).any(axis=1), "but recoveries have no year unsampled. Write 0 or 1."
    )
    live, dead = digits[:, ::2] == 1, digits[:, 1::2] == 1
    for rows, problem in _faults(live, dead):
        history.refuse(
            used & rows,
            f"which as live/dead pairs {problem}. Correct it, or read live captures with "
            "read_histories.",
        )
    _check_not_known_fate(history.source, digits == 1, counts.sum(axis=1))
    if (again := used & (live.sum(axis=1) > 1)).any():
        history.source.note(
            f"The live recaptures of {plural(counts[again].sum(), 'animal')} were left out, the "
            f"first on line {history.lines[np.argmax(again)]}: an animal counts by its first "
            "release and its recovery."
        )
    rows, places = np.nonzero(counts)
    found = np.where(dead.any(axis=1), dead.argmax(axis=1), NEVER_FOUND)
    return from_fates(
        history.source,
        np.broadcast_to(ages(), counts.shape)[rows, places],
        live.argmax(axis=1)[rows],
        found[rows],
        counts[rows, places],
        live.shape[1],
    )


def could_be_live_dead(captures: np.ndarray) -> bool:
    """Whether the histories could all be live/dead pairs, with at least one recovery."""
    if captures.shape[1] % 2 or captures.shape[1] < 4:
        return False
    caught = captures == 1
    caught = caught[caught.any(axis=1)]
    live, dead = caught[:, ::2], caught[:, 1::2]
    return bool(dead.any()) and not any(rows.any() for rows, _ in _faults(live, dead))


def _check_not_known_fate(source: Source, pairs: np.ndarray, freq: np.ndarray) -> None:
    """Refuse or warn if every animal that died was seen in each interval until its death."""
    live, dead = pairs[freq > 0, ::2], pairs[freq > 0, 1::2]
    freq, died = freq[freq > 0], dead.any(axis=1)
    later = (dead.argmax(axis=1) - live.argmax(axis=1))[died]
    if not later.any() or (live.sum(axis=1)[died] != later + 1).any():
        return
    sizes = plural(freq.sum(), "animal"), plural(live.shape[1], "interval")
    finding = (
        "Each animal that died was seen in every interval until then, so these look like known "
        f"fates ({', '.join(sizes)}, {plural(freq[died].sum(), 'death')})"
    )
    if later @ freq[died] >= CONCLUSIVE:
        raise source.error(
            f"{finding}. As dead recoveries or as live captures they would give a wrong survival, "
            "and ptecol has no known-fate model."
        )
    source.note(f"{finding}, for which this is the wrong reader.")


def check_not_live_dead(source: Source, found: dict[str, object], given: dict[str, object]) -> None:
    """Refuse or warn if histories that are read as live captures all fit as live/dead pairs.

    `found` holds the arguments of `Histories`, and `given` the user's keywords.
    """
    captures = np.asarray(found["captures"])
    if not could_be_live_dead(captures):
        return
    caught = captures == 1
    if not states_occasions(given, captures.shape[1]):
        _check_not_known_fate(source, caught, np.asarray(found.get("freq", np.ones(len(caught)))))
    caught = caught[caught.any(axis=1)]
    live, distinct = caught[:, ::2], len(set(map(bytes, np.packbits(caught, axis=1))))
    # One release, and at most one recapture of each animal, has the pattern by design.
    clear = distinct >= CONCLUSIVE and len(np.unique(live.argmax(axis=1))) > 1
    if clear and not states_occasions(given, captures.shape[1]):
        raise LiveDeadError(
            f"{source.name}: All {distinct:,} different histories fit as live/dead (LDLD) pairs, "
            "so these are dead recoveries. Read them with read_recoveries. If each digit is indeed "
            f"an occasion of live capture, list the {captures.shape[1]} occasions in times=."
        )
    if distinct >= 5 or (len(caught) >= 10 and captures.shape[1] >= 6):
        source.note(
            "The histories look like live/dead (LDLD) pairs, but each digit was read as an "
            "occasion of live capture. Read dead recoveries with read_recoveries."
        )


def _faults(live: np.ndarray, dead: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """The rows that break each rule of the pairs."""
    deaths, released = dead.cumsum(axis=1, dtype=np.int32), np.logical_or.accumulate(live, axis=1)
    return [
        (live.sum(axis=1) == 0, "has no release"),
        ((dead & ~released).any(axis=1), "has a recovery before the release"),
        (deaths[:, -1] > 1, "is found dead twice"),
        ((live & (deaths > dead)).any(axis=1), "is caught alive after it was found dead"),
    ]


def _released(column: Column) -> np.ndarray:
    counts = column.complete().counts(COUNT_ADVICE, signed=True)
    column.refuse(
        counts < 0,
        "which means lost on capture, and recoveries have no place for such animals. Delete "
        "them, or count them as found dead.",
    )
    return counts


def read_recovery_matrices(
    source: Source, code: str, groups: list[str] | None, ages: AgeOptions
) -> CohortArguments:
    """Read the blocks in `code`, which is the text of a MARK file without its comments."""
    source.layout = "recovery matrices"
    blocks = _blocks(source, code)
    years = len(blocks[0][0][1])
    source.check_limit(years, MAX_YEARS, "years")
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
        raise source.error(
            f"The groups are {quote_list(blocks)}. Number them from 1, without gaps."
        )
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
    return Column.of(source, name, fields, np.full(len(fields), line)).counts(COUNT_ADVICE)
