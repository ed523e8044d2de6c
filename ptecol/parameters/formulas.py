"""Formulas: a design matrix over a parameter's cells, and its coefficients."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ptecol.errors import ModelError
from ptecol.parameters.cells import Cells
from ptecol.parameters.scope import Dims, Scope


def design_matrix(cells: Cells) -> pd.DataFrame:
    """One row per cell and one column per term, less the terms that apply to no cell."""
    keyword = f"{cells.choice.axis.name}={cells.choice.text!r}"
    hint = (
        "A formula can use time, age, cohort, period, the trends Time and Age, and the survey's "
        "covariates."
    )
    design = evaluate_formula(keyword, cells.choice.text, cells.table, hint)
    return design.loc[:, (design != 0).any()]


def evaluate_formula(
    keyword: str, formula: str, table: pd.DataFrame, hint: str, new: pd.DataFrame | None = None
) -> pd.DataFrame:
    """With `new`, the rows for that table, under the centring and the levels of the first."""
    # Imported here: most models have no formula, and it takes a while.
    from formulaic import model_matrix
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            matrix = model_matrix(formula, table, na_action="raise", context={})
            matrix = matrix if new is None else matrix.model_spec.get_model_matrix(new, context={})
        design = pd.DataFrame(np.asarray(matrix, dtype=float), columns=list(matrix.columns))
    except (FormulaicError, SyntaxError, AttributeError, TypeError, ValueError) as error:
        raise ModelError(f"{keyword} cannot be evaluated: {error}\n{hint}".strip()) from None
    if not np.isfinite(design).all(axis=None):
        raise ModelError(f"{keyword} gives values that are not finite.")
    return design


def aliased_terms(design: pd.DataFrame) -> list[str]:
    """The columns that earlier ones already span."""
    basis = np.empty((len(design), 0))
    aliased = []
    for term, column in design.items():
        rest = column.to_numpy()
        for _ in range(2):  # Gram–Schmidt needs a second pass to reach rounding error.
            rest = rest - basis @ (basis.T @ rest)
        if np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(column):
            aliased.append(term)
        else:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return aliased


def add_linear_predictor(scope: Scope, cells: Cells, design: pd.DataFrame) -> Any:
    """Add ``<parameter>_coefficients``, and return the linear predictor of each cell."""
    name = cells.choice.axis.name
    if design.columns.empty:
        raise ModelError(f"{name}={cells.choice.text!r} has no term to estimate.")
    if aliased := aliased_terms(design):
        raise ModelError(
            f"In {name}={cells.choice.text!r}, the term {aliased[0]!r} repeats what earlier terms "
            "say, so no data could estimate it. Remove one of them."
        )
    dims = (scope.dimension(design.columns, f"{name}_term"),)
    # Logistic on the logit scale is uniform on the probability.
    default = pm.Logistic.dist(0, 1)
    return add_coefficients(scope, name, dims, default, design.to_numpy(), standardisation(design))


def add_coefficients(
    scope: Scope, name: str, dims: Dims, default: Any, design: np.ndarray, to_raw: np.ndarray
) -> Any:
    """Return the design times the coefficients. `default` is their prior before `to_raw`."""
    key = f"{name}_coefficients"
    prior = scope.prior(key, default, dims)
    if scope.has_prior(key):
        scope.watch(key, prior, (-np.inf, np.inf))
        return _times(design, scope.random(key, prior, dims))
    scope.watch(f"{name}_standardised", prior, (-np.inf, np.inf), default=True)
    standardised = scope.random(f"{name}_standardised", prior, dims)
    scope.internal.append(standardised.name)
    scope.deterministic(key, _times(to_raw, standardised), dims)
    return _times(design @ to_raw, standardised)


def _times(matrix: np.ndarray, vector: Any) -> Any:
    # Not a dot product: BLAS would start its own threads inside each chain's.
    return (pt.as_tensor(matrix) * vector).sum(axis=1)


def standardisation(design: pd.DataFrame) -> np.ndarray:
    """The map to raw coefficients from those of centred columns, scaled unless they are 0 or 1.

    With the default prior on the latter, grams and kilograms give the same answer.
    """
    values = design.to_numpy()
    intercept = design.columns == "Intercept"
    centre = values.mean(axis=0) * ~intercept * intercept.any()
    spread = np.sqrt(((values - centre) ** 2).mean(axis=0))
    scale = np.where(np.isin(values, (0, 1)).all(axis=0), 1.0, spread)
    return np.diag(1 / scale) - np.outer(intercept, centre / scale)
