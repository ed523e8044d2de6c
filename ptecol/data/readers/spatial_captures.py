"""Read captures at traps: secr's text files, and plain tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.files import PathLike
from ptecol.core.text import quote_list
from ptecol.data.readers.column import Column, key_of
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.histories import ID_KEYS, find_losses
from ptecol.data.readers.parsing import is_number
from ptecol.data.readers.source import FileOptions, Source, open_sources, read_metadata
from ptecol.data.readers.table import Table, read_table
from ptecol.data.readers.time_columns import DATE_KEYS, in_its_year
from ptecol.data.readers.traps import (
    TRAP_KEYS,
    first_fields,
    prepare_secr,
    read_trap_table,
    read_usage,
    traps_and_usage,
    with_column_names,
)
from ptecol.data.surveys import SpatialCaptures
from ptecol.data.surveys.spatial_captures import (
    by_trap,
    checked_captures,
    checked_traps,
    checked_usage,
    without_repeats,
)
from ptecol.data.surveys.validation import TableError

OCCASION_KEYS = ("occasion", "occ", "so", "day", "night", "visit", *DATE_KEYS, "session")
SECR = ["session", "individual", "occasion", "trap"]
KNOWN_KEYS = (*ID_KEYS, *OCCASION_KEYS, *TRAP_KEYS, "species")


def read_spatial_captures(
    captures: PathLike,
    traps: PathLike,
    *,
    occasions: int | None = None,
    detector: str = "proximity",
    usage: ArrayLike | pd.DataFrame | PathLike | None = None,
    binary_usage: bool | None = None,
    species_column: str | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    trap_column: str | None = None,
    lost_column: str | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    select: Mapping[str, object] | None = None,
    **keywords: object,
) -> SpatialCaptures:
    """Read a table with a row for each capture, and one with a row for each trap.

    It refuses and warns as `read_histories` does, with one warning for each file.

    Parameters
    ----------
    captures, traps : str or path
        Text files or .xlsx workbooks. Without headers they are secr's: ``Session ID Occasion
        Detector``, and ``Detector X Y [usage] [/ covariates]``.
    occasions : int, optional
        By default as many as usage has, or else up to the last capture. Dates count days.
    detector : {"proximity", "multi"}
        Whether an animal can go on to other traps on the same occasion, or is held.
    usage : array, table, str or path, optional
        By trap and occasion, if the traps' file lacks it. A file's columns are numbers or dates.
    binary_usage : bool, optional
        As secr's ``binary.usage``: whether usage is a string with 0 or 1 for each occasion, or
        else a number for each. It is needed only where the files allow both.
    species_column, id_column, time_column, trap_column, lost_column : str, optional
        Those of the captures, where they do not have the usual names.
    x_column, y_column : str, optional
        Likewise for the traps.
    select : dict, optional
        Keep the captures with these values, as in ``{"session": "2021"}``.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how all the files are written, and ``sheet`` may list a sheet for each.

    Returns
    -------
    SpatialCaptures
        With occasions numbered from 1.

    Examples
    --------
    >>> traps = pd.DataFrame({"trap": ["T1", "T2"], "x": [0, 250], "y": [0, 0]})
    >>> traps.to_csv("traps.csv", index=False)
    >>> captures = pd.DataFrame({"id": "A", "occasion": [1, 3], "trap": ["T1", "T2"]})
    >>> captures.to_csv("captures.csv", index=False)
    >>> print(ptecol.read_spatial_captures("captures.csv", "traps.csv", detector="multi"))
    1 animal, 2 captures, 2 multi-catch traps, 3 occasions
    """
    options = FileOptions.pop_from(keywords)
    if keywords:
        raise TypeError(f"read_spatial_captures has no keyword {next(iter(keywords))!r}.")
    names = [species_column, id_column, time_column, trap_column, lost_column]
    sources = open_sources({"captures": captures, "traps": traps, "usage": usage}, options)
    source, trap_names = sources["captures"], [trap_column, x_column, y_column]
    if read_metadata(source).get("sessions") == ["species"]:
        names[0] = species_column or "session"
    table = _read_capture_table(source, names).select(select)
    trap_table = read_trap_table(sources["traps"], trap_names)
    time = _time_column(table, time_column)
    if isinstance(occasions, int):
        least = occasions
    else:
        least = 1 if (times := time.times()).dtype.kind == "M" else int(abs(times).max())
    trap_frame, own_usage = traps_and_usage(
        trap_table, trap_names, binary_usage, least, has_usage=usage is not None
    )
    if "usage" in sources:
        usage = read_usage(sources["usage"], trap_column)
    usage = own_usage if usage is None else usage
    usage = by_trap(usage) if isinstance(usage, pd.DataFrame) else usage
    caught, table, last = _captures(table, time, trap_frame, usage, names, [*(select or {})])
    if occasions is None and usage is None and (first := caught["occasion"].min()) > 1:
        if first > last / 2 + 1:
            raise source.error(
                f"The first capture is on occasion {first:g} of {last}. Number the occasions from "
                "1, or if the traps were set for so long, give occasions=."
            )
        source.note(f"Every trap was taken to be set on each occasion from 1 to {last}.")
    if occasions is None:
        occasions = shape[1] if len(shape := np.asarray(usage).shape) == 2 else last
    try:
        effort = checked_usage(usage, checked := checked_traps(trap_frame), occasions)
        caught, note = without_repeats(checked_captures(caught, checked, effort), detector)
    except TableError as error:
        if error.argument == "usage":
            raise sources.get("usage", sources["traps"]).error(str(error)) from None
        raise (table if error.argument == "captures" else trap_table).locate(error) from None
    if note:
        source.note(note)
    for each in sources.values():
        each.warn(stacklevel=3)
    return SpatialCaptures(caught, checked, occasions=occasions, detector=detector, usage=effort)


def _read_capture_table(source: Source, known: list[str | None]) -> Table:
    prepare_secr(source)
    table = read_table(source, [*KNOWN_KEYS, *known], _is_capture)
    source.layout = "a row for each capture" if table.header_line else "secr captures"
    return with_column_names(table, SECR)


def is_secr_captures(source: Source) -> bool:
    """Whether the file starts with a session, an animal, an occasion and a trap, but no header."""
    cells = first_fields(source)
    return len(cells) in (4, 5) and is_number(cells[2]) and not all(map(is_number, cells))


def _is_capture(grid: Grid, row: int) -> bool:
    cells = grid.row(row)
    return len(cells) >= 4 and is_number(cells[2]) and key_of(cells[1]) not in KNOWN_KEYS


def _time_column(table: Table, name: str | None) -> Column:
    """A date outranks the day that is a part of it."""
    time = table.require(name, OCCASION_KEYS, "time")
    if name is None and time.key == "day" and table.matching(["month"]):
        time = table.find(None, DATE_KEYS) or time
    return table.whole_date(time)


def _captures(
    table: Table,
    time: Column,
    traps: pd.DataFrame,
    usage: ArrayLike | pd.DataFrame | None,
    names: list[str | None],
    selected: list[str],
) -> tuple[pd.DataFrame, Table, int]:
    """The captures, the rows of the table that they are from, and the last occasion named."""
    species = table.find(names[0], ("species", "taxon"))
    animal = table.require(names[1], ID_KEYS, "id")
    trap = table.find_if_present(names[3], TRAP_KEYS) or table.require(None, (), "trap")
    lost, session = find_losses(table, names[4]), table.find(None, ("session",))
    if session and session not in (time, species) and len(set(session.cells())) > 1:
        raise table.source.error(
            f"There are several sessions: {quote_list(pd.unique(session.cells()))}. Keep one with "
            "select={'session': …}, or if they are species, give species_column='session'."
        )
    time = in_its_year(table, time, [animal, *filter(None, [species])])
    occasion = _occasions(time, usage)
    frame = pd.DataFrame({"individual": animal.identifiers(), "occasion": abs(occasion)})
    frame["lost"] = (occasion < 0) | (lost is not None and lost.flags())
    if species is not None:
        frame["species"] = species.identifiers()
    used = [species, animal, time, trap, lost, session, *map(table.column, selected)]
    # secr marks a session without captures by one row for this animal.
    is_real = (frame["individual"] != "NONE").to_numpy()
    if not is_real.any():
        raise table.source.error("Nothing was caught, so there is nothing to fit.", table.lines[0])
    if len(shape := np.asarray(usage).shape) == 2:
        last = shape[1]
        time.refuse(
            is_real & (abs(occasion) > last),
            f"but the traps' usage ends with occasion {last}. Correct it, or extend the usage.",
        )
    frame = frame[is_real].assign(trap=trap.take(is_real).identifiers())
    if (found := _traps_by_coordinates(table.take(is_real), traps, frame["trap"])) is not None:
        frame["trap"], used = found, [*used, table.columns[4]]
    unused = (column.name for column in table.others(*used))
    table.source.leave_out(unused, advice="select= keeps some of the animals.")
    return frame, table.take(is_real), max(int(abs(occasion).max()), 1)


def _occasions(time: Column, usage: ArrayLike | pd.DataFrame | None) -> np.ndarray:
    """Numbers as they are, and dates as days: those of usage, or else from the first capture."""
    values = time.times()
    if values.dtype.kind != "M":
        return values
    days = values.astype("datetime64[D]")
    if isinstance(usage, pd.DataFrame) and isinstance(usage.columns, pd.DatetimeIndex):
        found = usage.columns.normalize().get_indexer(pd.DatetimeIndex(days))
        time.refuse(found < 0, "which is not among the dates of usage. Correct one of them.")
        return found + 1.0
    if usage is not None:
        raise time.source.error("The captures have dates, so the columns of usage need them too.")
    time.source.note(
        f"Every trap was taken to be set on each day from {days.min()} to {days.max()}. "
        "If not, give usage=."
    )
    return (days - days.min()).astype(float) + 1


def _traps_by_coordinates(
    table: Table, traps: pd.DataFrame, labels: pd.Series
) -> np.ndarray | None:
    """The traps of secr's other layout, ``Session ID Occasion X Y``, if this is it."""
    pair = table.columns[3:5]
    is_pair = len(pair) == 2 and all(column.map(is_number).all() for column in pair)
    if table.header_line is not None or not is_pair:
        return None
    known = traps.drop_duplicates(["x", "y"], keep=False).set_index(["x", "y"])["trap"]
    found = known.reindex(pd.MultiIndex.from_arrays([each.numbers() for each in pair]))
    if found.isna().any():
        return None
    if labels.isin(traps["trap"]).all():
        raise table.source.error("Column 4 could be a trap or its x. Give the file a header.")
    return found.to_numpy()
