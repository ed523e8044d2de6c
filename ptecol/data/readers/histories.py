"""Read capture histories: MARK files, a `ch` column, a column per occasion, a row per capture."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ptecol.core.files import PathLike
from ptecol.core.text import quote, quote_list
from ptecol.data.readers.column import Column, is_flag, key_of
from ptecol.data.readers.grid import Grid
from ptecol.data.readers.m_array import M_ARRAY_KEYS, is_m_array, read_m_array
from ptecol.data.readers.mark import capture_matrix, frequencies, is_mark, read_mark
from ptecol.data.readers.mark_recoveries import check_not_live_dead
from ptecol.data.readers.occasions import (
    Occasions,
    long_occasions,
    states_occasions,
    wide_occasions,
)
from ptecol.data.readers.parsing import is_missing
from ptecol.data.readers.source import FileOptions, Source, as_list
from ptecol.data.readers.table import Table, covariate_table, read_table
from ptecol.data.readers.time_columns import PERIOD_KEYS, TIME_KEYS, time_and_period
from ptecol.data.readers.varying import by_occasion, gather_numbered, is_measurement
from ptecol.data.surveys import Histories

HISTORY_KEYS = ("ch", "history", "capturehistory", "encounterhistory")
FREQ_KEYS = ("freq", "frequency")
# Beside a row for each capture, a frequency may well be that of a radio tag.
LONG_FREQ_KEYS = ("nanimals",)
ID_KEYS = (
    *("individual", "individualid", "animal", "animalid", "id", "ind", "indiv"),
    *("ring", "ringnumber", "band", "bandnumber", "tag", "tagid", "bird", "name"),
)
CAPTURE_KEYS = ("captured", "caught", "detected", "seen", "capture", "detection", "count")
LOST_KEYS = ("lost", "dead", "died", "removed")
KNOWN_KEYS = (*HISTORY_KEYS, *FREQ_KEYS, *ID_KEYS, *CAPTURE_KEYS, *TIME_KEYS, *PERIOD_KEYS)
CAPTURE_CODES = "Write 1 for caught, 0 for not caught and NA for not sampled."


def read_histories(
    path: PathLike,
    groups: Sequence[str] | None = None,
    *,
    covariates: Sequence[str] | None = None,
    history_column: str | None = None,
    freq_column: str | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    period_column: str | None = None,
    capture_column: str | None = None,
    method_column: str | None = None,
    lost_column: str | None = None,
    occasion_columns: Sequence[str] | None = None,
    select: Mapping[str, object] | None = None,
    **keywords: object,
) -> Histories:
    """Read capture histories from a MARK file, a `ch`, wide or long table, or an m-array.

    Parameters
    ----------
    path : str or path
        A text file or an .xlsx workbook. Its content decides the layout.
    groups : sequence of str, optional
        Names for the frequency columns of a MARK file, which become the covariate ``group``.
        In a table: the levels of its column ``group``, or else a frequency column per group.
    covariates : sequence of str, optional
        Names for the covariate columns of a MARK file. In a table, the columns to keep; by
        default all that are left over. Numbers that change within an animal's rows, and columns
        such as mass1, mass2, …, one for each occasion, become `varying_covariates`.
    history_column, freq_column, id_column : str, optional
        The columns of histories as text, of frequencies (negative if lost on capture) and of
        animals' labels, where they do not have the usual names.
    time_column, period_column, capture_column : str, optional
        In a long table: the occasion or date, the primary period of a robust design, and
        whether the animal was caught (by default every row is a capture).
    method_column : str, optional
        In a long table, the method of each sighting. Every method gets its own captures.
    lost_column : str, optional
        The column that holds 1 for an animal not released after that capture, or after its last.
    occasion_columns : sequence of str, optional
        In a wide table, the occasions. By default those headed by a number, year or date.
    select : dict, optional
        Keep the rows of a table with these values, as in ``{"species": "robin"}``.
    **keywords
        ``encoding``, ``separator``, ``decimal``, ``date_order``, ``sheet`` and ``header_line``
        say how the file is written. The rest, such as ``times``, go to `Histories`.

    Returns
    -------
    Histories
        With a row for each history, or in a long table for each animal.

    Raises
    ------
    DataError
        If the file is unreadable, ambiguous or impossible.

    Warns
    -----
    DataWarning
        Once, with everything that was inferred or left out.

    Examples
    --------
    >>> table = pd.DataFrame({"ch": ["1101", "0110"], "freq": [3, 2], "sex": ["f", "m"]})
    >>> table.to_csv("birds.csv", index=False)
    >>> print(ptecol.read_histories("birds.csv"))
    5 animals, 4 occasions, by sex
    """
    source = Source(path, FileOptions.pop_from(keywords))
    group_names = _names(source, groups, "groups") or None
    covariate_names = _names(source, covariates, "covariates")
    if group_names and "group" in (covariate_names or []):
        raise source.error("groups= makes the covariate 'group'. Take it out of covariates=.")
    long_columns = (time_column, period_column, capture_column, method_column)
    columns = (history_column, freq_column, id_column, *long_columns, lost_column)
    if is_mark(source):
        if select or occasion_columns or any(columns):
            raise source.error(
                "This is a MARK file, which has no named columns. Leave out select= and the "
                "keywords for columns, and use groups= and covariates=."
            )
        found, lines = read_mark(source, group_names, covariate_names)
        check_not_live_dead(source, found, keywords)
    else:
        known = (*KNOWN_KEYS, *M_ARRAY_KEYS, *columns, *as_list(occasion_columns))
        table = read_table(source, known, is_history_row).select(select)
        names = HistoryColumns(group_names, covariate_names, *columns, occasion_columns)
        found, lines = _read_history_table(table, names, keywords)
    gather_numbered(source, found, keywords)
    return source.build(Histories, found, keywords, lines)


def _names(source: Source, given: object, keyword: str) -> list[str] | None:
    if given is None:
        return None
    names = [str(name) for name in as_list(given)]
    if len(set(names)) < len(names) or isinstance(given, int | Mapping):
        raise source.error(f"{keyword}= must list names, all different, but is {given!r}.")
    return names


@dataclass(frozen=True)
class HistoryColumns:
    """The columns that the user named: see `read_histories`."""

    groups: list[str] | None
    covariates: list[str] | None
    history: str | None
    freq: str | None
    id: str | None
    time: str | None
    period: str | None
    capture: str | None
    method: str | None
    lost: str | None
    occasions: Sequence[str] | None


def is_history_row(grid: Grid, row: int) -> bool:
    """Whether a first row is one history, as text or as a cell for each occasion."""
    cells = grid.row(row)
    if len(cells) == 1:
        return bool(re.fullmatch(r"[01.]{2,}", cells[0]))
    return all(cell in ("0", "1") or is_missing(cell) for cell in cells)


def _read_history_table(
    table: Table, names: HistoryColumns, given: dict[str, object]
) -> tuple[dict[str, object], np.ndarray]:
    """The arguments of `Histories`, and the line of each history."""
    ids = table.find(names.id, ID_KEYS)
    history = table.find(names.history, HISTORY_KEYS)
    if table.header_line is None and len(table.columns) == 1:
        history = table.columns[0]
    if history is not None:
        table.source.layout = "a column of histories"
        captures = capture_matrix(history, trusted=states_occasions(given, len(history.cells()[0])))
        arguments, lines = _row_per_history(table, names, ids, captures, [history])
        check_not_live_dead(table.source, arguments, given)
        return arguments, lines
    headers = [] if names.occasions else [column.name for column in table.columns]
    if any(re.fullmatch(r"0[01.]{2,}|[01.]{5,}", name) for name in headers):
        raise table.error(
            "This is a history, not a header. Add a header such as 'ch,freq', or end each record "
            "of a MARK file with a semicolon."
        )
    # Where animals recur beside a time, headers such as wing1 and wing2 are measurements.
    recurs = ids is not None and len(np.unique(ids.codes)) < len(ids.codes)
    long = names.occasions is None and (
        names.time or names.method or (recurs and table.matching(TIME_KEYS))
    )
    columns, schedule = (
        ([], {}) if long else wide_occasions(table, names.occasions, given, measurements=True)
    )
    if columns and ids is None and is_m_array(table, columns):
        return read_m_array(table, columns, schedule, given)
    if columns:
        table.source.layout = "wide, a column for each occasion"
        arguments, lines = _row_per_history(table, names, ids, _wide(table, columns), columns)
        return arguments | schedule, lines
    time, period = time_and_period(table, names.time, names.period, [ids] if ids else [])
    if time is None or ids is None:
        raise table.error(
            "No capture histories were found. A table needs a column 'ch' (history_column=), "
            "or a column for each occasion (occasion_columns=), or an animal and an occasion "
            "or date on each row (id_column=, time_column=)."
        )
    table.source.layout = "long, a row for each capture"
    return _row_per_capture(table, names, ids, time, period, given)


def _wide(table: Table, columns: list[Column]) -> np.ndarray:
    if table.header_line is None and table.source.options.header_line is None:
        table.source.note("There is no header: each row is an animal, each column an occasion.")
    captures = np.empty((len(table.lines), len(columns)), dtype=np.float32)
    for occasion, column in enumerate(columns):
        values = column.numbers(f"Multistate histories are not supported. {CAPTURE_CODES}")
        column.refuse(
            (values != 0) & (values != 1) & ~np.isnan(values),
            f"but multistate histories and counts are not supported. {CAPTURE_CODES}",
        )
        captures[:, occasion] = values
    has_zeros = (captures == 0).any()
    for column in columns:
        blank = ~column.map(bool)
        if blank.any() and not has_zeros:
            column.refuse(blank, f"and the table has no zeros. {CAPTURE_CODES}")
        if blank.any():
            table.source.note("Empty cells were read as not sampled, which is not the same as 0.")
    return captures


def _row_per_history(
    table: Table,
    names: HistoryColumns,
    ids: Column | None,
    captures: np.ndarray,
    used: list[Column],
) -> tuple[dict[str, object], np.ndarray]:
    if names.method is not None:
        raise table.error(
            "method_column= needs a table with a row per sighting, which gives its animal and "
            "its occasion or date (id_column=, time_column=)."
        )
    lost = table.find(names.lost, ["lost"])
    if lost is None and (deaths := table.find(None, LOST_KEYS)):
        table.source.note(
            f"Column {quote(deaths.name)} is a covariate. If it marks animals that were not "
            "released after their last capture, name it in lost_column=."
        )
    groups = None if table.matching(["group"]) else names.groups
    freq = [table.column(name) for name in groups] if groups else []
    if not freq and (single := table.find(names.freq, FREQ_KEYS)):
        freq = [single]
    rows, arrays, group = np.arange(len(captures)), dict[str, np.ndarray](), dict[str, np.ndarray]()
    if freq:
        rows, arrays, group = frequencies(freq, groups, captures.shape[1] + len(table.columns))
    if lost is not None:
        arrays["lost"] = lost.flags()[rows] | arrays.get("lost", False)
    covariates = _covariates(_covariate_columns(table, names, ids, lost, *used, *freq), names)
    labels = ids or table.row_names
    if labels is not None and not labels.missing().all():
        arrays["ids"] = labels.cells()[rows]
        repeated = pd.Series(labels.codes).duplicated().to_numpy() & ~labels.missing()
        if repeated.any():
            table.source.note(
                f"Rows that share a label were kept as different animals: "
                f"{quote_list(pd.unique(labels.cells()[repeated]))}."
            )
    covariates = group | {name: values[rows] for name, values in covariates.items()}
    return {"captures": captures[rows], "covariates": covariates, **arrays}, table.lines[rows]


def _row_per_capture(
    table: Table,
    names: HistoryColumns,
    ids: Column,
    time: Column,
    period: Column | None,
    given: dict[str, object],
) -> tuple[dict[str, object], np.ndarray]:
    if names.groups and not table.matching(["group"]):
        raise table.error("groups= needs a column 'group' in a table with a row per capture.")
    occasions = long_occasions(table, time, period, given, by_day=True)
    animal, labels = pd.factorize(ids.complete().labels())
    method = table.find(names.method, [])
    layer, methods = np.zeros_like(animal), np.array([])
    if method is not None:
        layer, methods = pd.factorize(method.complete().labels(), sort=True)
    table.source.check_size(max(len(methods), 1) * len(labels) * occasions.size)
    outcome, lost = table.find(names.capture, CAPTURE_KEYS), find_losses(table, names.lost)
    caught = np.ones(len(animal)) if outcome is None else np.minimum(outcome.counts(), 1)
    layers = np.zeros((max(len(methods), 1), len(labels), occasions.size), dtype=np.float32)
    # Of repeated rows, a capture outranks a miss, and a miss outranks no search.
    for rows in (np.isnan(caught), caught == 0, caught == 1):
        layers[layer[rows], animal[rows], occasions.index[rows]] = caught[rows]
    cells = np.ravel_multi_index((layer, animal, occasions.index), layers.shape)
    if (repeated := pd.Index(cells).duplicated()).any():
        table.source.note(
            f"An animal counts once on an occasion{' by each method' if method else ''}, so "
            f"{repeated.sum():,} of the rows were merged with others, the first on line "
            f"{table.lines[np.argmax(repeated)]}."
        )
    captures = np.fmax.reduce(layers)
    arguments = {"captures": captures, "ids": labels, **occasions.schedule}
    if method is not None:
        arguments["captures"] = dict(zip(methods, layers, strict=True))
        _note_idle_methods(method, methods, layer, occasions)
    if lost is not None:
        last = occasions.size - 1 - (captures == 1)[:, ::-1].argmax(axis=1)
        flags = lost.flags()
        arguments["lost"] = np.bincount(animal, flags & (occasions.index == last[animal])) > 0
        lost.refuse(flags & ~arguments["lost"][animal], "but the animal was caught later. Mend it.")
    if freq := table.find(names.freq, LONG_FREQ_KEYS):
        arguments["freq"] = _one_per_animal(freq.complete(), animal).counts("Correct it.")
    elif unused := table.matching(FREQ_KEYS):
        table.source.note(
            f"Column {quote(unused[0].name)} was not read as a number of animals; freq_column= "
            "makes it one."
        )
    used = (ids, outcome, method, lost, freq, *occasions.columns)
    columns = _covariate_columns(table, names, *used)
    steady, changing = _by_animal(columns, animal, names)
    arguments["covariates"] = _covariates(steady, names)
    if changing:
        place = (animal, occasions.index, captures.shape)
        arguments["varying_covariates"] = {x.name: by_occasion(x, *place) for x in changing}
        table.source.note(
            "Read as covariates that change between captures: "
            f"{quote_list(x.name for x in changing)}."
        )
    return arguments, table.lines[np.unique(animal, return_index=True)[1]]


def _note_idle_methods(
    method: Column, methods: np.ndarray, layer: np.ndarray, occasions: Occasions
) -> None:
    """A long table cannot tell a method that saw nothing from one that was not used."""
    is_used = np.zeros((len(methods), occasions.size), dtype=bool)
    is_used[layer, occasions.index] = True
    if len(idle := methods[~is_used.all(axis=1)]):
        method.source.note(
            "Every method was taken as used on every occasion, though some occasions have no row "
            f"for {quote_list(idle)}."
        )


def _by_animal(
    columns: list[Column], animal: np.ndarray, names: HistoryColumns
) -> tuple[list[Column], list[Column]]:
    """Those with one value for each animal, and the measurements that change.

    Labels that vary within animals are left out, unless they were asked for.
    """
    steady, changing, varying = [], [], {}
    for column in columns:
        firsts, differs = _first_values(column, animal)
        if not differs.any():
            steady.append(column.take(firsts))
        elif is_measurement(column):
            values = column.numbers()
            if (values != values[firsts[animal]])[differs].any():
                changing.append(column)
            else:
                steady.append(column.take(firsts))
        elif names.covariates is not None or column.key == "group":
            steady.append(_one_per_animal(column, animal))
        else:
            column.note_typing_errors()
            row = np.argmax(differs)
            varying[column] = firsts[animal[row]], row
    if varying:
        column, rows = next(iter(varying.items()))
        left = (each.name for each in varying)
        column.source.leave_out(left, "as they vary within animals", column.contrast(*rows))
    return steady, changing


def _one_per_animal(column: Column, animal: np.ndarray) -> Column:
    firsts, differs = _first_values(column, animal)
    column.refuse(differs, "but an earlier row of this animal differs. Make them agree.")
    return column.take(firsts)


def _first_values(column: Column, animal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's first row with a value, and whether each row contradicts that one."""
    missing = column.missing()
    order = np.argsort(missing, kind="stable")
    firsts = order[np.unique(animal[order], return_index=True)[1]]
    return firsts, ~missing & column.differs_from(firsts[animal])


def _covariate_columns(table: Table, names: HistoryColumns, *used: Column | None) -> list[Column]:
    if names.covariates is None:
        return table.others(*used)
    chosen = [replace(table.column(name), name=name) for name in names.covariates]
    wants_group = names.groups and "group" not in map(key_of, names.covariates)
    return (table.matching(["group"]) if wants_group else []) + chosen


def _covariates(columns: list[Column], names: HistoryColumns) -> dict[str, np.ndarray]:
    covariates = covariate_table(columns)
    for column in columns:
        if column.key == "group":
            levels = names.groups or sorted(set(covariates["group"]) - {None})
            column.refuse(
                ~column.missing() & ~column.map(set(levels).__contains__),
                f"which is not among the groups {quote_list(levels)}. Add it to groups=.",
            )
            covariates["group"] = pd.Categorical(covariates["group"], levels)
    return covariates


def find_losses(table: Table, name: str | None) -> Column | None:
    """In a table with a row for each capture, the column that marks animals not released."""
    column = table.find(name, LOST_KEYS)
    if column is None or name is not None or column.key == "lost":
        return column
    if column.map(is_flag).mean() < 0.5:  # A date or a cause of death, say.
        return None
    if column.flags().any():
        table.source.note(f"A 1 in column {quote(column.name)} was read as lost on capture.")
    return column
