"""Find the terms of a formula that need whole histories, and refuse those that cannot be fitted."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, ModelError
from ptecol.data.surveys import Histories
from ptecol.individuals.gaps import Measurements
from ptecol.parameters.places import FACTORS, TRENDS
from ptecol.parameters.predictor import Predictor

CAUGHT_LAST, CAUGHT_BEFORE = RESPONSES = ("caught_last", "caught_before")


def offered_covariates(histories: Histories) -> pd.DataFrame:
    """The covariates, with an empty column for each other name that a formula may use."""
    covariates = histories.covariates
    others = [*_varying(histories), *(x for x in RESPONSES if not _is_taken(histories, x))]
    return covariates.assign(**dict.fromkeys(others, np.nan))


def _varying(histories: Histories) -> dict[str, np.ndarray]:
    """A long table may well have a column such as `age`. Formulas keep their own meaning of it."""
    taken = {*FACTORS, *TRENDS, *histories.schedule.occasion_covariates}
    return {name: x for name, x in histories.varying_covariates.items() if name not in taken}


def _is_taken(histories: Histories, name: str) -> bool:
    tables = (histories.covariates, _varying(histories))
    return any(name in each for each in (*tables, histories.schedule.occasion_covariates))


def summed_terms(
    histories: Histories, predictors: Sequence[Predictor], always: Sequence[str] = ()
) -> list[str]:
    """What in the predictors needs whole histories, in words."""
    used = dict.fromkeys([*always, *(name for each in predictors for name in each.variables)])
    present = histories.covariates[histories.freq > 0]
    found = [x for x in used if x in RESPONSES and not _is_taken(histories, x)]
    found += [f"{x}, which changes" for x in used if x in _varying(histories)]
    found += [
        f"{x}, which is missing for some animals"
        for x in used
        if x in present and present[x].hasnans
    ]
    return found + ["(1|animal)"] * any(each.varies_by_animal for each in predictors)


def refuse_summed_terms(
    histories: Histories, predictors: Sequence[Predictor], where: str, always: Sequence[str] = ()
) -> None:
    """`where` ends the sentence "… cannot be used"."""
    for term in summed_terms(histories, predictors, always)[:1]:
        raise ModelError(f"{term}{',' * (',' in term)} cannot be used {where}")


def read_responses(
    histories: Histories, predictors: Mapping[str, Predictor], has_entry: bool
) -> list[str]:
    """Those that capture uses, in the order of `RESPONSES`."""
    offered = [name for name in RESPONSES if not _is_taken(histories, name)]
    for name, predictor in predictors.items():
        for response in (x for x in offered if x in predictor.variables and name != "capture"):
            raise ModelError(
                f"{response} can only change capture, not {name}. For an effect of marking on "
                'survival, use survival="~ I(age > 0)".'
            )
    used = [x for x in offered if any(x in each.variables for each in predictors.values())]
    if CAUGHT_BEFORE in used and not has_entry:
        raise ModelError(
            "caught_before cannot be estimated here: this model follows animals only after their "
            "first capture, when all have been caught before. Use caught_last."
        )
    if CAUGHT_BEFORE in used and not histories.schedule.robust:
        raise ModelError(
            "caught_before cannot be estimated without secondary occasions, since a change in "
            "first captures would look just like a change in the number of animals. Use "
            "caught_last, or give secondaries= if the survey has a robust design."
        )
    if (
        used
        and (~np.isnan(histories.captures)).any(axis=0).sum() < 4
        and not histories.schedule.robust
    ):
        raise ModelError(
            f"{used[0]} cannot be told apart from survival with fewer than four sampled occasions."
        )
    return used


def check_animal_effects(
    histories: Histories, predictors: Mapping[str, Predictor], measurements: Measurements | None
) -> None:
    for predictor in (each for each in predictors.values() if each.varies_by_animal):
        if measurements is not None:
            raise ModelError(
                f"{predictor.formula} cannot give each animal an effect while {measurements.name} "
                "changes unseen. Leave out one of the two."
            )
        times = (
            histories.n_occasions if predictor.name == "capture" else histories.schedule.n_periods
        )
        if times < (3 if predictor.name == "survival" or histories.schedule.robust else 4):
            raise ModelError(
                f"The survey is too short for {predictor.formula}: an animal is not seen often "
                "enough to show an effect of its own. Remove that term."
            )


def read_varying(
    histories: Histories, predictors: Mapping[str, Predictor], has_entry: bool
) -> tuple[dict[str, np.ndarray], Measurements | None]:
    """The varying covariates that are known throughout, and any that is measured at capture."""
    known, hidden = {}, []
    rows, occasions = histories.freq > 0, np.arange(histories.n_occasions)
    caught = histories.captures == 1
    first, last = caught.argmax(axis=1), occasions[-1] - caught[:, ::-1].argmax(axis=1)
    end = np.where(histories.lost, last, occasions[-1])[:, None]
    needed = {
        "survival": (first[:, None] <= occasions) & (occasions < end),
        "capture": (first[:, None] < occasions)
        & (occasions <= end)
        & ~np.isnan(histories.captures),
    }
    for name, values in _varying(histories).items():
        users = {key: each for key, each in predictors.items() if name in each.variables}
        extremes = pd.DataFrame(values[rows]).agg(["min", "max", "count"]).T.dropna()
        if users and (extremes["min"] == extremes["max"]).all() and extremes["count"].max() > 1:
            raise DataError(
                f"The covariate {name!r} is the same for all animals on each occasion. Give it as "
                "one of the occasion_covariates, which hold for the animals not caught too."
            )
        if users and has_entry:
            raise ModelError(
                f"{name} changes, and is not known for any animal before its first capture. So it "
                "cannot be used in a model of population size. Use cjs, or give each animal one "
                "value."
            )
        if not users:
            continue
        wanted = np.any([needed[key] for key in users], axis=0) & rows[:, None]
        is_given = ~np.isnan(values) & rows[:, None]
        uncaught, measured = values[is_given & ~caught], values[is_given & caught]
        if len(np.unique(uncaught)) == 1 < len(np.unique(measured)):
            raise DataError(
                f"The covariate {name!r} is {uncaught[0]:g} wherever an animal was not caught. If "
                "that stands for not measured, make it NaN, or NA in the file."
            )
        if len(uncaught) and (gaps := np.argwhere(wanted & ~is_given)).size:
            raise DataError(
                f"The covariate {name!r} has values for animals that were not caught, but none for "
                f"{histories.describe_row(gaps[0, 0])} on occasion {gaps[0, 1] + 1}. Give it on "
                "every occasion from an animal's first capture on, or only at its captures."
            )
        if len(uncaught):
            # Occasions that the likelihood has no use for take the nearest value.
            filled = pd.DataFrame(values).ffill(axis=1).bfill(axis=1)
            known[name] = filled.fillna(np.median(uncaught)).to_numpy()
        elif any(each.formula is None for each in users.values()):
            raise ModelError(
                f"{name} changes between captures, so it needs a formula, such as '~ {name}'."
            )
        else:
            hidden.append(name)
    if len(hidden) > 1:
        raise ModelError(
            f"Only one covariate can change unseen, but {' and '.join(hidden)} do. Combine them, "
            "as into an index of condition."
        )
    listed = list(predictors.values())
    return known, Measurements.of(histories, hidden[0], listed) if hidden else None
