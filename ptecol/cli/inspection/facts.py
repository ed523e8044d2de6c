"""What was understood of a file and of its survey, a line for each fact."""

from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.text import plural, quote, quote_list
from ptecol.data.readers.mark import is_mark
from ptecol.data.readers.source import Source
from ptecol.data.surveys import Counts, Histories, SiteCaptures, SpatialCaptures, Survey
from ptecol.data.surveys.covariates import infer_factor
from ptecol.data.surveys.schedule import time_labels

Facts = dict[str, str]

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}
MOST_LISTED = 12


def of_file(source: Source) -> Facts:
    if source.is_workbook:
        form = ".xlsx workbook"
    elif source.separator is None and is_mark(source):
        form = f"MARK file, in {source.encoding}"
    else:
        separator = SEPARATORS.get(str(source.separator), repr(source.separator))
        form = f"text table, in {source.encoding}, separated by {separator}"
    return {"File": source.name, "Format": form, "Layout": str(source.layout)}


def of_survey(survey: Any) -> Facts:
    facts = {"Holds": str(survey)}
    if isinstance(survey, Survey):
        facts["Occasions"] = _first_few(time_labels(survey.times))
        if survey.secondaries:
            facts["Secondaries"] = _first_few([str(size) for size in survey.secondaries])
        facts["By occasion"] = _covariates(survey.occasion_covariates)
    if isinstance(survey, Histories):
        covariates = survey.covariates
        facts["Groups"] = (
            _groups(covariates.pop("group"), survey) if "group" in covariates else "none"
        )
        facts["Covariates"] = _covariates(covariates) or "none"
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
    return _first_few(
        [
            f"{'missing' if pd.isna(name) else quote(name)} ({size:,})"
            for name, size in sizes.items()
        ]
    )


def _covariates(frame: pd.DataFrame) -> str:
    """A line for each."""
    lines = [
        f"{quote(name)}: {_values(infer_factor(frame[name]))}"
        for name in frame.columns[:MOST_LISTED]
    ]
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
