"""Cut a survey into stretches of consecutive occasions, such as years."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ptecol.analysis.rows import some
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule

CALENDAR = {"year": "Y", "quarter": "Q", "month": "M", "week": "W", "day": "D"}


@dataclass(frozen=True)
class Stretches:
    """In order of time.

    Attributes
    ----------
    first, last : ndarray, shape (stretches,)
        Occasions, counted from 0.
    """

    labels: pd.Index
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, schedule: Schedule, by: Any) -> "Stretches":
        """See `ptecol.sizes` for `by`."""
        codes, labels = pd.factorize(_label_occasions(schedule, by))
        if not len(labels):
            raise ModelError("Every label in by= is missing, so there is no period to count.")
        first = np.flatnonzero((codes >= 0) & (codes != np.append(-1, codes[:-1])))
        last = np.flatnonzero((codes >= 0) & (codes != np.append(codes[1:], -1)))
        if len(first) > len(labels):
            broken = labels[np.bincount(codes[first]) > 1]
            raise ModelError(
                f"The occasions of {some(repr(str(x)) for x in broken)} are not consecutive, and "
                "a fit does not record which animals were there on both sides of a gap. Give each "
                "run of occasions its own label, such as 'summer 2019' and 'summer 2020'."
            )
        # Categories and objects would not survive in a file of draws.
        return cls(pd.Index(labels.tolist(), tupleize_cols=False), first, last)


def _label_occasions(schedule: Schedule, by: Any) -> pd.Index:
    if isinstance(by, str):
        return _named(schedule, by)
    if not pd.api.types.is_list_like(by) or isinstance(by, dict | set) or np.ndim(by) != 1:
        raise ModelError(f"by must be one of {_words(schedule)}, or a flat list of labels.")
    labels = pd.Index(by)
    if len(labels) == schedule.n_occasions:
        return labels
    if len(labels) == schedule.n_periods:
        return labels[schedule.period]
    periods = f" or per primary period ({schedule.n_periods})" * schedule.robust
    raise ModelError(
        f"by has {len(labels)} labels, but needs one per occasion "
        f"({schedule.n_occasions}){periods}."
    )


def _named(schedule: Schedule, by: str) -> pd.Index:
    times = schedule.period_times[schedule.period]
    if by in (covariates := schedule.occasion_covariates):
        return pd.Index(covariates[by])
    if by == "study":
        return pd.Index([by] * schedule.n_occasions)
    if by == "period":
        return pd.Index(times)
    if by == "occasion":
        return pd.Index(schedule.occasion_labels)
    if by not in CALENDAR:
        raise ModelError(f"by must be one of {_words(schedule)}, or a list of labels, not {by!r}.")
    if not schedule.dated:
        raise ModelError(
            f"by={by!r} needs dates, but the survey's times are numbers. Give by= a list with the "
            f"{by} of each occasion."
        )
    spans = pd.DatetimeIndex(times).to_period(CALENDAR[by])
    return spans.year if by == "year" else spans.astype(str)


def _words(schedule: Schedule) -> str:
    words = ["study", "period", "occasion", *(CALENDAR if schedule.dated else ())]
    return ", ".join(map(repr, dict.fromkeys([*words, *schedule.occasion_covariates])))
