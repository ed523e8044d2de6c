"""The command line's flags."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ptecol
from ptecol.models.registry import FAMILIES, Family


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def items(text: str) -> list[Any]:
        return [kind(item.strip()) for item in text.split(",")]

    return items


def _selection(text: str) -> dict[str, list[str]]:
    column, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write it as COLUMN=VALUE, or COLUMN=ONE,OTHER")
    return {column: _list_of(str)(values)}


def _meanings(text: str) -> dict[str, str]:
    pairs = [item.rpartition("=") for item in text.split(",")]
    if not all(label for label, _, _ in pairs):
        raise argparse.ArgumentTypeError("write it as LABEL=young,OTHER=adult")
    return {label.strip(): meaning.strip() for label, _, meaning in pairs}


def _parameter(text: str) -> Any:
    """Numbers fix a parameter. Anything else is a word or a formula."""
    try:
        values = _list_of(float)(text)
    except ValueError:
        return text
    return values if len(values) > 1 else values[0]


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("use a whole number, 0 or more")
    return int(text)


_NAMES = {"type": _list_of(str), "metavar": "A,B"}
_COLUMN = {"metavar": "NAME"}
# The keywords of every reader, and then of each, with the settings of their flags.
_ANY_READER: dict[str, dict[str, Any]] = {
    "times": {"type": _list_of(str), "metavar": "T1,T2", "help": "numbers, or dates as 2021-03-25"},
    "time_unit": {"choices": ["day", "week", "month", "year"], "help": "survival is per unit"},
    "select": {"type": _selection, "action": "append", "metavar": "COLUMN=VALUE"},
    "encoding": {},
    "separator": {},
    "decimal": {"choices": [".", ","], "metavar": "MARK"},
    "date_order": {"choices": ["dmy", "mdy"]},
    "sheet": _COLUMN,
    "header_line": {"type": int, "metavar": "LINE"},
}
# Recoveries come by the year, so they have no robust design and no column of occasions.
_OCCASIONS: dict[str, dict[str, Any]] = {
    "secondaries": {"type": _list_of(int), "metavar": "N1,N2", "help": "for a robust design"},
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
    "read_recoveries": {
        "groups": {**_NAMES, "help": "ages of the groups of a MARK file, as adult,young"},
        "age": {"choices": ["young", "adult"], "help": "at marking, if the file does not say"},
        "age_labels": {"type": _meanings, "metavar": "A=young,B=adult"},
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
SAMPLER_KEYWORDS = ("draws", "tune", "chains", "cores", "target_accept", "random_seed")


def reader_flags(family: Family) -> dict[str, dict[str, Any]]:
    return _READERS[family.reader] | _ANY_READER


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ptecol", description="Bayesian models of open wildlife populations."
    )
    parser.add_argument("--version", action="version", version=f"ptecol {ptecol.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="fit a simulated survey, and write its report")
    _add_run_flags(demo, "default: a new folder named ptecol-demo")

    fit = commands.add_parser("fit", help="fit a model to a file")
    models = fit.add_subparsers(required=True, metavar="MODEL")
    for family in FAMILIES.values():
        _add_family(models.add_parser(family.name.replace("_", "-"), help=family.about), family)

    compare = commands.add_parser("compare", help="rank fits to the same data")
    compare.add_argument("fits", nargs="+", type=Path, help="folders of results, or saved fits")
    compare.add_argument("--ic", choices=["waic", "loo"], default="waic")
    return parser


def _add_family(parser: argparse.ArgumentParser, family: Family) -> None:
    parser.set_defaults(family=family)
    parser.add_argument("file", type=Path, help="the survey")
    model = parser.add_argument_group(
        "model",
        "Each takes a word (constant, time, age, …), a formula ('~ group + time') or numbers.",
    )
    for keyword in family.keywords:
        model.add_argument(_flag(keyword), type=_parameter, metavar="CHOICE")
    _add_run_flags(parser, "default: results")
    reading = parser.add_argument_group("reading the file")
    for keyword, settings in reader_flags(family).items():
        reading.add_argument(_flag(keyword), **settings)


def _add_run_flags(parser: argparse.ArgumentParser, default_folder: str) -> None:
    run = parser.add_argument_group("sampling and output")
    run.add_argument("--out", type=Path, metavar="FOLDER", help=default_folder)
    run.add_argument("--overwrite", action="store_true", help="replace results in that folder")
    run.add_argument("--seed", type=_seed, dest="random_seed", metavar="N")
    for keyword in ("draws", "tune", "chains", "cores"):
        run.add_argument(_flag(keyword), type=int, metavar="N")
    run.add_argument(
        "--target-accept", type=float, metavar="P", help="raise it against divergences"
    )
    run.add_argument("--quiet", action="store_true", help="show no progress bar")


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")
