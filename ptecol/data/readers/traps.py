"""Traps, their usage and the outline of a region, from plain tables and from secr's text files."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.grid import Grid, check_line_lengths
from ptecol.data.readers.parsing import is_number, to_dates, to_number
from ptecol.data.readers.source import FileOptions, Source, read_metadata
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.surveys.spatial_captures import MAX_TRAP_OCCASIONS

TRAP_KEYS = (
    *("trap", "trapid", "detector", "detectorid", "station", "stationid", "camera", "cameraid"),
    *("locid", "location", "site"),
)
DEGREES = [("longitude", "latitude"), ("long", "lat"), ("lon", "lat"), ("lng", "lat")]
# Axes are found in pairs, since R leaves columns named X that are no coordinate.
AXES = [("x", "y"), ("xcoord", "ycoord"), ("easting", "northing"), ("east", "north")]
AXES += [("utmx", "utmy"), ("utme", "utmn"), *DEGREES]
AXIS_KEYS = [key for pair in AXES for key in pair]
USAGE = re.compile(r"(?:usage|effort|u|x|v|o|occ|occasion|day|night|week|visit)?(\d{1,9})")
# What follows a slash in secr's file of detectors.
COVARIATES = re.compile(r"(?m)^([^#\n]*?\d)(?:[ \t,]+/|/(?!\d)).*$")
FIRST_LINE = re.compile(r"(?m)^[ \t]*[^#\s].*$")
COORDINATE_ADVICE = "Write the coordinate as a plain number, such as -250.5."
END_COMMENT = re.compile(r"(?m)(?<=\S)[ \t]+#[ \t].*$")


def prepare_secr(source: Source) -> None:
    """Strip the comments that end lines parted by spaces. In a CSV file, # may be in a label."""
    if source.is_workbook:
        return
    check_line_lengths(source)
    if "escaped" in read_metadata(source):
        # Our own files have no header, whatever their labels look like.
        source.options = replace(source.options, header_line=0)
    if "#" not in source.text:
        return
    first = FIRST_LINE.search(source.text)
    if first and not re.search(r'[,;|\t"]', re.split("[#/]", first[0])[0]):
        source.text = END_COMMENT.sub("", source.text)


def with_column_names(table: Table, names: list[str]) -> Table:
    """Give these names to the first columns of a table that has no header."""
    if table.header_line is not None:
        return table
    if len(table.columns) < len(names):
        raise table.source.error(f"Each row needs {', '.join(names)}.", table.lines[0])
    first = [replace(column, name=name) for column, name in zip(table.columns, names, strict=False)]
    return replace(table, columns=[*first, *table.columns[len(names) :]])


def read_trap_table(source: Source, known: list[str | None]) -> Table:
    """Read a table of traps. secr's columns are named trap, x, y, and 4, 5, … for usage."""
    prepare_secr(source)
    if covariates := read_metadata(source).get("covariates", []):
        source.text = source.text.replace(" / ", " ")
    elif is_secr_traps(source):
        source.text, count = COVARIATES.subn(r"\1", source.text)
        if count:
            source.note("Left out the covariates after each slash.")
    table = read_table(source, [*TRAP_KEYS, *AXIS_KEYS, *known], partial(_has_coordinates, first=1))
    source.layout = "a row for each trap" if table.header_line else "secr detectors"
    usage = [str(place) for place in range(4, len(table.columns) - len(covariates) + 1)]
    return with_column_names(table, ["trap", "x", "y", *usage, *covariates])


def traps_and_usage(
    table: Table, trap: str | None, x: str | None, y: str | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The traps, and any usage in their table, with a column for each date or number."""
    axes = _coordinates(table, x, y)
    label = _label(table, trap, axes)
    rest, usage = table.others(label, *axes), None
    if table.header_line is None:
        # secr writes usage in one string or in a column for each occasion.
        columns = [each for each in rest if each.name.isdigit()]
        usage = (
            _usage_from_digits(columns[0]) if len(columns) == 1 else _usage(table, columns, first=4)
        )
        rest = [each for each in rest if not each.name.isdigit()]
    elif digits := table.matching(["usage"]):
        usage = _usage_from_digits(digits[0])
        rest = [each for each in rest if each is not digits[0]]
    elif occasions := _header_occasions(table, rest):
        usage = _usage(table, list(occasions))
        rest = [each for each in rest if each not in occasions]
        table.source.note(f"Took {quote_list(each.name for each in occasions)} as usage.")
    covariates = covariate_table(each for each in rest if each.name not in ("trap", "x", "y"))
    if usage is None and (unused := [each.name for each in rest if _may_be_usage(each)]):
        table.source.note(
            f"No usage was read from {quote_list(unused)}. It needs a column for each occasion, "
            "such as u1, u2, …, or usage=."
        )
    x_values, y_values = (each.complete().numbers(COORDINATE_ADVICE) for each in axes)
    traps = pd.DataFrame({"trap": label.identifiers(), "x": x_values, "y": y_values, **covariates})
    return traps, usage


def read_usage(source: Source, trap: str | None) -> pd.DataFrame | None:
    """Read a file of usage, with a row for each trap and a column for each occasion."""
    table = read_table(source, [*TRAP_KEYS, trap])
    source.layout = "usage, a column for each occasion"
    label = table.find_if_present(trap, TRAP_KEYS) or table.row_names or table.columns[0]
    columns = [each for each in table.columns if each is not label]
    occasions = _header_occasions(table, columns)
    if odd := [each.name for each in columns if each not in occasions]:
        raise table.error(f"Column {odd[0]!r} is no occasion. Head each by its number or date.")
    if (usage := _usage(table, columns)) is None:
        raise table.error("There must be a column for each occasion.")
    return usage.set_axis(label.identifiers())


def read_outline(path: PathLike) -> pd.DataFrame:
    """The `x` and `y` of a mask's cells or a polygon's corners, and the `piece` of each."""
    source, pieces = Source(path, FileOptions()), ("piece", "part", "polygon", "ring", "id")
    table = with_column_names(read_table(source, AXIS_KEYS, _has_coordinates), ["x", "y"])
    axes, piece = _coordinates(table, None, None), table.find(None, pieces)
    frame = pd.DataFrame(
        {axis: x.complete().numbers(COORDINATE_ADVICE) for axis, x in zip("xy", axes, strict=True)}
    )
    if unused := [each.name for each in table.others(*axes, piece)]:
        source.note(f"Left out {unused}: every row is taken to be part of the region.")
    source.warn(stacklevel=3)
    return frame if piece is None else frame.assign(piece=piece.identifiers())


def is_secr_traps(source: Source) -> bool:
    """Whether the first line that is no comment is a label and two numbers."""
    cells = first_fields(source)
    return len(cells) >= 3 and all(map(is_number, cells[1:3]))


def first_fields(source: Source) -> list[str]:
    """The first few fields on the first line that is no comment."""
    first = None if source.is_workbook else FIRST_LINE.search(source.text)
    return re.split(r"[\s,/]+", first[0].strip(), maxsplit=10) if first else []


def _has_coordinates(grid: Grid, row: int, first: int = 0) -> bool:
    cells = grid.row(row)[first : first + 2]
    return len(cells) == 2 and all(map(is_number, cells))


def _coordinates(table: Table, x: str | None, y: str | None) -> list[Column]:
    pair = next((pair for pair in AXES if len(table.matching(pair)) == 2), AXES[0])
    named_axes = zip((x, y), pair, "xy", strict=True)
    axes = [table.require(name, (usual,), axis) for name, usual, axis in named_axes]
    if (axes[0].key, axes[1].key) in DEGREES:
        table.source.note("Longitude and latitude were taken as they are, as plane coordinates.")
    return axes


def _label(table: Table, name: str | None, axes: list[Column]) -> Column:
    found = table.find_if_present(name, (*TRAP_KEYS, "id", "name")) or table.row_names
    if found is None or found in axes:
        raise table.error("No column gives the trap. Name it with trap_column=.")
    return found


def _may_be_usage(column: Column) -> bool:
    return bool(
        re.search(r"\d|effort|night|day|date|setup|retriev|start|end|activ|oper", column.key)
    )


def _header_occasions(table: Table, columns: list[Column]) -> dict[Column, int | np.datetime64]:
    """The columns that are headed by the date or the number of an occasion, each with that."""
    dates = to_dates([column.name.removeprefix("X") for column in columns])
    occasions: dict[Column, int | np.datetime64] = {}
    for column, date in zip(columns, dates[table.source.options.date_order or "dmy"], strict=True):
        if not np.isnat(date):
            occasions[column] = date
        elif (number := to_number(column.name)).is_integer():
            occasions[column] = int(number)
        elif found := USAGE.fullmatch(column.key):
            occasions[column] = int(found[1])
    return occasions


def _usage(table: Table, columns: list[Column], first: int = 1) -> pd.DataFrame | None:
    if not columns:
        return None
    source, headers = table.source, [*map(_header_occasions(table, columns).get, columns)]
    if all(isinstance(each, np.datetime64) for each in headers):
        names = [each.name.removeprefix("X") for each in columns]
        labels = pd.Index(Column.of(source, "header", names, np.ones(len(names), int)).dates())
        is_sound = labels.is_unique
    else:
        labels = pd.Index([each - first + 1 if isinstance(each, int) else 0 for each in headers])
        is_sound = set(labels) == set(range(1, len(columns) + 1))
    if not is_sound:
        raise source.error(
            "The columns of usage must be numbered 1, 2, … without a gap, or all be dates, with "
            f"each occasion once. They are {quote_list(each.name for each in columns)}.",
            table.header_line,
        )
    values = np.column_stack([each.numbers() for each in columns])
    for column, efforts in zip(columns, values.T, strict=True):
        column.refuse(efforts < 0, "but usage must be 0 or more. Correct it.")
    if np.isnan(values).any():
        source.note("A missing usage was taken to mean that the trap was not set.")
    return pd.DataFrame(np.nan_to_num(values), columns=labels).sort_index(axis=1)


def _usage_from_digits(column: Column) -> pd.DataFrame:
    """Read usage that is written as one digit for each occasion, as in 0111."""
    texts = column.complete().cells()
    is_digits = column.map(lambda text: text.isascii() and text.isdecimal())
    if column.map(is_number).all():
        column.refuse(~is_digits, "but usage needs a digit for each occasion.")
    longest = max(map(len, texts))
    column.refuse(
        ~is_digits | (column.map(len, int) != longest),
        f"but usage needs {longest} digits here. A spreadsheet may have dropped its leading zeros.",
    )
    column.source.check_limit(len(texts) * longest, MAX_TRAP_OCCASIONS, "values of usage")
    digits = np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, longest) - ord("0")
    return pd.DataFrame(digits, columns=range(1, longest + 1))
