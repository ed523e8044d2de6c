"""A table of estimates as text, ready for a paper."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from ptecol.analysis.summaries import is_long_tailed, summary
from ptecol.core.fits import Fit
from ptecol.families.survey_model import SurveyModel
from ptecol.parameters.predictor import is_covariate_note
from ptecol.storage.records import survey_models

MAX_VALUES = 40


def table(
    idata: Fit, var_names: Sequence[str] | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """The estimates and their intervals as text, under plain labels.

    Parameters
    ----------
    idata, var_names, prob
        As in `summary`. Unless named, a rate with over 40 values shows only its coefficients.

    Returns
    -------
    DataFrame
        Indexed by label. `Estimate` is the posterior mean and its interval, as in
        "0.56 (0.51–0.61)", with no digit that is worth less than a twentieth of the standard
        deviation. Where some row has a warning in the summary, or gives the median of a long-tailed
        posterior, there is a `Note` too.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> latex = ptecol.table(fit).to_latex()
    """
    rows, surveys = summary(idata, var_names, prob=prob), survey_models(idata)
    if var_names is None:
        variables = rows.index.str.replace(r"\[.*", "", regex=True)
        is_long = variables.map(variables.value_counts()) > MAX_VALUES
        rows = rows[~(is_long & (variables + "_coefficients").isin(variables))]
    labels, estimates, notes = [], [], []
    for quantity, row in rows.iterrows():
        is_median = (
            row["lower"] >= 0 and row["upper"] > 1 and is_long_tailed(row["mean"], row["median"])
        )
        labels.append(_label(str(quantity).partition("[")[0], row["labels"], surveys))
        estimates.append(_estimate(row, "median" if is_median else "mean"))
        warning = "" if is_covariate_note(row["note"]) else row["note"]
        notes.append(
            "; ".join(filter(None, ["median" * bool(is_median), warning])).replace("_", " ")
        )
    found = pd.DataFrame({"Estimate": estimates, "Note": notes}, pd.Index(labels, name="Quantity"))
    return found if any(notes) else found.drop(columns="Note")


def _estimate(row: pd.Series, centre: str) -> str:
    values = [row[centre], row["lower"], row["upper"]]
    spread = (row["upper"] - row["lower"]) / 4 or row["sd"]
    if not all(map(math.isfinite, values)):
        return "not estimable"
    if not spread > 0:
        return f"{values[0]:.6g}"
    places = -math.floor(math.log10(spread / 2))
    if all(float(x).is_integer() for x in row[["median", "lower", "upper"]]):
        places = min(places, 0)
    elif values[1] >= 0 and values[2] <= 1:
        places = max(places, 2)
    # Beside a long tail, the lower values keep two digits of their own.
    digits = [max(places, min(1 - math.floor(math.log10(abs(x) or 1)), 0)) for x in values]
    texts = [
        f"{round(x, own):z{',' * bool(abs(x) >= 10_000)}.{max(own, 0)}f}"
        for x, own in zip(values, digits, strict=True)
    ]
    return f"{texts[0]} ({texts[1]}{' to ' if values[1] < 0 else '–'}{texts[2]})"


def _label(variable: str, places: str, surveys: Sequence[SurveyModel]) -> str:
    prefix, _, name = variable.rpartition("::")
    survey = next((x for x in surveys if x.prefix.removesuffix("::") == prefix), None)
    stem, _, ending = name.rpartition("_")
    term = places.removeprefix("term=")
    if (
        survey is not None
        and stem in survey.predictors
        and ending in ("coefficients", "sd")
        and term
    ):
        link = survey.predictors[stem].link
        told = _coefficient(term) if ending == "coefficients" else _random(term)
        text = f"{stem}: {told} ({link} scale)"
    elif name.endswith("_variance_explained"):
        text = f"{name.removesuffix('_variance_explained')}: share of variance explained by {term}"
    else:
        heading = survey.wording().get(name, (name,))[0] if survey else name
        schedule = getattr(survey.survey, "schedule", None) if survey else None
        if name == "survival" and schedule is not None and schedule.time_unit:
            heading += f" per {schedule.time_unit}"
        text = ", ".join(filter(None, [heading, places.replace("=", " ").replace(";", ",")]))
    text = f"{text[0].upper()}{text[1:]}" + f" ({prefix})" * bool(prefix)
    return re.sub(r"\s+", " ", text.replace("_", " "))


def _coefficient(term: str) -> str:
    """From ``sex[T.m]:I(rain ** 2)`` to "sex m × rain squared"."""
    if term == "Intercept":
        return "intercept"
    term = re.sub(r"\b[IC]\(([^()]*)\)", r"\1", term).replace("[T.True]", "")
    term = re.sub(r"\[(?:T\.)?(.*?)\]", r" \1", term).replace(" ** 2", " squared")
    return term.replace(":", " × ").replace(" > ", " over ").replace(" < ", " under ")


def _random(term: str) -> str:
    effect, bar, factor = term.rpartition("|")
    if not bar:
        return f"SD of the curve {term}"
    varying = "" if effect == "1" else f" of the effect of {_coefficient(effect)}"
    return f"SD{varying} by {factor.replace(':', ' and ')}"
