"""Design matrices: as a fit saves them, and standardised for the default prior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ptecol.core.errors import ModelError
from ptecol.parameters.formula import INTERCEPT, Formula

# The prior variance of the linear predictor, in units of one coefficient's. With Logistic(0, 1)
# on each, that is a standard deviation of 2.6. However many factors, numbers keep the least.
VARIANCE, LEAST_VARIANCE = 2.0, 0.5
# What rounding can leave of a sum of columns, relative to their sizes.
ROUNDING = 1e-12

Terms = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Design:
    """A formula and the covariates that it was fitted to. It is plain data, and is saved.

    Attributes
    ----------
    keyword, formula : str
    table : DataFrame, optional
        The covariates that it uses, with a row for each distinct value of the parameter. Most
        fits of format 1 lack it.
    terms : list of str, optional
        The columns of the design matrix that have a coefficient. By default, those that apply to
        some row of `table`.
    weights : ndarray, optional
        How many of the survey's animals and times each row of `table` stands for.
    centre : ndarray, optional
        What is taken from each column, where the design is added to an intercept.
    """

    keyword: str
    formula: str
    table: pd.DataFrame | None
    terms: list[str] | None
    weights: np.ndarray | None = None
    centre: np.ndarray | None = None

    @cached_property
    def parsed(self) -> Formula:
        return Formula(self.formula, self.keyword, () if self.table is None else tuple(self.table))

    @property
    def covariates(self) -> dict[str, bool]:
        """For each that it uses, whether it knows only the values that were fitted."""
        table = self._fitted_table()
        return {
            name: table[name].dtype.kind not in "iuf"
            or name in self.parsed.within_factors
            or self.parsed.asks_for_factor(name)
            for name in self.parsed.variables
        }

    def at(self, new: pd.DataFrame) -> np.ndarray:
        """The design matrix for other rows, shape (rows, terms). No Python of a file's is run."""
        table, columns = self._fitted_table(), {}
        if self.terms == []:
            return np.empty((len(new), 0))
        for name in self.parsed.fixed_variables:
            is_factor = self.covariates[name]
            if name not in new:
                raise ModelError(f"covariates needs a value for {name!r}.")
            if is_factor and not new[name].isin(table[name]).all():
                raise ModelError(f"{name} can only be one of {table[name].unique().tolist()}.")
            columns[name] = new[name].astype(table[name].dtype) if is_factor else new[name]
        matrix = self.parsed.interpret(table, pd.DataFrame(columns, index=new.index))
        if self.terms is None:
            return matrix[_without_zeros(self.parsed.interpret(table, table)).columns].to_numpy()
        if not set(self.terms) <= set(matrix):
            raise ModelError(f"{self.parsed} was read differently in this fit. Fit it again.")
        return matrix[self.terms].to_numpy() - (0 if self.centre is None else self.centre)

    def _fitted_table(self) -> pd.DataFrame:
        if self.table is None:
            raise ModelError(f"This fit did not keep the design of {self.keyword}. Fit it again.")
        return self.table


@dataclass(frozen=True)
class Regression:
    """A design matrix, ready for its coefficients.

    Attributes
    ----------
    matrix : DataFrame, shape (rows, terms)
    to_raw : ndarray, shape (terms, terms)
        The map to the coefficients from those that have the default prior.
    covariates_of_term : list of list of str
    """

    design: Design
    matrix: pd.DataFrame
    to_raw: np.ndarray
    covariates_of_term: list[list[str]]

    @classmethod
    def of(
        cls,
        formula: Formula,
        table: pd.DataFrame,
        *,
        centred: bool = False,
        contrasts: Terms | None = None,
        weights: np.ndarray | None = None,
    ) -> "Regression":
        """Evaluate the fixed terms, leave out those that apply to no row, and refuse repeats.

        A `centred` design has no intercept, since it is added to one. `contrasts` turns the design
        into differences between its rows.
        """

        def terms(values: pd.DataFrame) -> pd.DataFrame:
            return _without_zeros(formula.evaluate(values)[0])

        # pandas' nullable numbers would come back from a file as objects.
        numbers = {x: table[x].to_numpy() for x in table if table[x].dtype.kind in "iufb"}
        table = table.assign(**numbers)[list(formula.variables)]
        full, covariates = formula.evaluate(table)
        for name in formula.fixed_variables:
            is_factor = table[name].dtype.kind not in "iuf" or formula.asks_for_factor(name)
            if is_factor and table[name].nunique() == 1:
                raise ModelError(
                    f"In {formula}, the factor {name} has only one level, {table[name].iloc[0]}, "
                    "so no data could estimate its effect. Remove it."
                )
        matrix = checked = _without_zeros(full)
        centre = None
        if contrasts is not None:
            matrix = checked = contrasts(matrix)
        if centred:
            matrix = matrix.drop(columns=INTERCEPT, errors="ignore")
            centre = matrix.mean().to_numpy(float)
            matrix, checked = matrix - centre, with_intercept(matrix)
        design = Design(formula.keyword, formula.text, table, list(matrix.columns), weights, centre)
        if matrix.columns.empty:
            if not formula.has_random_terms:
                raise ModelError(f"{formula} has no term to estimate.")
            return cls(design, matrix, np.empty((0, 0)), [])
        if aliased := aliased_terms(checked):
            raise ModelError(
                f"In {formula}, the term {aliased[0]!r} repeats what earlier terms say, or never "
                "varies, so no data could estimate it. Remove it."
            )
        return cls(
            design,
            matrix,
            standardisation(
                matrix, terms, table[formula.fixed_variables], beside_intercept=centred
            ),
            [covariates[k] for k in full.columns.get_indexer(matrix.columns)],
        )


def _without_zeros(design: pd.DataFrame) -> pd.DataFrame:
    return design.loc[:, (design != 0).any()]


def with_intercept(design: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([pd.Series(1.0, design.index, name=""), design], axis=1)


def aliased_terms(design: pd.DataFrame) -> list[str]:
    """The columns that earlier ones already span."""
    basis, weights = np.empty((len(design), 0)), np.empty((0, 0))
    aliased = []
    for term, column in design.items():
        size = np.linalg.norm(column)
        rest, parts = _project_out(basis, column.to_numpy() / (size or 1))
        # Little is left of year³ beside lower powers, but far more than their rounding errors.
        combination = np.append(-weights @ parts, 1)
        if (left := np.linalg.norm(rest)) <= ROUNDING * abs(combination).sum():
            aliased.append(str(term))
        else:
            basis = np.column_stack([basis, rest / left])
            weights = np.column_stack([np.pad(weights, ((0, 1), (0, 0))), combination / left])
    return aliased


def standardisation(
    design: pd.DataFrame, terms: Terms, table: pd.DataFrame, *, beside_intercept: bool = False
) -> np.ndarray:
    """The map to the design's coefficients from those that have the default prior.

    Indicators are centred if there is an intercept. Each other column is made orthogonal to the
    indicators and to those before it, and the terms share what is left of `VARIANCE`.

    Parameters
    ----------
    design
        Columns of ``terms(table)``, or contrasts between their rows.
    terms
        Evaluates the formula on a table of covariates.
    beside_intercept
        Whether the design is centred, and added to an intercept that has its own prior.
    """
    raw = terms(table)
    plain, to_plain = _without_units(raw, terms, table)
    kept = raw.columns.get_indexer(design.columns)
    to_raw = np.linalg.inv(to_plain)[np.ix_(kept, kept)]
    is_indicator = np.isin(plain[:, kept], (0, 1)).all(axis=0)
    values, intercept = design.to_numpy() @ to_raw, design.columns == INTERCEPT

    to_values = np.eye(len(kept)) - np.outer(intercept, values.mean(axis=0) * ~intercept)
    centred = values @ to_values
    taken = (centred[:, is_indicator] ** 2).mean(axis=0).sum() + beside_intercept
    order = np.argsort(~is_indicator, kind="stable")
    if first := np.count_nonzero(~is_indicator):
        root = np.linalg.qr(centred[:, order] / np.sqrt(len(values)), mode="r")
        orthonormal = np.linalg.inv(root) * np.sign(np.diag(root))
        variances = max(VARIANCE - taken, LEAST_VARIANCE) * _shares(design.columns[~is_indicator])
        to_values[:, ~is_indicator] = to_values[:, order] @ orthonormal[:, -first:] * variances**0.5
    return to_raw @ to_values


def _shares(columns: pd.Index) -> np.ndarray:
    """Equal among terms, so that a slope is not crowded out by its many interactions."""
    # The columns sex[T.m]:year and sex[T.u]:year belong to the term sex:year.
    term = pd.factorize(columns.str.replace(r"\[.*?\](?=:|$)", "", regex=True))[0]
    return 1 / (np.bincount(term)[term] * (term.max() + 1))


def _without_units(
    raw: pd.DataFrame, terms: Terms, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The design with each covariate standardised, if that leaves the model the same.

    Also the matrix that turns it into `raw`. Whatever is built on it depends on no origin or unit,
    in whichever order the formula has its terms.
    """
    values = raw.to_numpy()
    plain, to_plain = values, np.eye(values.shape[1])
    for name in (name for name in table if table[name].dtype.kind in "iuf"):
        tried = table.copy()
        tried[name] = _standard(table[name].astype(float))
        try:
            found = terms(tried).reindex(columns=raw.columns).to_numpy()
        except ModelError:  # As for a logarithm.
            continue
        if np.isnan(found).any() or np.array_equal(found, plain):
            continue
        change, _, rank, _ = np.linalg.lstsq(found, values - found)
        left = np.linalg.norm(values - found - found @ change, axis=0)
        sizes = np.linalg.norm(values, axis=0) + np.linalg.norm(found, axis=0)
        if rank == len(change) and (left <= ROUNDING * sizes).all():
            table, plain, to_plain = tried, found, np.eye(rank) + change
    return plain, to_plain


def _standard(column: pd.Series) -> pd.Series:
    """Two values become 0 and 1, as a factor's would."""
    if column.nunique() <= 2:
        return (column > column.min()).astype(float)
    return (column - column.mean()) / column.std(ddof=0)


def _project_out(basis: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    parts = np.zeros(basis.shape[1])
    for _ in range(2):  # Gram–Schmidt needs a second pass to reach rounding error.
        parts += (more := basis.T @ column)
        column = column - basis @ more
    return column, parts
