"""What a fit says, in plain words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ptecol.analysis.influence import dependences
from ptecol.analysis.membership import lacks_rivals
from ptecol.analysis.rows import row_labels, some
from ptecol.analysis.spatial import lacks_rival_species, repulsion_table
from ptecol.analysis.summaries import AT_BOUND, CONFOUNDED, PRIOR_DECIDES, RESTS_ON, is_long_tailed
from ptecol.core.text import plural
from ptecol.data.surveys.schedule import time_labels
from ptecol.families.survey_model import is_unbounded
from ptecol.plots.scales import is_numbered, period_name, place_names, survival_unit
from ptecol.plots.timing import cumulative_shares, lacks_turnover
from ptecol.plots.view import SurveyView, places_of
from ptecol.reporting.numbers import decimals, number
from ptecol.reporting.seasons import series_name

# More values than this are given as a range.
MAX_LISTED = 4
SIZE = "superpopulation"
# An animal is surely classified if one component has this probability.
SURE = 0.9
# How notes begin that say what a size depends on, whether measured or the family's own.
RESTS = "rests on "
# How a family's note ends where it knows a mean to be unstable.
READ_MEDIAN = ": read the median"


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
    """Size, timing and the rates, as far as the survey tells of them."""
    found = []
    for name, (heading, meaning) in (_usual_wording(part) | part.survey.wording()).items():
        if part.survey.prefix + name in part.survey.details():
            continue
        told = [_tell(part, each, table) for each in _variables(part, name)]
        values = [value for few, _ in told for value in few]
        remark = " ".join(filter(None, (remark for _, remark in told)))
        if f"{name}_mean" in part:
            meaning += " This is for an average time. The summary has each."
        choice = part.survey.choices.get(name)
        if not told and f"{name}_coefficients" in part:
            remark = f"It follows {choice}. The summary has the coefficients."
        elif not told and choice:
            remark = f"Not estimated ({choice})."
        if name == SIZE and told:
            remark = f"{remark} {_owed_to_priors(part, table)}".strip()
        if values or remark:
            found.append(Answer(heading, meaning, values, remark))
        if name == SIZE and _has_one_season(part):
            found.append(_season(part))
    if not lacks_rival_species(part.survey):
        found.append(rivalry(part))
    return found if lacks_rivals(part.survey) else [*found, classification(part)]


def rivalry(part: SurveyView) -> Answer:
    table = repulsion_table(part.survey, part.posterior)
    values = [
        Value(
            f"{p:.0%}", "" if np.isnan(q) else f"{q:.0%} before the data", f"{one}, against {other}"
        )
        for (one, other), p, q in table[["probability", "prior_probability"]].itertuples()
    ]
    meaning = "The probability that a species repels its own kind more than it does the other."
    remark = "Where it has hardly moved, the data cannot tell."
    return Answer("Repulsion within and between", meaning, values, remark)


def classification(part: SurveyView) -> Answer:
    """How surely the animals seen are placed in their components."""
    probabilities, names = part.probabilities, part.component_names
    best, counts = (
        probabilities.max(axis=1),
        np.bincount(probabilities.argmax(axis=1), None, len(names)),
    )
    sure = f"{(best >= SURE).sum():,} of the {len(best):,} seen"
    values = [
        Value(
            f"{(best >= SURE).mean():.0%}", f"{sure} have a probability of {SURE} or more", "sure"
        ),
        Value(f"{best.mean():.0%}", "as expected if the model holds", "placed rightly"),
    ]
    placed = some((f"{n:,} as {name}" for name, n in zip(names, counts, strict=True)), len(names))
    meaning = "Each animal seen is placed in its most probable component."
    return Answer("Classification", meaning, values, f"The model classes {placed}.")


def _variables(part: SurveyView, name: str) -> list[str]:
    """Those that tell of a quantity: its mean over time if it has one, or its whole and parts."""
    if f"{name}_mean" in part:
        return [f"{name}_mean"]
    details = part.survey.details()
    names = (name, f"group_{name}", f"component_{name}")
    return [each for each in names if each in part and part.survey.prefix + each not in details]


def _usual_wording(part: SurveyView) -> dict[str, tuple[str, str]]:
    if not part.has_schedule:
        return {}
    schedule = part.schedule
    unit = survival_unit(schedule)
    to_next = f"from one {period_name(schedule)} to the next"
    span = to_next if is_numbered(schedule) else f"for one {unit}"
    caveat = " While few are present, it comes from the prior." * ("tree" in part.survey.choices)
    return {
        SIZE: (
            "Population size",
            "The animals present on at least one occasion, whether seen or not.",
        ),
        "survival": (
            f"Survival per {unit}",
            f"The chance that an animal stays alive and in the study area {span}.{caveat}",
        ),
        "capture": ("Capture", "The chance that an animal present on an occasion is caught."),
    }


def _owed_to_priors(part: SurveyView, table: pd.DataFrame) -> str:
    """How much of the size does not come from the data, where that is much."""
    rows = table[table.index.isin(row_labels(part.posterior[part.survey.prefix + SIZE]))]
    if not rows["note"].str.startswith(RESTS).any():
        return ""
    causes = dependences(part.posterior, [part.survey])
    shares = [causes[row].share if row in causes else 0 for row in rows.index]
    owed = ""
    if is_unbounded(np.maximum(rows["lower"], part.survey.size_floor), rows["upper"]).all():
        owed = "The data give little more than the lower bound. The rest comes from the priors."
    # A firm prior adds little variance however much rests on it, so a small share says nothing.
    elif min(shares) > part.survey.prior_threshold:
        share = min(int(20 * min(shares)) * 5, 95)
        owed = f"At least {share}% of the uncertainty (the variance) comes from the priors."
    return f"{owed} {part.survey.prior_advice}".strip()


def _has_one_season(part: SurveyView) -> bool:
    return "entry_location" in part and not part.seasons and not lacks_turnover(part)


def _season(part: SurveyView) -> Answer:
    """When half the animals had come and gone. A curve's location need not be near that."""
    schedule, values, period = part.schedule, [], period_name(part.schedule)
    times = [*time_labels(schedule.period_times), "after the study"]
    word = "" if schedule.dated else f"{period if is_numbered(schedule) else 'time'} "
    for shares, event in zip(cumulative_shares(part), ("arrival", "departure"), strict=True):
        first = (shares < 0.5).sum(axis=1)
        lower, median, upper = np.quantile(first, [0.025, 0.5, 0.975], method="nearest")
        interval = f"95% interval {times[lower]} to {times[upper]}"
        values.append(
            Value(word * int(median < schedule.n_periods) + times[median], interval, event)
        )
    meaning = f"The first {period} by which half the animals had arrived, and left (medians)."
    return Answer("Midpoints of the season", meaning, values)


def _tell(part: SurveyView, name: str, table: pd.DataFrame) -> tuple[list[Value], str]:
    variable = part.posterior[part.survey.prefix + name]
    labels = row_labels(variable)
    if not table.index.isin(labels).any():
        return [], f"It has {len(labels):,} values, too many to summarise here."
    # An interval goes by its start, and its name would be taken for the 95% interval's.
    is_counted = part.has_schedule and is_numbered(part.schedule)
    start = f"from {period_name(part.schedule)}" if is_counted else "from"
    places = places_of(variable).rename(columns={"interval": start})
    named = place_names(places)
    if part.seasons and list(places) == ["series"]:
        named = [f"in {series_name(part.seasons, each)}" for each in named]
    if list(places) == ["site"]:
        named = [f"at site {each}" if each.isdecimal() else f"at {each}" for each in named]
    rows = table[table.index.isin(labels)]
    rows = rows.assign(place=np.array(named)[pd.Index(labels).isin(rows.index)])
    is_size = name.endswith("population")
    if name == SIZE and len(rows) == 1 and len(_variables(part, name)) > 1:
        rows = rows.assign(place="in all")
    # A component may be nearly empty and yet well bounded, so it is measured against the whole.
    whole = table["lower"].get(part.survey.prefix + SIZE, 0)
    floor = np.maximum(rows["lower"], part.survey.size_floor)
    rows = rows.assign(floor=whole if name == f"component_{SIZE}" else floor)
    if len(rows) <= MAX_LISTED:
        return [_value(row, is_size) for _, row in rows.iterrows()], ""
    known = rows[rows["note"] != CONFOUNDED].sort_values("median" if is_size else "mean")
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
    if row["note"].startswith(RESTS):
        caution = f"It {row['note']}."
    elif row["note"] and not caution:
        caution = f"Note: {row['note'].removesuffix(READ_MEDIAN)}."
    unbounded = is_size and is_unbounded(row["floor"], row["upper"])
    # A probability cannot have a tail long enough to unsettle its mean.
    long_tail = row["upper"] > 1 and is_long_tailed(row["mean"], row["median"])
    centre = "median" if unbounded or long_tail or row["note"].endswith(READ_MEDIAN) else "mean"
    places = 0 if is_size else max(decimals(row) - 1, 2)
    estimate, lower, upper = (number(row[key], places) for key in (centre, "lower", "upper"))
    interval = f"95% interval {lower} to {upper}"
    if unbounded:
        interval = f"at least {lower}, with no useful upper bound"
    place = f"{row['place']} (median)".strip() if centre == "median" else row["place"]
    return Value(estimate, interval, place, caution)
