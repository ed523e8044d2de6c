"""When each animal seen was present, and how it visited."""

from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import choose_survey
from ptecol.analysis.membership import animal_table
from ptecol.core.arguments import levels
from ptecol.core.compat import Fit, groups_of
from ptecol.core.draws import as_one_chain
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel
from ptecol.storage.records import survey_models

# The results by animal and by cluster come from so many evenly spaced draws.
DRAWS = 1000


@runtime_checkable
class HasVisits(Protocol):
    """A `SurveyModel` of animals that visit again and again, in clusters without fixed labels."""

    def allocations(self, posterior: xr.Dataset) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """For each draw, P(component), as components × distinct units, and their rates."""

    def presences(self, posterior: xr.Dataset, rng: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each draw, whether each animal seen was present on each day, and its visits."""


def presence(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that each animal seen was present on each occasion.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    DataFrame
        With a row for each `animal`, as in `visits`, and a column for each occasion.
    """
    survey = choose_survey(survey_models(idata), name, lacks_visits)
    return by_animal(groups_of(idata)["posterior"], survey)[0]


def visits(idata: Fit, *, prob: float = 0.95, name: str | None = None) -> pd.DataFrame:
    """How often each animal seen visited, and for how long.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    prob : float
        The probability inside each equal-tailed interval.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    DataFrame
        Indexed by `animal`, with its `row` and `id` as in `membership`. Then come the posterior
        means of its `visits`, its mean `visit_length` and its total `stay`, the last two in
        occasions. Each has an interval, as `visits_lower` and `visits_upper`.
    """
    survey = choose_survey(survey_models(idata), name, lacks_visits)
    table, ends = animal_table(survey), levels(prob)[1:]
    for quantity, draws in by_animal(groups_of(idata)["posterior"], survey)[1].items():
        table[quantity] = draws.mean(axis=0)
        table[[f"{quantity}_lower", f"{quantity}_upper"]] = np.quantile(draws, ends, 0).T
    return table


def lacks_visits(survey: SurveyModel) -> str | None:
    """Why there are no visits to tell of, if so."""
    if isinstance(survey, HasVisits):
        return None
    return (
        f"This fit ({survey.title}) has no repeated visits. Those come from temporary_emigration."
    )


def visits_of(survey: SurveyModel) -> HasVisits:
    if isinstance(survey, HasVisits):
        return survey
    raise ModelError(lacks_visits(survey))


def by_animal(
    posterior: xr.Dataset, survey: SurveyModel
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The probabilities of presence, and draws × animals of the visits, their length and stay."""
    total, counts = 0, []
    for is_present, number in visits_of(survey).presences(as_one_chain(posterior, DRAWS), 0):
        total += is_present
        counts.append([number, is_present.sum(axis=1)])
    number, stay = np.array(counts, np.int16).transpose(1, 0, 2)
    occasions = pd.Index(survey.survey.schedule.occasion_labels, name="occasion")
    chances = pd.DataFrame(total / len(counts), animal_table(survey).index, occasions)
    return chances, {"visits": number, "visit_length": stay / number, "stay": stay}
