"""Sort animals into strata, within which all share their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.parameters.choices import Choice


@dataclass(frozen=True)
class Strata:
    """The distinct kinds of animal in a model.

    Attributes
    ----------
    of_row : ndarray, shape (rows,)
        The stratum of each row of the survey; −1 for a row without animals.
    example : ndarray, shape (strata,)
        A row of the survey from each stratum.
    covariates : DataFrame
        The survey's covariates, one row per row of the survey.
    sampled : ndarray of bool, shape (strata, occasions)
    ages : ndarray, shape (strata,), optional
        Given where the strata are classes of true age. Otherwise age counts from the cohort.
    """

    of_row: np.ndarray
    example: np.ndarray
    covariates: pd.DataFrame
    sampled: np.ndarray
    ages: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.example)

    def levels(self, covariate: str) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's level of a covariate, and the levels in order."""
        codes, levels = pd.factorize(self.covariates[covariate].iloc[self.example], sort=True)
        return codes, coordinate(levels)


def coordinate(levels: pd.Index) -> np.ndarray:
    """Levels as numbers, dates or text, which every file format holds."""
    values = np.asarray(levels)
    return values if values.dtype.kind in "iufM" else values.astype(str)


def find_strata(
    choices: Sequence[Choice],
    covariates: pd.DataFrame,
    sampled: np.ndarray,
    *,
    always: Sequence[str] = (),
    occupied: np.ndarray | None = None,
    describe_row: Callable[[int], str] = str,
) -> Strata:
    """Split rows by the covariates in use, those in `always`, and the occasions sampled."""
    rows = np.arange(len(sampled)) if occupied is None else np.flatnonzero(occupied)
    wanted = [*always, *(variable for choice in choices for variable in choice.variables)]
    keys = []
    for name in dict.fromkeys(name for name in wanted if name in covariates):
        column = covariates[name].iloc[rows]
        missing = column.isna().to_numpy()
        if missing.any():
            raise DataError(
                f"The covariate {name!r} is missing for {describe_row(rows[np.argmax(missing)])}. "
                "Fill it in, or remove that animal yourself."
            )
        for choice in choices:
            choice.check_covariate(column, lambda row: describe_row(rows[row]))
        keys.append(pd.factorize(column, sort=True)[0])
    if any(choice.rows == "history" for choice in choices):
        keys.append(rows)
    if not sampled.all():
        keys.extend(np.packbits(sampled[rows], axis=1).T)
    codes, first = distinct_rows(keys, len(rows))
    of_row = np.full(len(sampled), -1)
    of_row[rows] = codes
    return Strata(of_row, rows[first], covariates, sampled[rows[first]])


def distinct_rows(columns: Sequence[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of integer columns in sorted order; give the first of each."""
    codes = np.zeros(length, np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max(initial=0)) + 1) + column, sort=True)[0]
    first = np.empty(codes.max(initial=-1) + 1, np.int64)
    first[codes[::-1]] = np.arange(length)[::-1]
    return codes, first
