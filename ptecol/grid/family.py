"""The flags and the rules of suitability that the grid's families share.

Every ``--help`` imports this module, so it imports NumPy only where it needs it.
"""

from __future__ import annotations

from functools import partial

import ptecol
from ptecol.families import family
from ptecol.families.family import Family, Flag, PriorFlag

GridFamily = partial(
    Family, view="ptecol.grid.view:PopulationView", section="ptecol.grid.report:PopulationSection"
)


def _timing(event: str) -> PriorFlag:
    def elicit(ends: list[float | str], survey: ptecol.Counts, **prob: float) -> object:
        return ptecol.elicit.timing(ends[0], ends[1], survey, **prob)

    flag = Flag(family.two_times, "START,END", f"the dates or times of most animals' {event}")
    return PriorFlag(flag, f"{event}_curve", elicit, is_keyword=True)


RATES = {"entry": family.CHOICE, "survival": family.CHOICE, "capture": family.CHOICE}
RATE_RANGES = {"survival_range": family.SURVIVAL_RANGE, "capture_range": family.CAPTURE_RANGE}
RANGES = RATE_RANGES | {"size_range": family.SIZE_RANGE}
TIMINGS = {event: _timing(event) for event in ("arrival", "departure")}
SPREADS = {
    "shared_spread": Flag(
        family.one_or_two_numbers, "SD", "how far the shared pattern may depart from that shape"
    ),
    "spread": Flag(
        family.one_or_two_numbers, "SD", "and each series from the shared pattern; default: learnt"
    ),
}


def sampled_alike(survey: ptecol.Histories, *, by_group: bool) -> bool:
    """To count animals never seen, a model must know on which occasions they were sought."""
    import numpy as np

    if survey.m_array:
        return False
    rows, covariates = survey.freq > 0, survey.covariates
    skipped, group = np.isnan(survey.captures[rows]), np.zeros(rows.sum(), int)
    if by_group and "group" in covariates:
        group = covariates["group"][rows].factorize(use_na_sentinel=False)[0]
    return bool((skipped == skipped[np.unique(group, return_index=True)[1][group]]).all())


def spans_years(survey: ptecol.Counts) -> bool:
    if not survey.schedule.dated:
        return False
    days = survey.times.astype("datetime64[D]").astype(int)
    return days.max() - days.min() > 366


def is_one_season(survey: ptecol.Counts) -> bool:
    """Whether there are several occasions within a year, and each series was visited."""
    is_visited = (survey.matrix >= 0).any(axis=1).all()
    return bool(survey.n_occasions > 1 and is_visited and not spans_years(survey))


def can_be_joined(histories: ptecol.Histories, counts: ptecol.Counts) -> bool:
    """Whether the counts are one series, on the occasions of the histories."""
    is_aligned = len(counts.matrix) == 1 and histories.n_occasions == counts.n_occasions
    return is_aligned and sampled_alike(histories, by_group=True)
