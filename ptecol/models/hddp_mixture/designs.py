"""The formulas of the HDDP mixture: over years for timing, and over visits for capture."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptecol.core.errors import ModelError
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.covariates import check_not_mistyped, infer_factor
from ptecol.models.hddp_mixture.plain_formulas import first_impurity
from ptecol.parameters.formulas import evaluate_formula
from ptecol.parameters.readings import readings
from ptecol.parameters.standardising import aliased_terms, standardisation
from ptecol.parameters.syntax import asks_for_factor

INTERCEPT = "Intercept"


class Design(NamedTuple):
    """A formula's columns, their `standardisation`, and how its covariates were read."""

    terms: pd.DataFrame
    to_raw: np.ndarray
    readings: dict[str, str]


def year_table(survey: SiteCaptures) -> pd.DataFrame:
    return survey.year_covariates.loc[survey.years].reset_index()


def timing_design(survey: SiteCaptures, formula: Any) -> Design:
    design = _design("timing", formula, year_table(survey), ["year"])
    if INTERCEPT not in design.terms:
        raise ModelError(f"timing={formula!r} needs its intercept, the middle of the season.")
    return design


def capture_design(survey: SiteCaptures, formula: str) -> Design:
    """Less the intercept, for which the sites' own stand."""
    visits = survey.visits.assign(time=survey.season_times)
    yearly = survey.year_covariates.loc[visits["year"]].reset_index(drop=True)
    table = visits.join(yearly.drop(columns=visits.columns, errors="ignore"))
    design = _design("capture", formula, table, ["site", "year", "visit"])
    if any(re.fullmatch(r"(C\()?site\)?\[.*\]", term) for term in design.terms):
        raise ModelError(f"Leave site out of capture={formula!r}: each has its own intercept.")
    if INTERCEPT not in design.terms:
        raise ModelError(f"capture={formula!r} cannot remove the intercept of each site.")
    return design._replace(terms=design.terms.iloc[:, 1:], to_raw=design.to_raw[1:, 1:])


def new_timing_design(
    survey: SiteCaptures, formula: str, new: pd.DataFrame, factors: Collection[str] = ()
) -> np.ndarray:
    """The design for other values of the year covariates. The formula may come from a file.

    `factors` names the covariates that the fit read as factors.
    """
    table, names = year_table(survey), names_in(formula)
    if impurity := first_impurity(formula, list(table)):
        raise ModelError(
            f"timing={formula!r} cannot be evaluated at new values, because of {impurity!r}. "
            "Work that term out as a column of year_covariates, and fit again."
        )
    if absent := sorted(names & set(table) - set(new)):
        raise ModelError(f"covariates needs a value for {absent[0]!r}.")
    for name in names & set(table):
        is_label = name in factors or is_factor(formula, table[name])
        if is_label and not new[name].isin(table[name]).all():
            raise ModelError(f"{name} can only be one of {table[name].unique().tolist()}.")
        if name in factors and table[name].dtype.kind in "iuf":
            table[name] = infer_factor(table[name])
            new = new.astype({name: table[name].dtype})
    keyword = f"timing={formula!r}"
    is_used = (evaluate_formula(keyword, formula, table, "") != 0).any().to_numpy()
    return evaluate_formula(keyword, formula, table, "", new).to_numpy()[:, is_used]


def is_factor(formula: str, column: pd.Series) -> bool:
    """Whether a formula knows only the values that a column has."""
    inside = (names_in(call) for call in re.findall(r"\bC\(([^+:*]*)", formula))
    return column.dtype.kind not in "iuf" or any(column.name in names for names in inside)


def names_in(formula: str) -> set[str]:
    quoted = re.findall(r"`([^`]*)`", formula)
    return {*quoted, *re.findall(r"[^\W\d]\w*", re.sub(r"`[^`]*`", "", formula))}


def _design(keyword: str, formula: Any, table: pd.DataFrame, keys: list[str]) -> Design:
    if not (isinstance(formula, str) and formula.lstrip().startswith("~")):
        raise ModelError(f"{keyword} must be a formula, such as '~ 1' or '~ x', not {formula!r}.")
    places = table[keys]

    def place(row: int) -> str:
        return ", ".join(f"{key} {places[key].iloc[row]}" for key in keys)

    def terms(values: pd.DataFrame) -> pd.DataFrame:
        design = evaluate_formula(f"{keyword}={formula!r}", formula, values, hint)
        return design.loc[:, (design != 0).any()]

    hint, used = f"It can use {', '.join(map(str, table))}.", sorted(names_in(formula) & set(table))
    for name in used:
        for row in np.flatnonzero(table[name].isna())[:1]:
            raise ModelError(
                f"{keyword}={formula!r} needs {name}, which is missing for {place(row)}."
            )
        if not asks_for_factor(formula, name):
            check_not_mistyped(table[name], place, f"write C({name}) in the formula")
        table[name] = infer_factor(table[name])
    design = terms(table)
    if aliased := aliased_terms(design):
        raise ModelError(
            f"In {keyword}={formula!r}, the term {aliased[0]!r} never varies, or repeats what "
            "earlier terms say, so no data could estimate it. Remove it."
        )
    to_raw = standardisation(design, terms, table)
    return Design(design, to_raw, readings(keyword, formula, table[used]))
