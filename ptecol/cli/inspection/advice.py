"""The models that suit a survey, by the rules on which their factories refuse one."""

from typing import Any

import numpy as np
import pandas as pd

from ptecol.data.surveys import Counts, Histories

# Each family that suits, with the further arguments that its command needs.
Suited = dict[str, list[str]]

ONE_MODEL = {
    "batch-marks": "batch_mark",
    "recoveries": "ring_recovery",
    "site-captures": "hddp_mixture",
    "spatial-captures": "softcore_scr",
}


def suited_models(kind: str, surveys: list[Any]) -> Suited:
    survey = surveys[0]
    if kind == "histories":
        return _for_histories(survey)
    if kind == "counts":
        return _for_counts(survey)
    if kind == "histories-and-counts":
        return _for_both(*surveys)
    return {} if kind == "batch-marks" and survey.n_occasions < 2 else {ONE_MODEL[kind]: []}


def _for_histories(survey: Histories) -> Suited:
    is_open, is_even = survey.schedule.n_periods > 1, _sampled_alike(survey, by_group=False)
    suits = {
        "cjs": is_open,
        "jolly_seber": survey.n_occasions > 1 and _sampled_alike(survey, by_group=True),
        "mixture_jolly_seber": is_open and is_even,
        "residency_mixture": is_open and is_even,
        "temporary_emigration": (
            is_open and is_even and not survey.schedule.robust and not survey.lost.any()
        ),
    }
    return {name: [] for name, does in suits.items() if does}


def _sampled_alike(survey: Histories, *, by_group: bool) -> bool:
    """To count animals never seen, a model must know on which occasions they were sought."""
    rows, covariates = survey.freq > 0, survey.covariates
    skipped, group = np.isnan(survey.captures[rows]), np.zeros(rows.sum(), int)
    if by_group and "group" in covariates:
        group = pd.factorize(covariates["group"][rows], use_na_sentinel=False)[0]
    return bool((skipped == skipped[np.unique(group, return_index=True)[1][group]]).all())


def _for_counts(survey: Counts) -> Suited:
    schedule, made = survey.schedule, ~np.isnan(survey.matrix)
    has_years = schedule.dated and np.ptp(schedule.times.astype("datetime64[D]").astype(int)) > 366
    is_one_season = survey.n_occasions > 1 and made.any(axis=1).all() and not has_years
    first, last = made.argmax(axis=1), survey.n_occasions - 1 - made[:, ::-1].argmax(axis=1)
    order = np.argsort(first)
    overlap = (first[order][1:] <= np.maximum.accumulate(last[order])[:-1]).all()
    suits = {
        "open_counts": is_one_season,
        "removal": is_one_season,
        "hierarchical_counts": (
            is_one_season and len(made) > 1 and overlap and schedule.n_periods > 1
        ),
        "long_series_counts": has_years and not schedule.robust,
    }
    return {name: [] for name, does in suits.items() if does}


def _for_both(histories: Histories, counts: Counts) -> Suited:
    if len(counts.matrix) > 1 or histories.n_occasions != counts.n_occasions:
        return {}
    if not _sampled_alike(histories, by_group=True):
        return {}
    method = ["--counted-by", "METHOD"] if len(histories.methods) > 1 else []
    is_even = _sampled_alike(histories, by_group=False)
    return {"captures_and_counts": []} | ({"resightings_and_counts": method} if is_even else {})
