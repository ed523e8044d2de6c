"""Read the files as each kind of survey that they could be."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

from ptecol.cli.inspection.flags import KINDS, TWO_FILES, flags_given
from ptecol.cli.inspection.kinds import likely_kinds, second_file_hint
from ptecol.cli.reading import files_to_read, flag, flags_of, read_survey
from ptecol.core.errors import DataError, DataWarning
from ptecol.data.readers.counts import COLUMN_PER_SERIES
from ptecol.data.readers.mark_recoveries import LiveDeadError, could_be_live_dead
from ptecol.data.readers.source import Source, record_sources


@dataclass(frozen=True)
class Understood:
    kind: str
    surveys: list[Any]
    sources: list[Source]
    notes: list[str]


def understand(options: Namespace) -> tuple[Understood, list[str]]:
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
    has_pairs = first == "histories" and could_be_live_dead(best.surveys[0].captures)
    is_text = "histor" in str(best.sources[0].layout)
    return best, [
        kind
        for kind in others
        # Recoveries may not be read without flags for their ages.
        if (kind == "recoveries" and has_pairs and is_text) or _fits(kind, options)
    ]


def _candidates(options: Namespace) -> list[str]:
    if options.kind and (options.kind in TWO_FILES) != (options.second is not None):
        files = "two files" if options.kind in TWO_FILES else "one file"
        raise DataError(f"--kind {options.kind} takes {files}.")
    kinds, given = [options.kind] if options.kind else likely_kinds(options), flags_given(options)
    if suited := [kind for kind in kinds if given.keys() <= flags_of(KINDS[kind]).keys()]:
        return suited
    odd = next(key for key in given if key not in flags_of(KINDS[kinds[0]]))
    raise DataError(
        f"{options.file}: {flag(odd)} does not apply to {kinds[0]}. Leave it out, or choose "
        "another --kind."
    )


def _read(kind: str, options: Namespace) -> Understood:
    second = dict.fromkeys(("visits", "traps", "counts"), options.second)
    as_for_a_fit = Namespace(**vars(options), **second, family=KINDS[kind])
    with record_sources() as sources, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", DataWarning)
        surveys = [read_survey(*each) for each in files_to_read(as_for_a_fit)]
    sources.sort(key=lambda source: not source.name.startswith(str(options.file)))
    return Understood(kind, surveys, sources, [str(warning.message) for warning in said])


def _fits(kind: str, options: Namespace) -> bool:
    try:
        found = _read(kind, options)
    except DataError:
        return False
    # Any numbers beside a time would pass for counts in that layout.
    return all(source.layout != COLUMN_PER_SERIES for source in found.sources)
