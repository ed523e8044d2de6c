"""The kinds of survey as the command line knows them: their files, and the flags that read them."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ptecol.families.family import Flag, as_flag, list_of

if TYPE_CHECKING:
    from argparse import _ActionsContainer

    from ptecol.data.surveys.immutable import Immutable


class Kind(NamedTuple):
    """A function of `ptecol.data.readers`, and what any second file holds.

    That is an argument of the same reader, except for "counts", which are a survey of their own.
    """

    reader: str
    second: str | None = None

    @property
    def files(self) -> str:
        if self.second is None:
            return "FILE"
        return f"{'HISTORIES' if self.second == 'counts' else 'CAPTURES'} {self.second.upper()}"


KINDS = {
    "histories": Kind("read_histories"),
    "batch-marks": Kind("read_batch_marks"),
    "counts": Kind("read_counts"),
    "recoveries": Kind("read_recoveries"),
    "site-captures": Kind("read_site_captures", "visits"),
    "spatial-captures": Kind("read_spatial_captures", "traps"),
    "histories-and-counts": Kind("read_histories", "counts"),
}


def selection(text: str) -> dict[str, list[str | slice]]:
    column, equals, values = text.partition("=")
    if not equals:
        raise ArgumentTypeError("write it as COLUMN=VALUE, COLUMN=ONE,OTHER or COLUMN=FIRST..LAST")
    return {column: list_of(_value_or_range)(values)}


def _value_or_range(text: str) -> str | slice:
    first, dots, last = text.partition("..")
    return slice(first or None, last or None) if dots else text


def meanings(text: str) -> dict[str, str]:
    pairs = [item.rpartition("=") for item in text.split(",")]
    if not all(label for label, _, _ in pairs):
        raise ArgumentTypeError("write it as LABEL=young,OTHER=adult")
    return {label.strip(): meaning.strip() for label, _, meaning in pairs}


def true_or_false(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ArgumentTypeError("write true or false")
    return text.lower() == "true"


_NAMES, _COLUMN = Flag(list_of(str), "A,B"), Flag(str, "NAME")
# The keywords of every reader, and then of each.
_ANY_READER: dict[str, Flag] = {
    "times": Flag(list_of(str), "T1,T2", "numbers, dates as 2021-03-25, or the file's labels"),
    "time_unit": Flag(choices=["day", "week", "month", "year"], help="survival is per unit"),
    "occasion_covariates": Flag(
        Path, "FILE", "a table with a row for each occasion, whose columns formulas can use"
    ),
    "select": Flag(
        selection,
        "COLUMN=VALUE",
        "keep some rows, as year=2021 or date=2021-04-01..2021-09-30; may be repeated",
        repeats=True,
    ),
    "encoding": Flag(str, "CODEC"),
    "separator": Flag(str, "MARK"),
    "decimal": Flag(choices=[".", ","], metavar="MARK"),
    "date_order": Flag(choices=["dmy", "mdy", "ymd", "ym"]),
    "sheet": Flag(str, "NAME", "of a workbook; repeat it to name one for each file", repeats=True),
    "header_line": Flag(int, "LINE"),
}
# Recoveries come by the year, so they have no robust design and no column of occasions.
_OCCASIONS: dict[str, Flag] = {
    "secondaries": Flag(list_of(int), "N1,N2", "for a robust design"),
    "time_column": _COLUMN,
    "period_column": _COLUMN,
}
_READERS: dict[str, dict[str, Flag]] = {
    "read_histories": {
        "groups": Flag(list_of(str), "A,B", "names of the frequency columns of a MARK file"),
        "covariates": Flag(list_of(str), "A,B", "names of its covariate columns"),
        "history_column": _COLUMN,
        "freq_column": _COLUMN,
        "id_column": _COLUMN,
        "capture_column": _COLUMN,
        "method_column": Flag(str, "NAME", "the method of each sighting in a long table"),
        "lost_column": Flag(str, "NAME", "1 for an animal that was not released"),
        "occasion_columns": _NAMES,
        **_OCCASIONS,
    },
    "read_batch_marks": {
        "unmarked_column": _COLUMN,
        "marked_column": _COLUMN,
        "recapture_prefix": Flag(),
        **_OCCASIONS,
    },
    "read_counts": {
        "count_column": _COLUMN,
        "series_column": _NAMES,
        "occasion_columns": _NAMES,
        "repeats": Flag(choices=["sum", "max"]),
        **_OCCASIONS,
    },
    "read_site_captures": {
        "year_covariates": Flag(Path, "FILE", "a table with a row a year"),
        "site_column": _COLUMN,
        "year_column": _COLUMN,
        "visit_column": _COLUMN,
        "time_column": _COLUMN,
        "id_column": _COLUMN,
    },
    "read_spatial_captures": {
        "detector": Flag(choices=["proximity", "multi"], help="default: proximity"),
        "occasions": Flag(int, "N", "if the last had no captures"),
        "usage": Flag(Path, "FILE", "a table of traps by occasions"),
        "binary_usage": Flag(true_or_false, "true|false", "as secr's binary.usage"),
        **{f"{key}_column": _COLUMN for key in ("species", "id", "time", "trap", "lost", "x", "y")},
    },
    "read_recoveries": {
        "groups": Flag(list_of(str), "A,B", "ages of the groups of a MARK file, as adult,young"),
        "age": Flag(choices=["young", "adult"], help="at marking, if the file does not say"),
        "age_labels": Flag(meanings, "A=young,B=adult"),
        "covariates": Flag(
            list_of(str), "A,B", "names of a MARK file's covariates, which are left out"
        ),
        "age_column": _COLUMN,
        "year_column": _COLUMN,
        "released_column": _COLUMN,
        "found_column": _COLUMN,
        "history_column": _COLUMN,
        "freq_column": _COLUMN,
        "occasion_columns": _NAMES,
    },
}
# Two surveys of one population have the same occasions, so these flags serve both files.
_SHARED = ("times", "time_unit", "secondaries", "occasion_covariates")


def add_flags(group: _ActionsContainer, flags: Mapping[str, Flag]) -> None:
    for keyword, flag in flags.items():
        group.add_argument(
            as_flag(keyword),
            action="append" if flag.repeats else "store",
            type=flag.parse or str,
            choices=flag.choices,
            metavar=flag.metavar,
            help=flag.help,
        )


def add_reading_flags(parser: ArgumentParser, kind: str) -> None:
    """The files of one kind of survey, and the flags of its readers."""
    parser.set_defaults(kind=kind)
    flags, second = _flags(KINDS[kind].reader), KINDS[kind].second
    if second == "counts":
        parser.add_argument("file", type=Path, metavar="HISTORIES", help="the marked animals")
        parser.add_argument("second", type=Path, metavar="COUNTS", help="one series of counts")
        shared = {key: flags.pop(key) for key in list(flags) if key in _SHARED}
        counts = {key: x for key, x in flags_of(kind).items() if key not in shared | flags}
        add_flags(parser.add_argument_group("occasions", "These serve both files."), shared)
        add_flags(parser.add_argument_group("reading the histories"), flags)
        add_flags(parser.add_argument_group("reading the counts"), counts)
        return
    if second:
        parser.add_argument("file", type=Path, metavar="CAPTURES", help="a row for each capture")
        about = f"a row for each {second[:-1]}"
        parser.add_argument("second", type=Path, metavar=second.upper(), help=about)
    else:
        parser.add_argument("file", type=Path, metavar="FILE", help="the survey")
    add_flags(parser.add_argument_group("reading the file"), flags)


def add_inspect_flags(parser: ArgumentParser) -> None:
    """Those of every reader, since the file's kind is not known."""
    parser.usage = "%(prog)s FILE [SECOND_FILE] [flags]"
    parser.description = "Show what was understood of a file, and which models suit it."
    parser.add_argument("file", type=Path, metavar="FILE", help="the survey, or its captures")
    parser.add_argument(
        "second", type=Path, nargs="?", metavar="SECOND_FILE", help="its visits, traps or counts"
    )
    parser.add_argument(
        "--kind", choices=KINDS, metavar="KIND", help=f"{', '.join(KINDS)}; default: by content"
    )
    group = parser.add_argument_group("reading the files", "Each suits only some kinds of survey.")
    add_flags(group, _all_flags())


def flags_given(options: Namespace) -> dict[str, object]:
    """The values of the flags of ``ptecol inspect`` that were set."""
    return given_values(options, _all_flags())


def given_values(options: Namespace, keywords: Iterable[str]) -> dict[str, Any]:
    """The flags that were set, to pass on as keywords. The others keep the library's defaults."""
    return {key: value for key in keywords if (value := getattr(options, key)) is not None}


def files_to_read(options: Namespace) -> list[tuple[str, Path, dict[str, object]]]:
    """The reader, file and keywords of each survey, in the order of the factory's arguments."""
    reader, second = KINDS[options.kind]
    keywords = _keywords(options, {key: key for key in _flags(reader)})
    if second != "counts":
        return [(reader, options.file, keywords | ({second: options.second} if second else {}))]
    names = {key: _for_counts(key) for key in _flags("read_counts")}
    del names["occasion_covariates"]  # The model pools those of its two surveys.
    counts = ("read_counts", options.second, _keywords(options, names))
    return [(reader, options.file, keywords), counts]


def read_survey(reader: str, path: Path, keywords: Mapping[str, object]) -> Immutable:
    """Read one of `files_to_read`."""
    # Imported only now, so that --help is answered at once.
    from ptecol.data import readers
    from ptecol.data.readers.occasion_covariates import with_occasion_table
    from ptecol.data.readers.source import FileOptions

    keywords = dict(keywords)
    table = keywords.pop("occasion_covariates", None)
    if not isinstance(table, Path):
        return getattr(readers, reader)(path, **keywords)
    alike = {key: keywords[key] for key in keywords.keys() & {"encoding", "decimal", "date_order"}}
    if isinstance(sheets := keywords.get("sheet"), list) and len(sheets) > 1:
        keywords["sheet"], alike["sheet"] = sheets[:-1], sheets[-1]
    survey = getattr(readers, reader)(path, **keywords)
    return with_occasion_table(survey, table, FileOptions.pop_from(alike))


def flags_of(kind: str) -> dict[str, Flag]:
    """Each reading flag that a kind of survey takes, by its name among the options."""
    counts = _flags("read_counts") if KINDS[kind].second == "counts" else {}
    return {_for_counts(key): flag for key, flag in counts.items()} | _flags(KINDS[kind].reader)


def _all_flags() -> dict[str, Flag]:
    flags: dict[str, Flag] = {}
    for kind in KINDS:
        flags |= {key: flag for key, flag in flags_of(kind).items() if key not in flags}
    return flags


def _flags(reader: str) -> dict[str, Flag]:
    flags = _READERS[reader] | _ANY_READER
    if reader == "read_spatial_captures":  # The population is closed.
        del flags["times"], flags["time_unit"], flags["occasion_covariates"]
    if reader == "read_site_captures":  # Each visit has its own time.
        del flags["times"], flags["occasion_covariates"]
        flags["time_unit"] = replace(flags["time_unit"], help="in which stays are counted")
    return flags


def _for_counts(keyword: str) -> str:
    """A count reader's keyword, under a name that the histories' reader does not have."""
    return keyword if keyword in (*_SHARED, "count_column") else f"counts_{keyword}"


def _keywords(options: Namespace, names: dict[str, str]) -> dict[str, object]:
    values = {key: getattr(options, name) for key, name in names.items()}
    if selections := values["select"]:
        values["select"] = {key: value for each in selections for key, value in each.items()}
    return {key: value for key, value in values.items() if value is not None}
