"""What a fit says, in plain words."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ptecol.analysis.diagnostics import UNBOUNDED
from ptecol.analysis.rows import row_labels
from ptecol.analysis.summaries import AT_BOUND, CONFOUNDED, PRIOR_DECIDES, RESTS_ON
from ptecol.plots.scales import is_numbered, period_name, place_names, survival_unit
from ptecol.plots.view import SurveyView, places_of
from ptecol.reporting.numbers import decimals, number
from ptecol.surveys.arrays import plural

# More values than this are given as a range.
MAX_LISTED = 4


@dataclass(frozen=True)
class Value:
    """An estimate in words."""

    estimate: str
    interval: str = ""
    place: str = ""
    caution: str = ""


@dataclass(frozen=True)
class Answer:
    """One quantity, by one or a few of its values."""

    heading: str
    meaning: str
    values: list[Value] = field(default_factory=list)
    remark: str = ""


def answers(part: SurveyView, table: pd.DataFrame) -> list[Answer]:
    """Size, survival and capture, as far as the survey tells of them."""
    schedule = part.schedule
    unit = survival_unit(schedule)
    to_next = f"from one {period_name(schedule)} to the next"
    span = to_next if is_numbered(schedule) else f"for one {unit}"
    quantities = [
        (
            ("superpopulation", "group_superpopulation"),
            "Population size",
            "The animals present on at least one occasion, whether caught or not.",
        ),
        (
            ("survival",),
            f"Survival per {unit}",
            f"The chance that an animal stays alive and in the study area {span}.",
        ),
        (("capture",), "Capture", "The chance that an animal present on an occasion is caught."),
    ]
    found = []
    for names, heading, meaning in quantities:
        told = [_tell(part, name, table) for name in names if name in part]
        values = [value for some, _ in told for value in some]
        remark = " ".join(filter(None, (remark for _, remark in told)))
        choice = part.survey.choices.get(names[0])
        if not told and f"{names[0]}_coefficients" in part:
            remark = f"It follows {choice}. The summary has the coefficients."
        elif not told and choice:
            remark = f"Not estimated ({choice})."
        if values or remark:
            found.append(Answer(heading, meaning, values, remark))
    return found


def _tell(part: SurveyView, name: str, table: pd.DataFrame) -> tuple[list[Value], str]:
    variable = part.posterior[part.survey.prefix + name]
    labels = row_labels(variable)
    if labels[0] not in table.index:
        return [], f"It has {len(labels):,} values, too many to summarise here."
    # An interval goes by its start, and its name would be taken for the 95% interval's.
    start = f"from {period_name(part.schedule)}" if is_numbered(part.schedule) else "from"
    places = places_of(variable).rename(columns={"interval": start})
    rows = table[table.index.isin(labels)].assign(place=place_names(places))
    is_size = name.endswith("population")
    if len(rows) <= MAX_LISTED:
        return [_value(row, is_size) for _, row in rows.iterrows()], ""
    known = rows[rows["note"] != CONFOUNDED].sort_values("mean")
    if known.empty:
        return [], f"None of its {len(rows):,} values is identifiable from these data."
    ends = [_value(known.iloc[k], is_size) for k in sorted({0, len(known) - 1})]
    remark = f"The lowest and highest of {plural(len(known), 'value')}"
    if hidden := len(rows) - len(known):
        remark += f", leaving out {hidden:,} that the data cannot identify"
    if resting := rows["note"].str.startswith(RESTS_ON).sum():
        remark += f". The prior decides much of {resting:,} of them"
    return ends, remark + "."


def _value(row: Any, is_size: bool) -> Value:
    cautions = {
        CONFOUNDED: "Not identifiable: do not report.",
        PRIOR_DECIDES: "Mostly the prior.",
        AT_BOUND: "Cut short by a bound of the prior.",
    }
    caution = cautions.get(row["note"], "")
    if row["note"].startswith(RESTS_ON):
        caution = f"It {row['note']}."
    places = 0 if is_size else max(decimals(row) - 1, 2)
    mean, lower, upper = (number(row[key], places) for key in ("mean", "lower", "upper"))
    if is_size and row["upper"] > UNBOUNDED * row["lower"]:
        return Value(f"at least {lower}", "no useful upper bound", row["place"], caution)
    return Value(mean, f"95% interval {lower} to {upper}", row["place"], caution)
