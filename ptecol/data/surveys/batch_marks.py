"""Catches of animals that carry the mark of a batch, not of an individual."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError
from ptecol.core.text import plural
from ptecol.data.surveys.schedule import Schedule, Survey, Times
from ptecol.data.surveys.validation import RowError, TableLike, as_floats, check_counts, read_only


class BatchMarks(Survey):
    """Catches of animals that carry the mark of a batch, not of an individual.

    Parameters
    ----------
    unmarked : array (occasions,)
        Animals caught without a mark. NaN for an occasion that was not sampled.
    recaptures : array (batches, occasions)
        Animals of batch k caught on occasion t; NaN or 0 where that is impossible. A batch is
        an occasion, or in a robust design a primary period. The last row may be left out.
    marked : array (occasions,), optional
        How many of the unmarked were marked and released. The rest were removed.
    times, secondaries, time_unit, occasion_covariates
        The number or date of each occasion, the number of occasions in each primary period, the
        unit of time, and a table with a row for each occasion. See `Schedule`.

    Attributes
    ----------
    unmarked, marked : ndarray of int, shape (occasions,)
        Zero where not sampled.
    recaptures : ndarray of int, shape (periods, occasions)
        Zero where impossible.
    sampled : ndarray of bool, shape (occasions,)

    Examples
    --------
    >>> fish = ptecol.BatchMarks([30, 20, 10], [[0, 5, 2], [0, 0, 4]], marked=[28, 20, 0])
    >>> print(fish)
    48 animals marked, 12 removed, 11 recaptures, 3 occasions
    """

    unmarked: np.ndarray
    marked: np.ndarray
    recaptures: np.ndarray
    sampled: np.ndarray

    def __init__(
        self,
        unmarked: ArrayLike,
        recaptures: ArrayLike,
        *,
        marked: ArrayLike | None = None,
        times: Times | None = None,
        secondaries: ArrayLike | None = None,
        time_unit: str | None = None,
        occasion_covariates: TableLike | None = None,
    ) -> None:
        caught = as_floats(unmarked, "unmarked")
        if caught.ndim != 1:
            raise DataError("unmarked must be a flat list, with one count per occasion.")
        check_counts(caught, lambda t: f"The unmarked catch on occasion {t + 1}", missing=True)
        self._set(
            schedule=Schedule(len(caught), times, secondaries, time_unit, occasion_covariates),
            sampled=read_only(~np.isnan(caught)),
            unmarked=_as_integers(caught),
        )
        if not self.sampled.any():
            raise DataError("Every unmarked count is missing, so no occasion was sampled.")
        self._set(marked=self.unmarked if marked is None else self._checked_marked(marked))
        self._set(recaptures=self._checked_recaptures(recaptures))

    @property
    def removed(self) -> np.ndarray:
        """Unmarked animals caught and not released, by occasion."""
        return self.unmarked - self.marked

    @property
    def released_before(self) -> np.ndarray:
        """Animals of each batch marked before each occasion, shape (periods, occasions)."""
        in_batch = self.schedule.period == np.arange(self.schedule.n_periods)[:, None]
        marks = in_batch * self.marked
        return marks.cumsum(axis=1) - marks

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"unmarked": np.where(self.sampled, self.unmarked, np.nan)}

    def __str__(self) -> str:
        removed = f", {self.removed.sum():,} removed" if self.removed.any() else ""
        return (
            f"{plural(self.marked.sum(), 'animal')} marked{removed}, "
            f"{plural(self.recaptures.sum(), 'recapture')}, {self.schedule}"
        )

    def _checked_marked(self, marked: ArrayLike) -> np.ndarray:
        counts = as_floats(marked, "marked")
        if counts.shape != self.unmarked.shape:
            raise DataError(
                f"marked has shape {counts.shape}, but needs one count per occasion "
                f"({self.n_occasions})."
            )
        counts[np.isnan(counts) & (self.unmarked == 0)] = 0
        check_counts(counts, lambda t: f"The number marked on occasion {t + 1}", missing=False)
        excess = counts > self.unmarked
        if excess.any():
            t = np.argmax(excess)
            raise RowError(
                f"On occasion {t + 1}, {counts[t]:g} animals were marked, but only "
                f"{self.unmarked[t]} were caught unmarked. Correct one of the two.",
                t,
            )
        return _as_integers(counts)

    def _checked_recaptures(self, recaptures: ArrayLike) -> np.ndarray:
        counts = as_floats(recaptures, "recaptures")
        shape = (self.schedule.n_periods, self.n_occasions)
        if counts.shape == (shape[0] - 1, shape[1]):
            counts = np.vstack([counts, np.full(shape[1], np.nan)])
        if counts.shape != shape:
            raise DataError(
                f"recaptures has shape {counts.shape}, but needs a row per batch and a column "
                f"per occasion: {shape}."
            )
        available = self.released_before * self.sampled
        counts[np.isnan(counts) & (available == 0)] = 0

        def cell(k: int, t: int) -> str:
            return f"The number recaptured from batch {k + 1} on occasion {t + 1}"

        if np.isnan(counts).any():
            k, t = np.argwhere(np.isnan(counts))[0]
            raise RowError(f"{cell(k, t)} is missing. Write 0 if there were none.", k)
        check_counts(counts, cell, missing=False)
        if (counts > available).any():
            k, t = np.argwhere(counts > available)[0]
            reason = (
                f"only {available[k, t]} of that batch had been marked and released by then"
                if self.sampled[t]
                else "that occasion has no unmarked count, which says that it was not sampled"
            )
            raise RowError(
                f"Batch {k + 1} has {plural(counts[k, t], 'recapture')} on occasion {t + 1}, "
                f"but {reason}. Correct one of the two.",
                k,
            )
        return _as_integers(counts)


def _as_integers(counts: np.ndarray) -> np.ndarray:
    return read_only(np.nan_to_num(counts).astype(np.int64))
