"""Covariates on the splits of a hierarchy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.covariates import check_not_mistyped, infer_factor
from ptecol.data.surveys.validation import TableLike, as_table
from ptecol.parameters.design import aliased_terms, standardisation, with_intercept
from ptecol.parameters.predictor import record_covariates
from ptecol.parameters.recorded import RecordedPredictor
from ptecol.parameters.scope import Scope


@dataclass(frozen=True)
class SplitCovariates:
    """A term for each number, and for each level of a factor but its first.

    Attributes
    ----------
    centred : ndarray, shape (groups, periods, terms)
    to_raw : ndarray, shape (terms, terms)
        The map to their coefficients from those that have the default prior.
    read : dict
        Each covariate's values, as it was read.
    """

    terms: list[str]
    centred: np.ndarray
    to_raw: np.ndarray
    read: dict[str, pd.Series]

    def record(self, scope: Scope, role: str) -> None:
        """Note how the covariates of "entry" or "exit" were read."""
        by_term = [[x for x in self.read if f"{term}=".startswith(f"{x}=")] for term in self.terms]
        record = RecordedPredictor("tree", variables=list(self.read))
        record_covariates(scope, role, record, self.read, by_term)

    @classmethod
    def of(cls, covariates: TableLike | None, groups: Sequence[object], schedule: Schedule) -> Self:
        shape = (len(groups), schedule.n_periods)
        by_group = group_table(covariates, groups)
        read = {str(name): values for name, values in by_group.items()}
        if not by_group.columns.empty:
            by_group = pd.get_dummies(by_group, prefix_sep="=", drop_first=True, dtype=float)
        columns = {str(name): values.to_numpy()[:, None] for name, values in by_group.items()}
        for name, values in _by_time(covariates).items():
            if np.shape(values) != (len(groups), schedule.n_occasions):
                raise DataError(
                    f"The covariate {name!r} has shape {np.shape(values)}. It needs a value for "
                    f"each of the {len(groups)} groups or series, or {len(groups)} rows of "
                    f"{schedule.n_occasions} occasions."
                )
            values = _in_order(values, [str(group) for group in groups])
            columns[name] = np.asarray(values)[:, schedule.starts]
            for row, period in np.argwhere(pd.isna(columns[name]))[:1]:
                raise DataError(
                    f"The covariate {name!r} is missing for {groups[row]} on occasion "
                    f"{schedule.starts[period] + 1}. Entry and exit need it, visited or not."
                )
        design = pd.DataFrame({k: _numbers(k, values, shape) for k, values in columns.items()})
        read |= {name: design[name] for name in _by_time(covariates)}
        if not columns:
            return cls([], np.zeros((*shape, 0)), np.eye(0), read)
        if aliased := aliased_terms(with_intercept(design)):
            raise ModelError(
                f"The covariate {aliased[0]!r} is constant, or repeats what earlier ones say, so "
                "no data could estimate its effect. Remove it."
            )
        centred = design - design.mean()
        to_raw = standardisation(centred, with_intercept, design, beside_intercept=True)
        return cls(list(columns), centred.to_numpy().reshape(*shape, -1), to_raw, read)


def group_table(covariates: TableLike | None, groups: Sequence[object]) -> pd.DataFrame:
    """The covariates that have one value for each group, in the order of the groups."""
    names = [str(group) for group in groups]
    if isinstance(covariates, Mapping):
        covariates = {k: v for k, v in covariates.items() if k not in _by_time(covariates)} or None
        if covariates and all(isinstance(v, pd.Series | Mapping) for v in covariates.values()):
            covariates = pd.DataFrame(covariates)
        elif covariates and any(isinstance(v, pd.Series | Mapping) for v in covariates.values()):
            return pd.concat([group_table({k: v}, names) for k, v in covariates.items()], axis=1)
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    found = as_table(_in_order(covariates, names), "covariates", len(names), "group or series")
    for row, column in np.argwhere(found.isna().to_numpy())[:1]:
        raise DataError(f"The covariate {found.columns[column]!r} is missing for {names[row]}.")
    for name, column in found.items():
        if column.nunique() == 1:
            raise ModelError(f"The covariate {name!r} is the same for all, so it has no effect.")
        check_not_mistyped(column, names.__getitem__, "make it a pandas.Categorical")
        found[name] = infer_factor(column)
    return found


def _in_order(values: pd.DataFrame | ArrayLike, names: list[str]) -> pd.DataFrame | ArrayLike:
    """A table's rows by their labels, if it has any."""
    if not isinstance(values, pd.DataFrame):
        return values
    labelled = values.set_axis(values.index.map(str))
    if set(names) <= set(labelled.index) and labelled.index.is_unique:
        return labelled.loc[names]
    if not values.index.equals(pd.RangeIndex(len(values))):
        raise DataError(
            f"The index of covariates must name each group or series once: {', '.join(names)}. "
            "To match rows by their order, use reset_index(drop=True)."
        )
    return values


def _by_time(covariates: TableLike | None) -> dict[str, ArrayLike]:
    """The covariates that have a value for each group and occasion."""
    if not isinstance(covariates, Mapping):
        return {}
    return {name: values for name, values in covariates.items() if np.ndim(values) > 1}


def _numbers(name: str, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    if values.dtype.kind not in "iufb" or not np.isfinite(values).all():
        raise DataError(f"The covariate {name!r} must hold finite numbers.")
    return np.broadcast_to(values.astype(float), shape).ravel()
