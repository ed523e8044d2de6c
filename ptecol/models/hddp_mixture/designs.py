"""The formulas of the HDDP mixture: over years for timing, and over visits for capture."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ptecol.errors import ModelError
from ptecol.models.hddp_mixture.plain_formulas import first_impurity
from ptecol.parameters.formulas import aliased_terms, evaluate_formula
from ptecol.surveys import SiteCaptures

INTERCEPT = "Intercept"


def year_table(survey: SiteCaptures) -> pd.DataFrame:
    return survey.year_covariates.loc[survey.years].reset_index()


def timing_design(survey: SiteCaptures, formula: Any) -> pd.DataFrame:
    design = _design("timing", formula, year_table(survey), ["year"])
    if INTERCEPT not in design:
        raise ModelError(f"timing={formula!r} needs its intercept, the middle of the season.")
    return design


def capture_design(survey: SiteCaptures, formula: str) -> pd.DataFrame:
    """Less the intercept, for which the sites' own stand."""
    visits = survey.visits.assign(time=survey.season_times)
    yearly = survey.year_covariates.loc[visits["year"]].reset_index(drop=True)
    table = visits.join(yearly.drop(columns=visits.columns, errors="ignore"))
    design = _design("capture", formula, table, ["site", "year", "visit"])
    if any(re.fullmatch(r"(C\()?site\)?\[.*\]", term) for term in design):
        raise ModelError(f"Leave site out of capture={formula!r}: each has its own intercept.")
    if INTERCEPT not in design:
        raise ModelError(f"capture={formula!r} cannot remove the intercept of each site.")
    return design.drop(columns=INTERCEPT)


def new_timing_design(survey: SiteCaptures, formula: str, new: pd.DataFrame) -> np.ndarray:
    """The design for other values of the year covariates. The formula may come from a file."""
    table, names = year_table(survey), names_in(formula)
    if impurity := first_impurity(formula, list(table)):
        raise ModelError(
            f"timing={formula!r} cannot be evaluated at new values, because of {impurity!r}. "
            "Work that term out as a column of year_covariates, and fit again."
        )
    if absent := sorted(names & set(table) - set(new)):
        raise ModelError(f"covariates needs a value for {absent[0]!r}.")
    for name in names & set(table):
        if is_factor(formula, table[name]) and not new[name].isin(table[name]).all():
            raise ModelError(f"{name} can only be one of {table[name].unique().tolist()}.")
    design = evaluate_formula(f"timing={formula!r}", formula, table, "", new)
    return design[timing_design(survey, formula).columns].to_numpy()


def is_factor(formula: str, column: pd.Series) -> bool:
    """Whether a formula knows only the values that a column has."""
    inside = (names_in(call) for call in re.findall(r"\bC\(([^+:*]*)", formula))
    return column.dtype.kind not in "iuf" or any(column.name in names for names in inside)


def names_in(formula: str) -> set[str]:
    quoted = re.findall(r"`([^`]*)`", formula)
    return {*quoted, *re.findall(r"[^\W\d]\w*", re.sub(r"`[^`]*`", "", formula))}


def _design(keyword: str, formula: Any, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if not (isinstance(formula, str) and formula.lstrip().startswith("~")):
        raise ModelError(f"{keyword} must be a formula, such as '~ 1' or '~ x', not {formula!r}.")
    for name in sorted(names_in(formula) & set(table)):
        if table[name].isna().any():
            row = table[table[name].isna()].iloc[0]
            where = ", ".join(f"{key} {row[key]}" for key in keys)
            raise ModelError(f"{keyword}={formula!r} needs {name}, which is missing for {where}.")
    hint = f"It can use {', '.join(map(str, table))}."
    design = evaluate_formula(f"{keyword}={formula!r}", formula, table, hint)
    design = design.loc[:, (design != 0).any()]
    if aliased := aliased_terms(design):
        raise ModelError(
            f"In {keyword}={formula!r}, the term {aliased[0]!r} never varies, or repeats what "
            "earlier terms say, so no data could estimate it. Remove it."
        )
    return design
