"""``ptecol inspect``: what a file holds, and which models suit it. Nothing here imports PyMC."""

import os
import shlex
import subprocess
from argparse import Namespace

import numpy as np
import pandas as pd

from ptecol.cli.file_kinds import Reading, read_likeliest
from ptecol.cli.reading import flags_given
from ptecol.core.text import plural, printable, quote, quote_list
from ptecol.data.readers.mark import is_mark
from ptecol.data.readers.source import Source
from ptecol.data.surveys import (
    BatchMarks,
    Counts,
    Histories,
    Recoveries,
    SiteCaptures,
    SpatialCaptures,
    Survey,
)
from ptecol.data.surveys.covariates import infer_factor
from ptecol.data.surveys.immutable import Immutable
from ptecol.data.surveys.schedule import time_labels
from ptecol.families.family import as_flag
from ptecol.families.registry import in_order

WIDTH, MOST_ROWS, LONGEST_LABEL, MARGIN = 100, 20, 24, 13
# The title of each table, and the table. NaN is a cell that cannot be filled.
Tables = dict[str, pd.DataFrame]
Facts = dict[str, str]
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}
MOST_LISTED = 12


def inspect(options: Namespace) -> None:
    found, other_kinds = read_likeliest(options)
    kind = found.kind
    if other_kinds:
        kind += f", but {' or '.join(other_kinds)} would fit too. Choose with --kind."
    parts = [_facts_in_text(_file_facts(source)) for source in found.sources]
    parts.append(_facts_in_text({"Kind": kind}))
    for survey in found.surveys:
        parts.append(_facts_in_text(_survey_facts(survey)))
        parts += [_table_in_text(title, table) for title, table in _tables(survey).items()]
    if found.notes:
        parts.append("\n  ".join(["Notes", *found.notes]))
    print(printable("\n\n".join([*parts, _models(found, options)])))


def _models(found: Reading, options: Namespace) -> str:
    """A command for each family that suits the surveys, with any further arguments it needs."""
    suited = []
    for family in sorted(in_order(), key=lambda family: family.advice_order or family.order):
        if family.survey != found.kind:
            continue
        if how := not family.suits or family.suits(*found.surveys):
            suited.append((family, shlex.split(how) if isinstance(how, str) else []))
    if not suited and found.kind == "histories-and-counts":
        return "No model suits these files. It needs one series of counts on the same occasions."
    if not suited:
        return "No model suits this survey: it has too few occasions, or a series without a visit."
    arguments = [str(path) for path in (options.file, options.second) if path]
    for keyword, value in flags_given(options).items():
        arguments += _as_typed(keyword, value)
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    lines = ["Models that suit it"]
    for family, more in suited:
        command = join(["ptecol", "fit", family.command, *arguments, *more])
        lines += [f"  {command}", f"      {family.about}"]
    return "\n".join(lines)


def _as_typed(keyword: str, value: object) -> list[str]:
    """The arguments that give a flag this value."""
    values = value if keyword.endswith(("select", "sheet")) and isinstance(value, list) else [value]
    words = [word for each in values for word in (as_flag(keyword), _text(each))]
    # Apart from its flag, a value that starts with a minus would be taken for another.
    return [f"{words[0]}={words[1]}"] if words[1].startswith("-") else words


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, dict):
        return ",".join(f"{key}={_text(each)}" for key, each in value.items())
    return f"{value.start or ''}..{value.stop or ''}" if isinstance(value, slice) else str(value)


def _tables(survey: Immutable) -> Tables:
    if isinstance(survey, Histories):
        between = "primary periods" if survey.schedule.robust else "occasions"
        return {f"m-array: releases, and first recaptures, by {between}": m_array(survey)}
    if isinstance(survey, BatchMarks):
        return {"Catches, and the recaptures of each batch, by occasion": _batches(survey)}
    if isinstance(survey, Counts):
        labels = time_labels(survey.schedule.occasion_labels)
        return {"Counts": pd.DataFrame(survey.matrix, survey.series or ["count"], labels)}
    if isinstance(survey, Recoveries):
        return {f"Recoveries by year, marked as {x}": _cohorts(survey, x) for x in survey.ages}
    if isinstance(survey, SiteCaptures):
        return {"Animals caught, by site and year": survey.caught}
    assert isinstance(survey, SpatialCaptures)
    return {"Captures by occasion": _by_occasion(survey), "Recaptures": _recaptures(survey)}


def m_array(survey: Histories) -> pd.DataFrame:
    """The groups are pooled. An animal lost on capture is not released."""
    schedule, size = survey.schedule, survey.schedule.n_periods
    animal, period = np.nonzero(np.logical_or.reduceat(survey.captures == 1, schedule.starts, 1))
    is_last, freq = np.append(animal[1:] != animal[:-1], True), survey.freq[animal]
    released = np.bincount(period, freq * ~(is_last & survey.lost[animal]), size)
    again = np.flatnonzero(~is_last)
    cells = np.bincount(period[again] * size + period[again + 1], freq[again], size * size)
    labels = time_labels(schedule.period_times)
    table = _beside_releases(cells.reshape(size, size), released, labels, first=1)
    return table.iloc[: max(size - 1, 1)].drop(columns=labels[0])


def _beside_releases(
    matrix: np.ndarray, released: np.ndarray, labels: list[str], first: int
) -> pd.DataFrame:
    """A cohort can be found from `first` columns after its own."""
    cells = np.where(np.tril(np.ones(matrix.shape, bool), first - 1), np.nan, matrix)
    values = np.column_stack([released, cells, released - matrix.sum(axis=1)])
    return pd.DataFrame(values, labels[: len(matrix)], ["released", *labels, "never"])


def _cohorts(survey: Recoveries, age: str) -> pd.DataFrame:
    released, matrix = getattr(survey, age)
    return _beside_releases(matrix, released, time_labels(survey.times), first=0)


def _batches(survey: BatchMarks) -> pd.DataFrame:
    recaptures = np.where(survey.released_before > 0, survey.recaptures, np.nan)
    rows = np.where(survey.sampled, np.vstack([survey.unmarked, survey.marked, recaptures]), np.nan)
    names = ["unmarked", "marked", *(f"batch {k + 1}" for k in range(len(recaptures)))]
    table = pd.DataFrame(rows, names, time_labels(survey.schedule.occasion_labels))
    # Only in a robust design can the last batch be caught again.
    return table if survey.released_before[-1].any() else table.iloc[:-1]


def _by_occasion(survey: SpatialCaptures) -> pd.DataFrame:
    captures, occasions = survey.captures, range(1, survey.occasions + 1)

    def count(*keys: str) -> pd.Series:
        rows = captures.drop_duplicates([*keys])
        return rows["occasion"].value_counts().reindex(occasions, fill_value=0)

    rows = {
        "captures": count("species", "individual", "occasion", "trap"),
        "animals": count("species", "individual", "occasion"),
        "new animals": count("species", "individual"),
        "traps set": (survey.usage > 0).sum(axis=0),
    }
    return pd.DataFrame(rows).T


def _recaptures(survey: SpatialCaptures) -> pd.DataFrame:
    """Only animals caught in more than one place say how far they range."""
    traps = survey.captures.groupby(["species", "individual"], sort=False)["trap"]
    each = {"animals": 1, "caught again": traps.size() > 1, "at several traps": traps.nunique() > 1}
    return pd.DataFrame(each).groupby(level="species", sort=False).sum()


def _file_facts(source: Source) -> Facts:
    if source.is_workbook:
        form = ".xlsx workbook"
    elif source.separator is None and is_mark(source):
        form = f"MARK file, in {source.encoding}"
    else:
        separator = SEPARATORS.get(str(source.separator), repr(source.separator))
        form = f"text table, in {source.encoding}, separated by {separator}"
    return {"File": source.name, "Format": form, "Layout": str(source.layout)}


def _survey_facts(survey: Immutable) -> Facts:
    facts = {"Holds": str(survey)}
    if isinstance(survey, Survey):
        facts["Occasions"] = _first_few(time_labels(survey.times))
        if survey.secondaries:
            facts["Secondaries"] = _first_few([str(size) for size in survey.secondaries])
        facts["By occasion"] = _covariates(survey.occasion_covariates)
    if isinstance(survey, Histories):
        covariates = survey.covariates
        has_groups = "group" in covariates
        facts["Groups"] = _groups(covariates.pop("group"), survey) if has_groups else "none"
        facts["Covariates"] = _covariates(covariates) or "none"
        facts["Changing"] = ", ".join(survey.varying_covariates)
    if isinstance(survey, Counts):
        facts["Series"] = quote_list(survey.series or [])
    if isinstance(survey, SiteCaptures):
        facts["By visit"] = _covariates(survey.visits.iloc[:, 4:])
        facts["By year"] = _covariates(survey.year_covariates)
    if isinstance(survey, SpatialCaptures):
        facts["Extent"] = "{:,.6g} by {:,.6g}".format(*np.ptp(survey.places, axis=0))
        facts["By trap"] = _covariates(survey.traps.iloc[:, 3:])
    return {name: fact for name, fact in facts.items() if fact}


def _groups(group: pd.Series, survey: Histories) -> str:
    sizes = pd.Series(survey.freq).groupby(group, observed=False, dropna=False).sum()
    names = ("missing" if pd.isna(name) else quote(name) for name in sizes.index)
    return _first_few([f"{name} ({size:,})" for name, size in zip(names, sizes, strict=True)])


def _covariates(frame: pd.DataFrame) -> str:
    """A line for each."""
    names = frame.columns[:MOST_LISTED]
    lines = [f"{quote(name)}: {_values(infer_factor(frame[name]))}" for name in names]
    rest = len(frame.columns) - len(lines)
    return "\n".join(lines + [f"and {rest:,} more"] * (rest > 0))


def _values(values: pd.Series) -> str:
    present, gaps = values.dropna(), values.isna().sum()
    if present.empty:
        return "all missing"
    if values.dtype.kind in "iuf":
        text = f"numbers from {present.min():g} to {present.max():g}"
    else:
        text = f"{plural(present.nunique(), 'label')}, {quote_list(map(str, present.unique()), 5)}"
    return text + (f"; missing in {plural(gaps, 'row')}" if gaps else "")


def _first_few(items: list[str]) -> str:
    if len(items) > MOST_LISTED:
        items = [*items[:4], "…", items[-1]]
    return ", ".join(items)


def _facts_in_text(facts: Facts) -> str:
    return "\n".join(
        f"{name:<{MARGIN}}" + fact.replace("\n", "\n" + " " * MARGIN)
        for name, fact in facts.items()
    )


def _table_in_text(title: str, table: pd.DataFrame) -> str:
    """The first rows, and as many columns as fit. The last column is always shown."""
    top = table.iloc[:MOST_ROWS]
    names = ["", *map(_label, top.index)]
    margin = [name.ljust(max(map(len, names))) for name in names]
    last = _column(top.iloc[:, -1])
    columns, room = [margin], WIDTH - len(margin[0]) - len(last[0]) - len("  …  ")
    for place in range(top.shape[1] - 1):
        column = _column(top.iloc[:, place])
        if (room := room - len(column[0]) - 2) < 0:
            columns.append(["…"] * len(margin))
            break
        columns.append(column)
    if room < 0 or len(top) < len(table):
        title += " (cut from {:,} rows and {:,} columns)".format(*table.shape)
    rows = ("  ".join(cells).rstrip() for cells in zip(*columns, last, strict=True))
    return "\n".join([title, *rows])


def _column(values: pd.Series) -> list[str]:
    numbers = values.to_numpy(float)
    cells = [_label(values.name), *("." if np.isnan(x) else f"{x:,.0f}" for x in numbers)]
    return [cell.rjust(max(map(len, cells))) for cell in cells]


def _label(label: object) -> str:
    text = printable(str(label)).replace("\n", "\\n").replace("\t", "\\t")
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"
