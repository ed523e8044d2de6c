"""Tell which kind of survey some files hold: guess from their headers, and then read them."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase

from ptecol.cli.reading import KINDS, files_to_read, flags_given, flags_of, read_survey
from ptecol.core.errors import DataError, DataWarning
from ptecol.data.readers import batch_marks, counts, histories, recoveries
from ptecol.data.readers.column import Column
from ptecol.data.readers.counts import COLUMN_PER_SERIES
from ptecol.data.readers.m_array import M_ARRAY_KEYS, OCCASION_KEYS
from ptecol.data.readers.mark import RECOVERY_MATRIX, is_mark, without_comments
from ptecol.data.readers.mark_recoveries import LiveDeadError, could_be_live_dead
from ptecol.data.readers.parsing import all_numbers
from ptecol.data.readers.site_captures import SITE_KEYS, YEAR_KEYS
from ptecol.data.readers.source import FileOptions, Source, open_sources, record_sources
from ptecol.data.readers.spatial_captures import is_secr_captures
from ptecol.data.readers.table import read_table
from ptecol.data.readers.time_columns import TIME_KEYS
from ptecol.data.readers.traps import AXES, AXIS_KEYS, first_fields, is_secr_traps
from ptecol.data.surveys import Histories
from ptecol.data.surveys.immutable import Immutable
from ptecol.families.family import as_flag

KNOWN_KEYS = (
    *(*histories.KNOWN_KEYS, *counts.KNOWN_KEYS, *batch_marks.KNOWN_KEYS),
    *(*recoveries.KNOWN_KEYS, *AXIS_KEYS, *M_ARRAY_KEYS),
)
TRAP_WORDS = ("trap", "trapid", "detector", "camera")


def likely_kinds(options: Namespace) -> list[str]:
    """The likeliest first. Only a reader can settle it."""
    if options.second is not None:
        return _kinds_of_two(options)
    source = _source(options.file, options)
    if is_mark(source):
        has_matrices = RECOVERY_MATRIX.search(without_comments(source)[0])
        return ["recoveries"] if has_matrices else ["histories", "recoveries"]
    columns = _columns(source)
    keys = {column.key for column in columns}
    if keys.intersection(histories.HISTORY_KEYS) or options.history_column:
        return ["histories", "recoveries"]
    if "unmarked" in keys or options.unmarked_column:
        return ["batch-marks"]
    if _starts_after_first_release(columns):
        return ["histories", "recoveries"]
    if keys.intersection(recoveries.FOUND_KEYS) or options.found_column:
        return ["recoveries", "histories", "counts"]
    if keys.intersection(recoveries.RELEASED_KEYS) and keys.isdisjoint(histories.ID_KEYS):
        return ["batch-marks" if "r2" in keys else "recoveries", "histories", "counts"]
    if _is_half_of_a_spatial_survey(source, keys):
        raise source.error(
            "This looks like one of the two files of a spatial survey. Name that of the captures "
            "and then that of the traps, or choose another --kind."
        )
    if keys.intersection(histories.ID_KEYS):
        return ["histories", "counts", "recoveries"]
    if keys.isdisjoint((*counts.COUNT_KEYS, *counts.SERIES_KEYS)) and _binary(columns):
        return ["histories", "counts", "recoveries"]
    return ["counts", "histories", "recoveries"]


def second_file_hint(options: Namespace) -> str | None:
    """What to say of a file that may be only half of a survey."""
    if options.second is not None or options.kind is not None:
        return None
    keys = {column.key for column in _columns(_source(options.file, options))}
    if not keys.isdisjoint(TRAP_WORDS):
        return "For a spatial model, name the file of captures and then that of the traps."
    has_counts = not keys.isdisjoint(counts.COUNT_KEYS)
    if not (keys.isdisjoint(SITE_KEYS) or keys.isdisjoint(YEAR_KEYS) or has_counts):
        return "For many sites and years, name the file of captures and then that of the visits."
    return None


def _kinds_of_two(options: Namespace) -> list[str]:
    first, second = _sources(options).values()
    if second.others:  # The first file's sheet is not the second's.
        _columns(first)
    keys = {column.key for column in _columns(second)}
    if _holds_traps(second, keys) or options.x_column:
        return ["spatial-captures", "site-captures", "histories-and-counts"]
    has_counts = keys.intersection(counts.COUNT_KEYS) or options.count_column
    if (keys.intersection(SITE_KEYS) or options.site_column) and not has_counts:
        return ["site-captures", "histories-and-counts"]
    return ["histories-and-counts", "site-captures", "spatial-captures"]


def _source(path: Path, options: Namespace) -> Source:
    keywords = vars(options) | {"sheet": options.sheet and options.sheet[0]}
    return Source(path, FileOptions.pop_from(keywords))


def _sources(options: Namespace) -> dict[str, Source]:
    keywords = vars(options) | {"sheet": options.sheet and options.sheet[:2]}
    paths = {"captures": options.file, "traps": options.second}
    return open_sources(paths, FileOptions.pop_from(keywords))


def _columns(source: Source) -> list[Column]:
    """None if the file is no table: the reader that is then tried says why."""
    try:
        return read_table(source, KNOWN_KEYS, lambda grid, row: all_numbers(grid.row(row))).columns
    except DataError:
        return []


def _holds_traps(source: Source, keys: set[str]) -> bool:
    has_axes = any(keys.issuperset(pair) for pair in AXES)
    return has_axes or (keys.isdisjoint(KNOWN_KEYS) and is_secr_traps(source))


def _is_half_of_a_spatial_survey(source: Source, keys: set[str]) -> bool:
    if any(keys.issuperset(pair) for pair in AXES):
        # Animals and counted sites have coordinates too, but then there are occasions.
        has_traps = not keys.isdisjoint(TRAP_WORDS)
        return keys.isdisjoint(TIME_KEYS) and (has_traps or len(keys) <= 3)
    if source.separator != " " or not keys.isdisjoint(KNOWN_KEYS):
        return False
    has_label = not all_numbers(first_fields(source))
    return has_label and (is_secr_captures(source) or is_secr_traps(source))


def _starts_after_first_release(columns: list[Column]) -> bool:
    """An m-array has no column for its first occasion, where a recovery matrix has."""
    keys = {column.key for column in columns}
    if keys.isdisjoint(M_ARRAY_KEYS) or "r2" in keys:
        return False
    numbers = {key.lstrip(ascii_lowercase) for key in keys}
    labels = (column.cells()[0] for column in columns if column.key in OCCASION_KEYS)
    first = next(labels, "1")
    return first.isdecimal() and first not in numbers and str(int(first) + 1) in numbers


def _binary(columns: list[Column]) -> bool:
    """Whether at least half of the columns hold nothing but captures."""
    binary = sum(not "".join(column.texts).strip("01.NA") for column in columns)
    return 2 * binary >= max(len(columns), 1)


@dataclass(frozen=True)
class Reading:
    """Files as one kind of survey, with the warnings that their readers gave."""

    kind: str
    surveys: list[Immutable]
    sources: list[Source]
    notes: list[str]


def read_likeliest(options: Namespace) -> tuple[Reading, list[str]]:
    """The files as their likeliest kind, and the other kinds that fit them too."""
    first, *others = _candidates(options)
    hint = second_file_hint(options)
    try:
        best = _read(first, options)
    except LiveDeadError:
        if "recoveries" not in others:
            raise
        return _read("recoveries", options), []
    except DataError as error:
        # A faulty file of one kind may pass for another, so the user must choose that.
        if fitting := [kind for kind in others if _fits(kind, options)]:
            hint = f"It was read as {first}, but --kind {fitting[0]} would fit."
        raise DataError(f"{error} {hint or ''}".strip()) from None
    best.notes.extend([hint] if hint else [])
    survey = best.surveys[0]
    has_pairs = (
        isinstance(survey, Histories) and not options.second and could_be_live_dead(survey.captures)
    )
    is_text = "histor" in str(best.sources[0].layout)
    return best, [
        kind
        for kind in others
        # Recoveries may not be read without flags for their ages.
        if (kind == "recoveries" and has_pairs and is_text) or _fits(kind, options)
    ]


def _candidates(options: Namespace) -> list[str]:
    if options.kind and (KINDS[options.kind].second is None) != (options.second is None):
        files = "one file" if options.second else "two files"
        raise DataError(f"--kind {options.kind} takes {files}.")
    kinds, given = [options.kind] if options.kind else likely_kinds(options), flags_given(options)
    if suited := [kind for kind in kinds if given.keys() <= flags_of(kind).keys()]:
        return suited
    odd = next(key for key in given if key not in flags_of(kinds[0]))
    raise DataError(
        f"{options.file}: {as_flag(odd)} does not apply to {kinds[0]}. Leave it out, or choose "
        "another --kind."
    )


def _read(kind: str, options: Namespace) -> Reading:
    as_for_a_fit = Namespace(**vars(options) | {"kind": kind})
    with record_sources() as sources, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", DataWarning)
        surveys = [read_survey(*each) for each in files_to_read(as_for_a_fit)]
    sources.sort(key=lambda source: not source.name.startswith(str(options.file)))
    return Reading(kind, surveys, sources, [str(warning.message) for warning in said])


def _fits(kind: str, options: Namespace) -> bool:
    try:
        found = _read(kind, options)
    except DataError:
        return False
    # Any numbers beside a time would pass for counts in that layout.
    return all(source.layout != COLUMN_PER_SERIES for source in found.sources)
