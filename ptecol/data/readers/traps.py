"""Traps and the outline of a region, from plain tables and from secr's text files."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import quote_all, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.grid import Grid, check_line_lengths
from ptecol.data.readers.parsing import is_number
from ptecol.data.readers.source import FileOptions, Source, read_metadata
from ptecol.data.readers.table import SLASH, Table, covariate_table, read_table
from ptecol.data.readers.usage import (
    deployment_columns,
    headed_by_occasion,
    secr_usage,
    usage_by_deployment,
    usage_by_header,
)

TRAP_KEYS = (
    *("trap", "trapid", "detector", "detectorid", "station", "stationid", "camera", "cameraid"),
    *("locid", "location", "site"),
)
DEGREES = [("longitude", "latitude"), ("long", "lat"), ("lon", "lat"), ("lng", "lat")]
# Axes are found in pairs, since R leaves columns named X that are no coordinate.
AXES = [("x", "y"), ("xcoord", "ycoord"), ("easting", "northing"), ("east", "north")]
AXES += [("utmx", "utmy"), ("utme", "utmn"), *DEGREES]
AXIS_KEYS = [key for pair in AXES for key in pair]
# In secr's file of detectors: a label and numbers, a slash that is in no date, and covariates.
COVARIATES = re.compile(r"(?m)^( *[^#\s,]+([ \t,])[-+.\deE \t,]*?\d)[ \t,]*+/(?!\d+/)(.*)$")
COVARIATE_NAMES = re.compile(r"(?m)^#[^/\n]*/(.*)\n[^#]")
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
    if is_secr_traps(source):
        source.text = COVARIATES.sub(_with_slash_apart, source.text)
    table = read_table(source, [*TRAP_KEYS, *AXIS_KEYS, *known], partial(_has_coordinates, first=1))
    source.layout = "a row for each trap" if table.header_line else "secr detectors"
    slash = next((k for k, x in enumerate(table.columns) if set(x.texts) == {SLASH}), None)
    if slash is None or slash < 3 or table.header_line is not None:
        return with_column_names(table, ["trap", "x", "y"])
    usage = [column.name for column in table.columns[3:slash]]
    covariates = _covariate_names(source, len(table.columns) - slash - 1)
    return with_column_names(table, ["trap", "x", "y", *usage, SLASH, *covariates])


def _with_slash_apart(line: re.Match[str]) -> str:
    """secr lets the slash touch its neighbours, and commas or spaces part what follows it."""
    before, separator, after = line.groups()
    if separator not in after.strip(" \t,") or separator == " ":
        after = separator.join(re.findall(r'"[^"]*"|[^\s,]+', after))
    return separator.join([before, SLASH, after.strip(" " + separator)])


def _covariate_names(source: Source, size: int) -> list[str]:
    """Those in the comment above the rows, or else V1, V2, … as in secr."""
    comment = None if source.is_workbook else COVARIATE_NAMES.search(source.text, 0, 10_000)
    commented = re.findall(r"[^\s,]+", comment[1]) if comment else []
    for names in (read_metadata(source).get("covariates", []), commented):
        if len(set(names)) == len(names) == size:
            return names
    return [f"V{number}" for number in range(1, size + 1)]


def traps_and_usage(
    table: Table, names: list[str | None], binary: bool | None, last: int, *, has_usage: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The traps, and any usage in their table, with a column for each date or number.

    `names` are the user's for the columns of the trap, x and y. `binary` and `last` are for
    `secr_usage`. If the survey `has_usage` from elsewhere, that in the table is left out.
    """
    axes = _coordinates(table, *names[1:])
    label = _label(table, names[0], axes)
    if binary is None and (stated := read_metadata(table.source).get("usage")):
        binary = stated == ["binary"]
    columns, read = _usage_columns(table, [label, *axes], binary, last)
    if has_usage:
        table.source.leave_out((each.name for each in columns), "as usage= replaces them")
    usage = read() if columns and not has_usage else None
    rest = [each for each in table.others(label, *axes, *columns) if each.name != SLASH]
    if not (columns or has_usage) and (unused := [x.name for x in rest if _may_be_usage(x)]):
        table.source.note(
            f"No usage was read from {quote_all(unused)}. It needs a column for each occasion, "
            "such as u1, u2, …, the dates of setup and retrieval, or usage=."
        )
    clashing = [each for each in rest if each.name in ("trap", "x", "y")]
    table.source.leave_out((each.name for each in clashing), "as others serve in their place")
    covariates = covariate_table(each for each in rest if each not in clashing)
    x_values, y_values = (each.complete().numbers(COORDINATE_ADVICE) for each in axes)
    traps = pd.DataFrame({"trap": label.identifiers(), "x": x_values, "y": y_values, **covariates})
    if usage is not None and isinstance(usage.columns, pd.DatetimeIndex):
        return _join_deployments(table.source, traps, usage)
    return traps, usage


def _usage_columns(
    table: Table, used: list[Column], binary: bool | None, last: int
) -> tuple[list[Column], Callable[[], pd.DataFrame]]:
    """The columns that hold the usage, if any, and how to read it."""
    before = takewhile(lambda column: column.name != SLASH, table.columns)
    fields = [each for each in before if each not in used]
    if table.header_line is None:
        fields = [each for each in fields if any(map(bool, each.texts))]
    elif named := table.matching(["usage"]):
        fields = named
    elif headed := headed_by_occasion(fields):
        table.source.note(f"Took {quote_list(each.name for each in headed)} as usage.")
        return headed, partial(usage_by_header, table, headed)
    elif dated := deployment_columns(table):
        return dated, partial(usage_by_deployment, dated)
    elif all(column.name != SLASH for column in table.columns):
        fields = []
    elif fields:
        table.source.note(f"Took {quote_list(x.name for x in fields)}, before the slash, as usage.")
    return fields, partial(secr_usage, fields, binary, last)


def _join_deployments(
    source: Source, traps: pd.DataFrame, usage: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A station may have a row for each camera or deployment. It was set while any of them was."""
    station = traps.groupby(["trap", "x", "y"], sort=False).ngroup()
    if station.is_unique or station.nunique() > traps["trap"].nunique():
        return traps, usage
    source.note("A trap with several rows was taken to be set on the days of any of them.")
    differs = (traps.groupby(station).nunique() > 1).any()
    source.leave_out(traps.columns[differs], "as they vary within traps")
    joined = traps.loc[:, ~differs].groupby(station).first()
    return joined.reset_index(drop=True), usage.groupby(station).max().reset_index(drop=True)


def read_usage(source: Source, trap: str | None) -> pd.DataFrame:
    """Read a file of usage, with a row for each trap and a column for each occasion."""
    table = read_table(source, [*TRAP_KEYS, trap])
    source.layout = "usage, a column for each occasion"
    label = table.find_if_present(trap, TRAP_KEYS) or table.row_names or table.columns[0]
    if not (columns := [each for each in table.columns if each is not label]):
        raise table.error("There must be a column for each occasion.")
    occasions = set(headed_by_occasion(columns))
    if odd := [each.name for each in columns if each not in occasions]:
        raise table.error(f"Column {odd[0]!r} is no occasion. Head each by its number or date.")
    return usage_by_header(table, columns).set_axis(label.identifiers())


def read_outline(path: PathLike, *, in_pieces: bool = False) -> pd.DataFrame:
    """The `x` and `y` of a mask's cells; or of a polygon's corners, with the `piece` of each."""
    source = Source(path, FileOptions())
    pieces = ("piece", "part", "polygon", "ring", "id") if in_pieces else ()
    table = with_column_names(read_table(source, AXIS_KEYS, _has_coordinates), ["x", "y"])
    axes, piece = _coordinates(table, None, None), table.find(None, pieces)
    frame = pd.DataFrame(
        {axis: x.complete().numbers(COORDINATE_ADVICE) for axis, x in zip("xy", axes, strict=True)}
    )
    unused = (each.name for each in table.others(*axes, piece))
    source.leave_out(unused, "so every row is part of the region")
    source.warn(stacklevel=3)
    return frame if piece is None else frame.assign(piece=piece.identifiers())


def is_secr_traps(source: Source) -> bool:
    """Whether the first line that is no comment is a label and two numbers."""
    cells = first_fields(source)
    return len(cells) >= 3 and all(map(is_number, cells[1:3]))


def first_fields(source: Source) -> list[str]:
    """The first few fields on the first line that is no comment."""
    first = None if source.is_workbook else FIRST_LINE.search(source.text)
    return re.split(r"[\s,/]+", first[0].strip(), maxsplit=10)[:10] if first else []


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
    if found is None and table.columns[1:3] == axes:  # As in secr's files.
        found = table.columns[0]
    if found is None or found in axes:
        raise table.error("No column gives the trap. Name it with trap_column=.")
    return found


def _may_be_usage(column: Column) -> bool:
    return bool(
        re.search(r"\d|effort|night|day|date|setup|retriev|start|end|activ|oper", column.key)
    )
