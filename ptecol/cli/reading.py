"""The flags that say how to read a survey's files, and the keywords that they stand for."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ptecol.cli.values import list_of, meanings, selection
from ptecol.families.registry import Family

_NAMES = {"type": list_of(str), "metavar": "A,B"}
_COLUMN = {"metavar": "NAME"}
# The keywords of every reader, and then of each, with the settings of their flags.
_ANY_READER: dict[str, dict[str, Any]] = {
    "times": {"type": list_of(str), "metavar": "T1,T2", "help": "numbers, or dates as 2021-03-25"},
    "time_unit": {"choices": ["day", "week", "month", "year"], "help": "survival is per unit"},
    "occasion_covariates": {
        "type": Path,
        "metavar": "FILE",
        "help": "a table with a row for each occasion, whose columns formulas can use",
    },
    "select": {
        "type": selection,
        "action": "append",
        "metavar": "COLUMN=VALUE",
        "help": "keep some rows, as year=2021 or date=2021-04-01..2021-09-30; may be repeated",
    },
    "encoding": {"metavar": "CODEC"},
    "separator": {"metavar": "MARK"},
    "decimal": {"choices": [".", ","], "metavar": "MARK"},
    "date_order": {"choices": ["dmy", "mdy"]},
    "sheet": _COLUMN,
    "header_line": {"type": int, "metavar": "LINE"},
}
# Recoveries come by the year, so they have no robust design and no column of occasions.
_OCCASIONS: dict[str, dict[str, Any]] = {
    "secondaries": {"type": list_of(int), "metavar": "N1,N2", "help": "for a robust design"},
    "time_column": _COLUMN,
    "period_column": _COLUMN,
}
_READERS: dict[str, dict[str, dict[str, Any]]] = {
    "read_histories": {
        "groups": {**_NAMES, "help": "names of the frequency columns of a MARK file"},
        "covariates": {**_NAMES, "help": "names of its covariate columns"},
        "history_column": _COLUMN,
        "freq_column": _COLUMN,
        "id_column": _COLUMN,
        "capture_column": _COLUMN,
        "method_column": {**_COLUMN, "help": "the method of each sighting in a long table"},
        "occasion_columns": _NAMES,
        **_OCCASIONS,
    },
    "read_batch_marks": {
        "unmarked_column": _COLUMN,
        "marked_column": _COLUMN,
        "recapture_prefix": {},
        **_OCCASIONS,
    },
    "read_counts": {
        "count_column": _COLUMN,
        "series_column": _NAMES,
        "occasion_columns": _NAMES,
        "repeats": {"choices": ["sum", "max"]},
        **_OCCASIONS,
    },
    "read_site_captures": {
        "year_covariates": {"type": Path, "metavar": "FILE", "help": "a table with a row a year"},
        "site_column": _COLUMN,
        "year_column": _COLUMN,
        "visit_column": _COLUMN,
        "time_column": _COLUMN,
        "id_column": _COLUMN,
    },
    "read_spatial_captures": {
        "detector": {"choices": ["proximity", "multi"], "help": "default: proximity"},
        "occasions": {"type": int, "metavar": "N", "help": "if the last had no captures"},
        "usage": {"type": Path, "metavar": "FILE", "help": "a table of traps by occasions"},
        **{f"{key}_column": _COLUMN for key in ("species", "id", "time", "trap", "x", "y")},
    },
    "read_recoveries": {
        "groups": {**_NAMES, "help": "ages of the groups of a MARK file, as adult,young"},
        "age": {"choices": ["young", "adult"], "help": "at marking, if the file does not say"},
        "age_labels": {"type": meanings, "metavar": "A=young,B=adult"},
        "covariates": {**_NAMES, "help": "names of a MARK file's covariates, which are left out"},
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


def add_reading_flags(parser: ArgumentParser, family: Family) -> None:
    if family.with_counts:
        parser.add_argument("file", type=Path, metavar="HISTORIES", help="the marked animals")
        parser.add_argument("counts", type=Path, metavar="COUNTS", help="one series of counts")
        shared = parser.add_argument_group("occasions", "These serve both files.")
    elif second := _second_file(family):
        parser.add_argument("file", type=Path, metavar="CAPTURES", help="a row for each capture")
        parser.add_argument(
            second, type=Path, metavar=second.upper(), help=f"a row for each {second[:-1]}"
        )
    else:
        parser.add_argument("file", type=Path, metavar="FILE", help="the survey")
    own = parser.add_argument_group(f"reading the {'histories' if family.with_counts else 'file'}")
    for keyword, settings in _flags(family.reader).items():
        group = shared if family.with_counts and keyword in _SHARED else own
        group.add_argument(flag(keyword), **settings)
    if family.with_counts:
        group = parser.add_argument_group("reading the counts")
        for keyword, settings in _flags("read_counts").items():
            if keyword not in _SHARED:
                group.add_argument(flag(_for_counts(keyword)), **settings)


def files_to_read(options: Namespace) -> list[tuple[str, Path, dict[str, Any]]]:
    """The reader, file and keywords of each survey, in the order of the factory's arguments."""
    reader = options.family.reader
    files = [(reader, options.file, _keywords(options, {key: key for key in _flags(reader)}))]
    if second := _second_file(options.family):
        files[0][2][second] = getattr(options, second)
    if options.family.with_counts:
        names = {key: _for_counts(key) for key in _flags("read_counts")}
        del names["occasion_covariates"]  # The model pools those of its two surveys.
        files.append(("read_counts", options.counts, _keywords(options, names)))
    return files


def read_survey(reader: str, path: Path, keywords: dict[str, Any]) -> Any:
    """Read one of `files_to_read`."""
    # Imported only now, so that --help is answered at once.
    from ptecol.data import readers
    from ptecol.data.readers.occasions import with_occasion_table
    from ptecol.data.readers.source import FileOptions

    keywords = dict(keywords)
    table = keywords.pop("occasion_covariates", None)
    survey = getattr(readers, reader)(path, **keywords)
    options = FileOptions(
        **{key: keywords.get(key) for key in ("encoding", "decimal", "date_order")}
    )
    return survey if table is None else with_occasion_table(survey, table, options)


def flags_of(family: Family) -> dict[str, dict[str, Any]]:
    """The settings of each reading flag that a family takes, by its name among the options."""
    counts = _flags("read_counts") if family.with_counts else {}
    return {_for_counts(key): settings for key, settings in counts.items()} | _flags(family.reader)


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _second_file(family: Family) -> str | None:
    """The argument of a reader that takes two."""
    return "visits" if family.has_sites else "traps" if family.has_traps else None


def _flags(reader: str) -> dict[str, dict[str, Any]]:
    flags = _READERS[reader] | _ANY_READER
    if reader == "read_spatial_captures":  # The population is closed.
        del flags["times"], flags["time_unit"], flags["occasion_covariates"]
    if reader == "read_site_captures":  # Each visit has its own time.
        del flags["times"], flags["occasion_covariates"]
        flags["time_unit"] = flags["time_unit"] | {"help": "in which stays are counted"}
    return flags


def _for_counts(keyword: str) -> str:
    """A count reader's keyword, under a name that the histories' reader does not have."""
    return keyword if keyword in (*_SHARED, "count_column") else f"counts_{keyword}"


def _keywords(options: Namespace, names: dict[str, str]) -> dict[str, Any]:
    values = {key: getattr(options, name) for key, name in names.items()}
    if selections := values["select"]:
        values["select"] = {key: value for each in selections for key, value in each.items()}
    return {key: value for key, value in values.items() if value is not None}
