"""Formulas: a design matrix over a parameter's cells, and its coefficients."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import ModelError
from ptecol.parameters.cells import Cells
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.standardising import aliased_terms, standardisation
from ptecol.parameters.syntax import names_in, with_powers

# formulaic colours the place of a fault, for a terminal.
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def design_matrix(cells: Cells) -> pd.DataFrame:
    """One row per cell and one column per term, less the terms that apply to no cell."""
    keyword = f"{cells.choice.axis.name}={cells.choice.text!r}"
    design = evaluate_formula(keyword, cells.choice.text, cells.table, cells.choice.hint)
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
            table = _as_floats(table, formula)
            matrix = model_matrix(with_powers(formula), table, na_action="raise", context={})
            if new is not None:
                matrix = matrix.model_spec.get_model_matrix(_as_floats(new, formula), context={})
        design = pd.DataFrame(np.asarray(matrix, dtype=float), columns=list(matrix.columns))
    except (FormulaicError, SyntaxError, AttributeError, TypeError, ValueError) as error:
        reason = _COLOUR.sub("", str(error))
        raise ModelError(f"{keyword} cannot be evaluated: {reason}\n{hint}".strip()) from None
    if not np.isfinite(design).all(axis=None):
        raise ModelError(f"{keyword} gives values that are not finite.")
    return design


def _as_floats(table: pd.DataFrame, formula: str) -> pd.DataFrame:
    """Powers of integers overflow silently. Those within ``C()`` stay, to name its levels."""
    within = " ".join(re.findall(r"\bC\(([^+:*]*)", formula))
    numbers = (name for name in table if table[name].dtype.kind in "iuf")
    return table.astype({name: float for name in numbers if name not in names_in(within)})


def add_linear_predictor(
    scope: Scope,
    cells: Cells,
    design: pd.DataFrame,
    *,
    beside_intercept: bool = False,
    means: Any = None,
) -> Any:
    """Add ``<parameter>_coefficients``, and return the linear predictor of each cell.

    `design` has columns of `design_matrix`, or contrasts between their rows. With
    `beside_intercept` it is centred, and the caller adds an intercept. `means` moves the default
    prior of the coefficients.
    """
    name = cells.choice.axis.name
    if design.columns.empty:
        raise ModelError(f"{name}={cells.choice.text!r} has no term to estimate.")
    if aliased := aliased_terms(design):
        raise ModelError(
            f"In {name}={cells.choice.text!r}, the term {aliased[0]!r} repeats what earlier terms "
            "say, so no data could estimate it. Remove one of them."
        )
    dims = (scope.dimension(design.columns, f"{name}_term"),)
    scope.choices.update(cells.readings())
    to_raw = standardisation(
        design,
        lambda table: design_matrix(replace(cells, table=table)),
        cells.table,
        beside_intercept=beside_intercept,
    )
    # Logistic on the logit scale is uniform on the probability.
    return add_coefficients(
        scope, name, dims, pm.Logistic.dist(0, 1), design.to_numpy(), to_raw, means
    )


def add_coefficients(
    scope: Scope,
    name: str,
    dims: Dims,
    default: Any,
    design: np.ndarray,
    to_raw: np.ndarray,
    means: Any = None,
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
    if means is not None:
        standardised += _times(np.linalg.inv(to_raw), means)
    scope.deterministic(key, _times(to_raw, standardised), dims)
    return _times(design @ to_raw, standardised)


def _times(matrix: np.ndarray, vector: Any) -> Any:
    # Not a dot product: BLAS would start its own threads inside each chain's.
    return (pt.as_tensor(matrix) * vector).sum(axis=1)
