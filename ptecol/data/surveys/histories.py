"""Capture histories of individually marked animals."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError
from ptecol.core.text import plural
from ptecol.data.surveys.schedule import Schedule, Survey, Times
from ptecol.data.surveys.validation import (
    RowError,
    TableLike,
    as_floats,
    as_table,
    check_counts,
    read_only,
)

MAX_ID_CHARACTERS = 200_000_000

Captures: TypeAlias = np.ndarray | Sequence[ArrayLike] | pd.DataFrame


class Histories(Survey):
    """Capture histories of individually marked animals.

    Parameters
    ----------
    captures : array (histories, occasions), sequence of str, or dict of either
        1 caught, 0 not caught, NaN not sampled; or text such as ``"01.10"``. A dict holds
        several methods of sighting, with rows aligned.
    freq : array (histories,), optional
        The number of animals with each history. One by default; zero is allowed.
    lost : array of bool (histories,), optional
        Whether the animals were not released after their last capture.
    covariates : table, optional
        One row per history. A column named ``group`` defines groups.
    varying_covariates : dict, optional
        By name, the numbers of a covariate that changes, as histories × occasions, with NaN
        wherever it was not measured.
    ids : sequence (histories,), optional
        Labels by which messages name the animals. They play no part in equality.
    m_array : bool
        Whether each history is one release and its first recapture, as read from an m-array, and
        not a whole animal. Only `cjs` takes those, with rates that depend on time and group.
    times, secondaries, time_unit, occasion_covariates
        The number or date of each occasion, the number of occasions in each primary period, the
        unit of time, and a table with a row for each occasion. See `Schedule`.

    Attributes
    ----------
    captures : ndarray, shape (histories, occasions)
        With several methods, 1 where any of them saw the animal.
    methods : mapping of str to ndarray
        Each method's own captures. Empty unless a dict was given.

    Examples
    --------
    >>> birds = ptecol.Histories(["1101", "0.10"], freq=[3, 2], covariates={"sex": ["f", "m"]})
    >>> print(birds)
    5 animals, 4 occasions, by sex
    """

    captures: np.ndarray
    freq: np.ndarray
    lost: np.ndarray
    ids: np.ndarray | None
    m_array: bool
    _methods: dict[str, np.ndarray]
    _covariates: pd.DataFrame
    _varying: dict[str, np.ndarray]

    def __init__(
        self,
        captures: Captures | Mapping[str, Captures],
        *,
        freq: ArrayLike | None = None,
        lost: ArrayLike | None = None,
        covariates: TableLike | None = None,
        varying_covariates: Mapping[str, ArrayLike] | None = None,
        ids: ArrayLike | None = None,
        m_array: bool = False,
        times: Times | None = None,
        secondaries: ArrayLike | None = None,
        time_unit: str | None = None,
        occasion_covariates: TableLike | None = None,
    ) -> None:
        methods = {}
        if isinstance(captures, Mapping):
            methods = {str(name): _capture_matrix(rows) for name, rows in captures.items()}
            matrix = _any_method(methods)
        else:
            matrix = _capture_matrix(captures)
        rows, occasions = matrix.shape
        self._set(
            captures=matrix,
            m_array=bool(m_array),
            _methods=methods,
            ids=None if ids is None else read_only(_column(_as_text(ids), "ids", rows)),
            _covariates=as_table(covariates, "covariates", rows, "history"),
            schedule=Schedule(occasions, times, secondaries, time_unit, occasion_covariates),
        )
        self._set(freq=self._frequencies(freq), lost=self._losses(lost))
        self._set(
            _varying=self._varying_values({} if varying_covariates is None else varying_covariates)
        )
        self._check_all_seen()

    @property
    def covariates(self) -> pd.DataFrame:
        return self._covariates.copy()

    @property
    def varying_covariates(self) -> Mapping[str, np.ndarray]:
        return MappingProxyType(self._varying)

    @property
    def methods(self) -> Mapping[str, np.ndarray]:
        return MappingProxyType(self._methods)

    @property
    def n_animals(self) -> int:
        return int(self.freq.sum())

    def describe_row(self, row: int) -> str:
        """Name a history, counted from 0, as a message should."""
        return f"history {row + 1}" if self.ids is None else f"animal {self.ids[row]}"

    def arguments(self) -> dict[str, Any]:
        plain = {"captures": dict(self._methods) or self.captures}
        return super().arguments() | plain | {"varying_covariates": dict(self._varying)}

    def _content(self) -> dict[str, object]:
        return {**self.arguments(), "ids": None}

    def __str__(self) -> str:
        parts = [plural(self.n_animals, "animal"), str(self.schedule)]
        if self.m_array:
            recaptures = plural(self.freq[self.lost].sum(), "recapture")
            parts = [plural(self.n_animals, "release"), str(self.schedule), recaptures]
        elif self.lost.any():
            parts.append(f"{self.freq[self.lost].sum():,} lost on capture")
        if self._methods:
            parts.append("methods " + " and ".join(self._methods))
        if len(self._covariates.columns):
            parts.append("by " + " and ".join(self._covariates.columns))
        if self._varying:
            parts.append("with changing " + " and ".join(self._varying))
        return ", ".join(parts)

    def _varying_values(self, given: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
        if not isinstance(given, Mapping):
            raise DataError("varying_covariates must be a dict, such as {'mass': masses}.")
        found = {}
        for name, table in ((str(name), table) for name, table in given.items()):
            values = as_floats(table, f"The varying covariate {name!r}")
            if values.shape != self.captures.shape:
                raise DataError(
                    f"The varying covariate {name!r} has shape {values.shape}, but needs a value "
                    f"for each history and occasion, {self.captures.shape}. Use NaN where it was "
                    "not measured."
                )
            for row, occasion in np.argwhere(np.isinf(values))[:1]:
                message = (
                    f"{name} is infinite for {self.describe_row(row)} on occasion {occasion + 1}."
                )
                raise RowError(message, row)
            if name in self._covariates:
                raise DataError(f"{name!r} names both a varying covariate and another. Rename one.")
            found[name] = read_only(values)
        return found

    def _frequencies(self, freq: ArrayLike | None) -> np.ndarray:
        rows = len(self.captures)
        counts = np.ones(rows) if freq is None else _column(as_floats(freq, "freq"), "freq", rows)
        check_counts(counts, lambda k: f"The frequency of {self.describe_row(k)}", missing=False)
        return read_only(counts.astype(np.int64))

    def _losses(self, lost: ArrayLike | None) -> np.ndarray:
        rows = len(self.captures)
        flags = np.zeros(rows) if lost is None else _column(as_floats(lost, "lost"), "lost", rows)
        invalid = ~np.isin(flags, (0, 1))
        if invalid.any():
            row = int(np.argmax(invalid))
            raise RowError(f"lost is {flags[row]:g} for {self.describe_row(row)}: use 0 or 1.", row)
        return read_only(flags.astype(bool))

    def _check_all_seen(self) -> None:
        unseen = ~(self.captures == 1).any(axis=1) & (self.freq > 0)
        if unseen.any():
            row = int(np.argmax(unseen))
            raise RowError(
                f"There is no capture in {self.describe_row(row)}. Remove it: the models "
                "account for animals never seen by themselves.",
                row,
            )
        if self.n_animals == 0:
            raise DataError("Every frequency is zero, so there are no animals.")


def _column(values: np.ndarray, name: str, rows: int) -> np.ndarray:
    if values.shape != (rows,):
        raise DataError(
            f"{name} has shape {values.shape}, but needs one value per history ({rows})."
        )
    return values


def _as_text(ids: ArrayLike) -> np.ndarray:
    """Copy labels into an array of text, in which each takes the room of the longest."""
    labels = np.asarray(ids, dtype=object).ravel()
    lengths = np.fromiter((len(str(label)) for label in labels), np.int64, len(labels))
    if len(labels) * lengths.max(initial=0) > MAX_ID_CHARACTERS:
        raise RowError(
            f"A label has {lengths.max():,} characters, but the limit for {len(labels):,} animals "
            f"is {MAX_ID_CHARACTERS // len(labels):,}. Shorten it.",
            np.argmax(lengths),
        )
    return np.array(ids, dtype=str)


def _capture_matrix(captures: Captures) -> np.ndarray:
    if isinstance(captures, pd.DataFrame):
        text = captures.shape[1] == 1 and all(isinstance(cell, str) for cell in captures.iloc[:, 0])
        captures = captures.iloc[:, 0] if text else captures.to_numpy()
    if isinstance(captures, str) or not hasattr(captures, "__len__") or len(captures) == 0:
        raise DataError("captures must hold at least one history, as in ['0110'] or [[0, 1, 1]].")
    if isinstance(next(iter(captures)), str):
        return read_only(_parse_text(list(captures)))
    matrix = as_floats(captures, "captures", np.float32)
    if matrix.ndim != 2:
        raise DataError(
            "captures must be a table of animals by occasions, or histories as text ('0110'). "
            "A history held as one number has lost its leading zeros."
        )
    invalid = (matrix != 0) & (matrix != 1) & ~np.isnan(matrix)
    if invalid.any():
        row, occasion = np.argwhere(invalid)[0]
        raise RowError(
            f"History {row + 1} has {matrix[row, occasion]:g} on occasion {occasion + 1}. "
            "Use 1 for caught, 0 for not caught and NaN for not sampled.",
            row,
        )
    return read_only(matrix)


def _parse_text(histories: list[object]) -> np.ndarray:
    width = len(str(histories[0]))
    for row, history in enumerate(histories):
        if not isinstance(history, str) or history.strip("01."):
            raise RowError(
                f"History {row + 1} is {history!r}. Write it as text, with 1 for caught, 0 for "
                "not caught and . for not sampled. Multistate histories are not supported.",
                row,
            )
        if len(history) != width:
            raise RowError(
                f"History {row + 1} ({history}) has {len(history)} occasions, but the first "
                f"has {width}. Were leading zeros lost?",
                row,
            )
    return decode_histories(np.array(histories, dtype=object))


def decode_histories(histories: np.ndarray) -> np.ndarray:
    """Turn valid texts such as 01.10 into 0, 1 and NaN, with shape (histories, occasions)."""
    shape = len(histories), len(histories[0])
    codes = np.frombuffer("".join(histories).encode(), np.uint8).reshape(shape)
    matrix = (codes == ord("1")).astype(np.float32)
    matrix[codes == ord(".")] = np.nan
    return matrix


def _any_method(methods: dict[str, np.ndarray]) -> np.ndarray:
    shapes = {name: matrix.shape for name, matrix in methods.items()}
    if len(set(shapes.values())) != 1:
        raise DataError(f"Each method needs the same animals and occasions, but got {shapes}.")
    return read_only(np.fmax.reduce(list(methods.values())))
