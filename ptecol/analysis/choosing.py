"""Find the survey that a question is about."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import xarray as xr

from ptecol.core.compat import Fit, groups_of
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel
from ptecol.storage.records import survey_models

M = TypeVar("M", bound=SurveyModel)


def name_of(survey: SurveyModel) -> str:
    return survey.prefix.removesuffix("::")


def survey_named(surveys: Sequence[SurveyModel], name: str) -> SurveyModel:
    named = {name_of(survey): survey for survey in surveys}
    if name not in named:
        known = f"Its surveys are {', '.join(map(repr, named))}."
        hint = known if any(named) else "Leave out name=."
        raise ModelError(f"This fit has no survey named {name!r}. {hint}")
    return named[name]


def choose_survey(
    surveys: Sequence[SurveyModel], name: str | None, lacks: Callable[[SurveyModel], str | None]
) -> SurveyModel:
    """The survey that is named, or else the only one that `lacks` has nothing against."""
    asked = surveys if name is None else [survey_named(surveys, name)]
    able = [survey for survey in asked if not lacks(survey)]
    if not able:
        reasons = dict.fromkeys(str(lacks(survey)) for survey in asked)
        raise ModelError(" ".join(reasons) or "This fit has no survey.")
    if len(able) > 1:
        names = " or ".join(f"name={name_of(survey)!r}" for survey in able)
        raise ModelError(f"This fit has several surveys. Choose one with {names}.")
    return able[0]


def chosen(
    idata: Fit, name: str | None, kind: type[M], lacks: Callable[[SurveyModel], str | None]
) -> tuple[M, xr.Dataset]:
    """`choose_survey` among a fit's, of which `lacks` accepts only a `kind`; and the posterior."""
    survey = choose_survey(survey_models(idata), name, lacks)
    assert isinstance(survey, kind)
    return survey, groups_of(idata)["posterior"]
