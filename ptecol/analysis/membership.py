"""Which component each animal belongs to."""

from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import choose_survey
from ptecol.core.compat import Fit, groups_of
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.rates import Rates
from ptecol.storage.records import survey_models

# The columns of the table that are not probabilities.
ABOUT_THE_ANIMAL = ("row", "id", "component")


@runtime_checkable
class HasComponents(Protocol):
    """A `SurveyModel` of histories whose animals each belong to one hidden component."""

    labels: list[Any]
    dims: dict[str, str]

    def membership(self, posterior: xr.Dataset) -> np.ndarray:
        """The posterior probabilities, shape (distinct units, components)."""

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        """With a stratum for each component."""


def membership(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that each animal seen belongs to each component.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`.
    name : str, optional
        The survey's `name`, where several have components.

    Returns
    -------
    DataFrame
        Indexed by `animal`, counted from 1 as in the posterior. `row` is the animal's row in the
        `Histories`, counted from 0, and `id` is that row's id, if they have ids. A history with a
        frequency of three gives three animals, and one with a frequency of zero gives none.

        Then come the probabilities, under the components' labels, and the most probable
        `component`. A tie goes to the first.

    Raises
    ------
    ModelError
        If the model has no components.
    """
    survey = choose_survey(survey_models(idata), name, lacks_components)
    return membership_table(groups_of(idata)["posterior"], survey)


def lacks_components(survey: SurveyModel) -> str | None:
    """Why there are no components to tell of, if so."""
    if isinstance(survey, HasComponents):
        return None
    return (
        f"This fit ({survey.title}) has no components with fixed labels. Those come from "
        "mixture_jolly_seber and residency_mixture."
    )


def lacks_rivals(survey: SurveyModel) -> str | None:
    """Why there are no components to tell apart, if so."""
    if isinstance(survey, HasComponents) and len(survey.labels) == 1:
        return "This fit has one component, so there is no other to tell it from."
    return lacks_components(survey)


def components_of(survey: SurveyModel) -> HasComponents:
    if isinstance(survey, HasComponents):
        return survey
    raise ModelError(lacks_components(survey))


def membership_table(posterior: xr.Dataset, survey: SurveyModel) -> pd.DataFrame:
    """`membership`, for a caller that has chosen the survey."""
    mixture = components_of(survey)
    probabilities = mixture.membership(posterior)[survey.units().distinct]
    table = animal_table(survey)
    table[mixture.labels] = probabilities
    best = pd.Categorical.from_codes(probabilities.argmax(axis=1), pd.Index(mixture.labels))
    return table.assign(component=best)


def animal_table(survey: SurveyModel) -> pd.DataFrame:
    """Each animal's row in its histories, and that row's id."""
    histories = survey.survey
    rows = np.repeat(np.arange(len(histories.freq)), histories.freq)
    columns = {"row": rows} | ({} if histories.ids is None else {"id": histories.ids[rows]})
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rows) + 1, name="animal"))
