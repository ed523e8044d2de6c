"""The random terms and smooths of a formula, as plain data that can be applied to new rows.

Each has a basis, with a column for each of its effects. A smooth is a thin-plate regression spline
in the form of a random effect (Wood 2017, Generalized Additive Models, sections 5.5 and 5.8).
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import xlogy

from ptecol.core.errors import ModelError
from ptecol.parameters.design import Design
from ptecol.parameters.formula import ANIMAL, INTERCEPT, Formula
from ptecol.parameters.linear import selection

# The most knots of a smooth in one covariate, and in two.
KNOTS = {1: 16, 2: 40}
# Beyond this many effects, a term is not compared with the others, which would take long.
MAX_COMPARED = 500


@dataclass(frozen=True)
class GroupTerm:
    """Normal intercepts or slopes, one for each level of a factor.

    Attributes
    ----------
    label : str
        Such as "1|site" or "rain|site".
    levels : DataFrame, optional
        A row for each level, and a column for each factor. None for the animals, whose effects
        are summed out.
    slope : Design, optional
        Its one term is what the effects multiply.
    centre, scale : float
        The origin from which that term is counted, and its typical size.
    """

    label: str
    levels: pd.DataFrame | None
    slope: Design | None = None
    centre: float = 0.0
    scale: float = 1.0

    # The effects at the start of the basis that are not shrunk.
    free = 0

    @property
    def labels(self) -> list[str]:
        rows = () if self.levels is None else self.levels.astype(str).itertuples(index=False)
        return [f"{self.label}[{':'.join(row)}]" for row in rows]

    @property
    def factors(self) -> list[str]:
        return [] if self.levels is None else list(self.levels)

    @property
    def variables(self) -> list[str]:
        return self.factors + ([] if self.slope is None else list(self.slope.parsed.variables))

    def multiplier(self, rows: pd.DataFrame) -> np.ndarray:
        return np.ones(len(rows)) if self.slope is None else self.slope.at(rows)[:, 0] - self.centre

    def level_of(self, rows: pd.DataFrame) -> np.ndarray:
        assert self.levels is not None
        known, asked = (
            pd.MultiIndex.from_frame(x[self.factors].astype(object)) for x in (self.levels, rows)
        )
        level = known.get_indexer(asked)
        for row in np.flatnonzero(level < 0)[:1]:
            raise ModelError(
                f"({self.label}) has no effect for {':'.join(map(str, asked[row]))}, which is not "
                f"among its levels. Leave {self.factors[0]} out to predict for a typical level."
            )
        return level

    def basis(self, rows: pd.DataFrame) -> sparse.csr_array:
        """It is zero if `rows` does not give the level."""
        if self.levels is None or not set(self.factors) <= set(rows):
            return sparse.csr_array((len(rows), len(self.labels)))
        return selection(self.level_of(rows), len(self.levels), self.multiplier(rows))


@dataclass(frozen=True)
class Smooth:
    """A line or a plane, and a curve about it whose mean square over the data is its variance.

    Attributes
    ----------
    inputs : Design
    centre, spread : ndarray, shape (inputs,)
        They standardise the inputs.
    knots : ndarray, shape (knots, inputs)
    to_basis : ndarray, shape (1 + inputs + knots, effects)
        From a constant, the inputs and their radial functions.
    free : int
        The slopes at the start of the basis. They leave out any that the formula has as a term.
    """

    label: str
    inputs: Design
    centre: np.ndarray
    spread: np.ndarray
    knots: np.ndarray
    to_basis: np.ndarray
    free: int

    # Its default prior is twice as wide as that of a random intercept.
    scale = 0.5

    @property
    def labels(self) -> list[str]:
        return [f"{self.label}[{k + 1}]" for k in range(self.to_basis.shape[1])]

    @property
    def variables(self) -> list[str]:
        return list(self.inputs.parsed.variables)

    def basis(self, rows: pd.DataFrame) -> sparse.csr_array:
        points, row = np.unique(self.inputs.at(rows), axis=0, return_inverse=True)
        functions = _functions((points - self.centre) / self.spread, self.knots)
        return sparse.csr_array(functions @ self.to_basis)[row.ravel()]


RandomTerm: TypeAlias = GroupTerm | Smooth


def is_of_animals(term: RandomTerm) -> bool:
    return isinstance(term, GroupTerm) and term.levels is None


def joint_basis(terms: list[RandomTerm], rows: pd.DataFrame) -> sparse.csr_array:
    """Shape (rows, effects of all the terms)."""
    return sparse.hstack([term.basis(rows) for term in terms], format="csr")


def random_terms(formula: Formula, table: pd.DataFrame, fixed: np.ndarray) -> list[RandomTerm]:
    """Those of a formula at the rows of `table`, beside the columns of its `fixed` terms."""
    found: list[RandomTerm] = []
    pivoted = {groups for effects, groups in formula.grouped if effects.has_intercept}
    for effects, groups in formula.grouped:
        found += _group_terms(formula, effects, groups, table, is_centred=groups in pivoted)
    found += [_smooth(formula, *each, table, fixed) for each in formula.smooths]
    terms = list({term.label: term for term in found}.values())
    _check_identified(formula, terms, table, fixed)
    return terms


def _group_terms(
    formula: Formula,
    effects: Formula,
    groups: tuple[str, ...],
    table: pd.DataFrame,
    *,
    is_centred: bool,
) -> list[GroupTerm]:
    """Beside a random intercept, a slope turns about its covariate's mean, and not about 0."""
    name, levels = ":".join(groups), None
    if groups != (ANIMAL,) or ANIMAL in formula.names:
        levels = table[list(groups)].drop_duplicates().sort_values(list(groups), ignore_index=True)
        if len(levels) < 2:
            raise ModelError(
                f"In {formula}, {name} has only one level, so nothing can vary with it. Remove "
                "the term."
            )
    used = _distinct(table, effects)
    terms = []
    for column, values in effects.evaluate(used)[0].items():
        if column == INTERCEPT:
            terms.append(GroupTerm(f"1|{name}", levels))
            continue
        centre = float(values.mean()) * is_centred
        slope = Design(formula.keyword, effects.text, used, [str(column)])
        if not (scale := float(np.sqrt(((values - centre) ** 2).mean()))):
            raise ModelError(f"In {formula}, {column} never varies, so it has no slope. Remove it.")
        terms.append(GroupTerm(f"{column}|{name}", levels, slope, centre, scale))
    return terms


def _smooth(
    formula: Formula,
    label: str,
    arguments: Formula,
    most: int | None,
    table: pd.DataFrame,
    fixed: np.ndarray,
) -> Smooth:
    used = _distinct(table, arguments)
    inputs = Design(formula.keyword, arguments.text, used, None)
    for name in (name for name, is_factor in inputs.covariates.items() if is_factor):
        raise ModelError(
            f"In {formula}, {label} needs numbers, but {name} is a factor. Use (1|{name}) for "
            "effects that have no order."
        )
    points = np.unique(arguments.evaluate(used)[0], axis=0)
    dimensions, centre, spread = points.shape[1], points.mean(axis=0), points.std(axis=0)
    if np.linalg.matrix_rank(points - centre) < dimensions or len(points) < dimensions + 2:
        raise ModelError(
            f"In {formula}, {label} has too few different values to show a curve. Use a plain "
            "term in its place."
        )
    points = (points - centre) / spread
    knots = _spread_out(points, max(most or KNOTS[dimensions], dimensions + 2))
    functions, line = _functions(points, knots), slice(1 + dimensions)
    # Weights of the radial functions that add no line, scaled so that the penalty is their square.
    at_knots = _functions(knots, knots)
    allowed = linalg.null_space(at_knots[:, line].T)
    penalties, directions = np.linalg.eigh(allowed.T @ at_knots[:, line.stop :] @ allowed)
    kept = penalties > 1e-10 * penalties.max()
    weights = allowed @ directions[:, kept] / np.sqrt(penalties[kept])
    through = np.linalg.lstsq(functions[:, line], functions[:, line.stop :] @ weights)[0]
    curves = np.vstack([-through, weights])
    curves /= np.sqrt(((functions @ curves) ** 2).sum(axis=1).mean())
    is_new = ~_lie_in(inputs.at(table) - centre, np.column_stack([fixed, np.ones(len(table))]))
    slopes = np.eye(len(curves))[:, 1 + np.flatnonzero(is_new)]
    to_basis = np.hstack([slopes, curves])
    return Smooth(label, inputs, centre, spread, knots, to_basis, int(is_new.sum()))


def _distinct(table: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    used = table[list(formula.variables)]
    return used.drop_duplicates(ignore_index=True) if formula.variables else used.iloc[:1]


def _functions(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A constant, the coordinates, and the thin-plate function of the distance to each knot."""
    distances = np.linalg.norm(points[:, None] - knots, axis=2)
    radial = distances**3 if points.shape[1] == 1 else xlogy(distances**2, distances)
    return np.column_stack([np.ones(len(points)), points, radial])


def _spread_out(points: np.ndarray, most: int) -> np.ndarray:
    """Knots among distinct points: at their quantiles, or in a plane each far from the rest."""
    if len(points) <= most:
        return points
    if points.shape[1] == 1:
        return points[np.linspace(0, len(points) - 1, most).round().astype(int)]
    chosen, gaps = [], np.linalg.norm(points, axis=1)
    for k in range(most):
        chosen.append(points[gaps.argmax()])
        distances = np.linalg.norm(points - chosen[-1], axis=1)
        gaps = np.minimum(gaps, distances) if k else distances
    return np.array(chosen)


def _lie_in(columns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each column is a sum of multiples of the others."""
    others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    left = columns - others @ np.linalg.lstsq(others, columns)[0]
    return np.linalg.norm(left, axis=0) <= 1e-8 * np.linalg.norm(columns, axis=0)


def _check_identified(
    formula: Formula, terms: list[RandomTerm], table: pd.DataFrame, fixed: np.ndarray
) -> None:
    """Refuse a term that says nothing beyond the fixed ones, or the same as another."""
    seen: list[tuple[GroupTerm, np.ndarray]] = []
    for term in terms:
        if not 0 < len(term.labels) <= MAX_COMPARED:
            continue
        # One combination in general position lies in a space only if the whole basis does.
        probe = term.basis(table) @ np.sin(np.arange(1.0, len(term.labels) + 1) ** 2)
        if fixed.size and _lie_in(probe[:, None], fixed).all():
            raise ModelError(
                f"In {formula}, the fixed terms already say all that {_written(term)} could, so no "
                "data could estimate it. Remove one or the other."
            )
        if isinstance(term, GroupTerm):
            level = pd.factorize(term.level_of(table))[0]
            for other, its_level in seen:
                is_alike = np.array_equal(other.multiplier(table), term.multiplier(table))
                if is_alike and np.array_equal(level, its_level):
                    raise ModelError(
                        f"In {formula}, {_written(other)} and {_written(term)} have the same "
                        "levels, so no data could tell them apart. Remove one."
                    )
            seen.append((term, level))


def _written(term: RandomTerm) -> str:
    return term.label if isinstance(term, Smooth) else f"({term.label})"
