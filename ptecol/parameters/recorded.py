"""What a fit remembers of its priors and its parameter keywords, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtri

from ptecol.core.fits import flat_draws
from ptecol.parameters.design import Design
from ptecol.parameters.linear import LinearTerm
from ptecol.parameters.random_terms import RandomTerm, joint_basis

# The standard normal deviates at whose probabilities a prior's quantiles are kept.
SCORES = np.linspace(-6, 6, 121)
# The link of the chances of several levels, whose coefficients are by term and then by level.
MULTINOMIAL = "multinomial logit"

Kind = Literal["words", "formula", "fixed", "variable", "tree"]


@dataclass(frozen=True)
class Levels:
    """The values that a variable of the posterior holds.

    Attributes
    ----------
    variable : str
    table : DataFrame
        The factors and covariates of each value, in order.
    weights : ndarray
        As in `Design`.
    """

    variable: str
    table: pd.DataFrame
    weights: np.ndarray


@dataclass(frozen=True)
class RecordedPredictor:
    """How one keyword was set.

    Attributes
    ----------
    kind : {"words", "formula", "fixed", "variable", "tree"}
    link : str
    variables : list of str
        The factors and covariates that the parameter depends on.
    design : Design, optional
        That of a formula.
    covariates : dict
        How each covariate of the survey was read, as text for the reader.
    notes : list of str
        The same in brief, for each coefficient.
    random_terms : list of GroupTerm or Smooth
    levels : Levels, optional
        The parameter's values, if it is known only where it was fitted. If it `is_additive`, the
        intercepts to which the formula is added.
    """

    kind: Kind
    link: str = "logit"
    variables: list[str] = field(default_factory=list)
    design: Design | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    random_terms: list[RandomTerm] = field(default_factory=list)
    levels: Levels | None = None
    is_additive: bool = False

    def linear_terms(self, prefix: str, rows: pd.DataFrame) -> list[LinearTerm]:
        """The formula at any rows. A random term whose factor they lack is zero."""
        assert self.design is not None
        design, name = self.design.at(rows), f"{prefix}{self.design.keyword}_coefficients"
        fixed = [LinearTerm.of(name, design)] if design.size else []
        return fixed + self.effect_terms(prefix, rows)

    def effect_terms(self, prefix: str, rows: pd.DataFrame) -> list[LinearTerm]:
        """Its random terms and smooths alone, as one term or none."""
        if self.design is None or not any(term.labels for term in self.random_terms):
            return []
        name = f"{prefix}{self.design.keyword}_random_effects"
        return [LinearTerm.of(name, joint_basis(self.random_terms, rows))]

    def without_effects(self, prefix: str, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """The variables that change if its random terms and smooths are held at zero."""
        if self.design is None or self.design.table is None:
            return {}
        changed, name = {}, prefix + self.design.keyword
        for term in self.effect_terms(prefix, self.design.table):
            changed[term.variable] = 0 * posterior[term.variable]
            if name in posterior and self.link == "logit":
                values, stored = flat_draws(posterior, name), posterior[name]
                factors = np.tile(np.exp(-term.draws(posterior)), values.shape[1] // len(term))
                values, factors = values.reshape(stored.shape), factors.reshape(stored.shape)
                rest = 1 - values
                if self.design.keyword == "entry":
                    rest = (values * factors).sum(axis=-1, keepdims=True) - values * factors
                changed[name] = stored.copy(data=values * factors / (values * factors + rest))
        return changed

    @property
    def is_given(self) -> bool:
        return self.kind in ("fixed", "variable")

    @property
    def is_free_by_time(self) -> bool:
        """Whether each time has values of its own that nothing ties."""
        is_free = self.kind == "words" if self.design is None else self.design.parsed.is_factorial
        return is_free and "time" in self.variables


@dataclass(frozen=True)
class RecordedPrior:
    """The marginal prior of each value of a variable.

    Attributes
    ----------
    quantiles : ndarray, shape (len(SCORES), values or 1), optional
        NaN further into a tail than is known. None if the prior is improper or hierarchical.
    support : ndarray, shape (2,)
        The range of the parameter, which its prior need not fill.
    bounds : ndarray, shape (2, values or 1), optional
        Where the prior cuts that range short, or NaN.
    default : bool
        Whether ptecol chose it, and not the user.
    """

    quantiles: np.ndarray | None
    support: np.ndarray
    bounds: np.ndarray | None
    default: bool

    @property
    def is_size(self) -> bool:
        """Whether the parameter is any positive number."""
        return tuple(self.support) == (0, np.inf)

    def score(self, values: np.ndarray) -> np.ndarray:
        """Values of shape (draws, values), mapped so that the prior is standard normal."""
        free = self._link(values).T
        return np.column_stack([_extend(x, *self._curve(k)) for k, x in enumerate(free)])

    def value_at(self, scores: np.ndarray, column: int = 0) -> np.ndarray:
        """The inverse of `score`, for one value of the variable."""
        return self._unlink(_extend(scores, *self._curve(column)[::-1]))

    def quantile(self, levels: Sequence[float]) -> np.ndarray:
        """Shape (levels, values or 1)."""
        assert self.quantiles is not None
        columns = range(self.quantiles.shape[1])
        return np.column_stack([self.value_at(ndtri(levels), k) for k in columns])

    def _curve(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Linked quantiles and their scores, less those that rounding has made equal."""
        assert self.quantiles is not None
        quantiles = self.quantiles[:, column % self.quantiles.shape[1]]
        known = np.isfinite(quantiles)
        free, tie = np.unique(self._link(quantiles[known]), return_inverse=True)
        return free, np.bincount(tie, SCORES[known]) / np.bincount(tie)

    def _link(self, values: np.ndarray) -> np.ndarray:
        """To the scale on which quantiles are nearly linear in their scores."""
        if self.is_size:
            return np.log(np.maximum(values, 1e-300))
        if tuple(self.support) == (0, 1):
            return logit(np.clip(values, 1e-300, 1 - 1e-16))
        return values

    def _unlink(self, free: np.ndarray) -> np.ndarray:
        if self.is_size:
            return np.exp(np.minimum(free, 700))
        return expit(free) if tuple(self.support) == (0, 1) else free


def _extend(x: np.ndarray, knots: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Interpolate, and carry on in a straight line: data can pull a value far into a tail."""
    inside = np.interp(x, knots, heights)
    if len(knots) < 2:
        return inside
    k = min(3, len(knots) - 1)
    left = (heights[k] - heights[0]) / (knots[k] - knots[0])
    right = (heights[-1] - heights[-1 - k]) / (knots[-1] - knots[-1 - k])
    return inside + left * np.minimum(x - knots[0], 0) + right * np.maximum(x - knots[-1], 0)
