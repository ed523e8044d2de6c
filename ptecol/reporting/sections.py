"""What the report and the terminal say of one survey, to which a family may add."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ptecol.analysis.influence import SIZE, dependences
from ptecol.analysis.names import row_labels
from ptecol.analysis.summaries import AT_BOUND, CONFOUNDED, PRIOR_DECIDES, RESTS_ON, is_long_tailed
from ptecol.core.text import plural
from ptecol.families.family import resolve
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import by_class, is_unbounded, size_floor, with_parts
from ptecol.families.times import is_numbered, period_name, survival_unit
from ptecol.plots.axis_ticks import place_names
from ptecol.plots.view import SurveyView, places_of

MISSING = "–"
LARGEST_IN_FULL = 1e9
# More values than this are given as a range.
MAX_LISTED = 4
# How notes begin that say what a size depends on, whether measured or the family's own.
RESTS = "rests on "
# How a family's note ends where it knows a mean to be unstable.
READ_MEDIAN = ": read the median"
# The width of the text for the terminal.
COLUMNS = 100

# A title, a caption, a description for screen readers, and what draws the figure.
Chart = tuple[str, str, str, Callable[[Figure], object]]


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


@dataclass(frozen=True)
class Cell:
    """A median and its 95% interval, and the mark of a footnote."""

    median: str
    lower: str
    upper: str
    mark: str = ""

    def __str__(self) -> str:
        return f"{self.median} ({self.lower} to {self.upper})"


@dataclass(frozen=True)
class Table:
    """Medians and intervals, with a row for each `subject`. The first heading is that of the rows.

    `replaces` lists the rows of the summary that it tells better, which the terminal leaves out.
    """

    subject: str
    headings: list[str]
    rows: dict[str, list[Cell]]
    footnotes: list[str]
    replaces: list[str]


@dataclass(frozen=True)
class ReportSection:
    """What the report and the terminal say of one survey. A family may subclass it.

    As it stands it answers for the size, survival and capture, and for each variable in the
    `wording` of the `SurveyModel`. A subclass adds to `answers`, `lead`, `tables`, `closing` or
    `charts`, which appear in the report, or to `printed`.

    Attributes
    ----------
    part : SurveyView
        It has the `SurveyModel` as ``survey``, and the draws as ``posterior``.

    Examples
    --------
    >>> class Section(ptecol.ReportSection):
    ...     def charts(self):
    ...         sizes = self.part.posterior["superpopulation"].values.ravel()
    ...         yield "Size", "Its posterior.", "A histogram.", lambda x: x.subplots().hist(sizes)
    """

    part: SurveyView

    def answers(self, summary: pd.DataFrame) -> list[Answer]:
        """The size and the rates, as far as the survey tells of them."""
        return [x for name in self.wording() for x in self.answers_on(name, summary)]

    def lead(self) -> list[str]:
        """Paragraphs that come before the answers."""
        return []

    def tables(self) -> list[Table]:
        return []

    def closing(self) -> list[str]:
        """Paragraphs that come after the tables."""
        return []

    def charts(self) -> Iterable[Chart]:
        """For each figure: its title, caption, text for screen readers, and what draws it."""
        return []

    def printed(self) -> list[str]:
        """Blocks of text for the terminal alone, which shows no answers."""
        return []

    def dates(self) -> dict[str, str]:
        """Rows of the summary as dates, where the view's time axis would not give them exactly."""
        return {}

    def wording(self) -> dict[str, tuple[str, str]]:
        """The heading and meaning of each variable that gets an answer, in order."""
        if not self.part.has_schedule:
            return self.part.survey.wording()
        schedule = self.part.schedule
        unit = survival_unit(schedule)
        to_next = f"from one {period_name(schedule)} to the next"
        span = to_next if is_numbered(schedule) else f"for one {unit}"
        return {
            SIZE: (
                "Population size",
                "The animals present on at least one occasion, whether seen or not.",
            ),
            "survival": (
                f"Survival per {unit}",
                f"The chance that an animal stays alive and in the study area {span}.",
            ),
            "capture": ("Capture", "The chance that an animal present on an occasion is caught."),
        } | self.part.survey.wording()

    def answers_on(self, name: str, summary: pd.DataFrame) -> list[Answer]:
        """One, unless there is nothing to say of the variable."""
        part, (heading, meaning) = self.part, self.wording()[name]
        if part.survey.prefix + name in part.survey.details():
            return []
        told = [_values(self, each, summary) for each in _variables(part, name)]
        values = [value for few, _ in told for value in few]
        remark = " ".join(filter(None, (remark for _, remark in told)))
        if f"{name}_mean" in part:
            meaning += " This is for an average time. The summary has each."
        choice = part.survey.choices.get(name)
        if not told and (f"{name}_coefficients" in part or f"{name}_sd" in part):
            remark = f"It follows {choice}. The summary has the coefficients."
        elif not told and choice:
            remark = f"Not estimated ({choice})."
        remark = " ".join(filter(None, [remark, *_variance_explained(part, name, summary)]))
        if name == SIZE and told:
            remark = f"{remark} {_owed_to_priors(part, summary)}".strip()
        return [Answer(heading, meaning, values, remark)] if values or remark else []

    def name_places(self, places: pd.DataFrame) -> list[str]:
        """The words that follow each of a variable's values, given its factors."""
        named = place_names(places)
        if list(places) == ["site"]:
            return [f"at site {each}" if each.isdecimal() else f"at {each}" for each in named]
        return named


def section_of(part: SurveyView) -> ReportSection:
    return resolve(FAMILIES[part.survey.family].section)(part)


def _variables(part: SurveyView, name: str) -> list[str]:
    """Those that tell of a quantity: its mean over time if it has one, or its whole and parts."""
    if f"{name}_mean" in part:
        return [f"{name}_mean"]
    details, names = part.survey.details(), with_parts(part.survey, name)
    return [each for each in names if each in part and part.survey.prefix + each not in details]


def _variance_explained(part: SurveyView, name: str, table: pd.DataFrame) -> list[str]:
    """How much of a parameter's variation among years, or other levels, its covariates explain."""
    rows = table[table.index.str.startswith(f"{part.survey.prefix}{name}_variance_explained[")]
    return [
        f"The share of the variance that is explained by {row['labels'].removeprefix('term=')} is "
        f"{row['mean']:.0%} (95% interval {row['lower']:.0%} to {row['upper']:.0%})."
        for _, row in rows.iterrows()
    ]


def _owed_to_priors(part: SurveyView, table: pd.DataFrame) -> str:
    """How much of the size does not come from the data, where that is much."""
    rows = table[table.index.isin(row_labels(part.posterior[part.survey.prefix + SIZE]))]
    if not rows["note"].str.startswith(RESTS).any():
        return ""
    causes = dependences(part.posterior, [part.survey])
    shares = [causes[row].share if row in causes else 0 for row in rows.index]
    owed = ""
    if is_unbounded(np.maximum(rows["lower"], size_floor(part.survey)), rows["upper"]).all():
        owed = "The data give little more than the lower bound. The rest comes from the priors."
    # A firm prior adds little variance however much rests on it, so a small share says nothing.
    elif min(shares) > part.survey.prior_threshold:
        share = min(int(20 * min(shares)) * 5, 95)
        owed = f"At least {share}% of the uncertainty (the variance) comes from the priors."
    return f"{owed} {part.survey.prior_advice}".strip()


def _values(section: ReportSection, name: str, table: pd.DataFrame) -> tuple[list[Value], str]:
    """A variable's values if they are few, or else the lowest and highest; and a remark."""
    part = section.part
    variable = part.posterior[part.survey.prefix + name]
    labels = row_labels(variable)
    if not table.index.isin(labels).any():
        return [], f"It has {len(labels):,} values, too many to summarise here."
    # An interval goes by its start, and its name would be taken for the 95% interval's.
    is_counted = part.has_schedule and is_numbered(part.schedule)
    start = f"from {period_name(part.schedule)}" if is_counted else "from"
    named = section.name_places(places_of(variable).rename(columns={"interval": start}))
    rows = table[table.index.isin(labels)]
    rows = rows.assign(place=np.array(named)[pd.Index(labels).isin(rows.index)])
    is_size = name.endswith("population")
    if name == SIZE and len(rows) == 1 and len(_variables(part, name)) > 1:
        rows = rows.assign(place="in all")
    # A hidden class may be nearly empty and yet well bounded, so it is measured against the whole.
    whole = table["lower"].get(part.survey.prefix + SIZE, 0)
    floor = np.maximum(rows["lower"], size_floor(part.survey))
    rows = rows.assign(floor=whole if name in by_class(part.survey, SIZE) else floor)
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


def _value(row: pd.Series, is_size: bool) -> Value:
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


def decimals(row: pd.Series) -> int:
    """Enough for two digits of a summary row's spread, which its interval measures robustly."""
    spread = (row["upper"] - row["lower"]) / 4 or row["sd"]
    # A chance that is nearly always next to 0 has an interval far narrower than its mean.
    spread = max(spread, min(row["sd"] / 4, 0.001))
    if not spread > 0 or not math.isfinite(spread):
        return 0 if float(row["mean"]).is_integer() else 3
    return min(max(1 - math.floor(math.log10(spread)), 0), 10)


def number(value: float, places: int = 0) -> str:
    if math.isnan(value):
        return MISSING
    text = f"{value:z,.{places}f}" if abs(value) < LARGEST_IN_FULL else f"{value:.1e}"
    return text.replace("-", "−")
