"""Find a fit's surveys by name, and name its values in tables and in sentences."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from math import prod
from typing import TypeVar

import numpy as np
import xarray as xr

from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, groups_of
from ptecol.families.survey_model import SurveyModel
from ptecol.parameters.places import labels
from ptecol.storage.records import survey_models

MOST_LABELS = 10
M = TypeVar("M", bound=SurveyModel)
# Says why a survey cannot answer a question, or gives None if it can.
Lacks = Callable[[SurveyModel], str | None]


def name_of(survey: SurveyModel) -> str:
    return survey.prefix.removesuffix("::")


def survey_named(surveys: Sequence[SurveyModel], name: str) -> SurveyModel:
    named = {name_of(survey): survey for survey in surveys}
    if name not in named:
        known = f"Its surveys are {', '.join(map(repr, named))}."
        hint = known if any(named) else "Leave out name=."
        raise ModelError(f"This fit has no survey named {name!r}. {hint}")
    return named[name]


def choose_survey(surveys: Sequence[SurveyModel], name: str | None, lacks: Lacks) -> SurveyModel:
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


def survey_draws(idata: Fit, name: str | None, kind: type[M], lacks: Lacks) -> tuple[M, xr.Dataset]:
    """The survey that `choose_survey` finds, and the posterior. `lacks` accepts only a `kind`."""
    survey = choose_survey(survey_models(idata), name, lacks)
    assert isinstance(survey, kind)
    return survey, groups_of(idata)["posterior"]


def row_labels(variable: xr.DataArray) -> list[str]:
    """``name[coordinate, …]`` for each value, in the order of `flat_draws`."""
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not dims:
        return [str(variable.name)]
    places = itertools.product(*(labels(variable[dim].to_numpy()) for dim in dims))
    return [f"{variable.name}[{', '.join(place)}]" for place in places]


def named_labels(variable: xr.DataArray, rows: Iterable[Sequence[int]]) -> list[str]:
    """``group=male; interval=1 and 3`` for each set of values, numbered as in `row_labels`."""
    dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
    known = [labels(variable[dim].to_numpy()) for dim in dims]
    # A cell's label has the names of its factors already.
    names = [
        "" if x.endswith("_cell") else "term=" if x.endswith("_term") else f"{x}=" for x in dims
    ]

    def describe(values: Sequence[int]) -> str:
        places = np.unravel_index(values, [len(each) for each in known]) if dims else ()
        used = [[own[k] for k in sorted(set(at))] for own, at in zip(known, places, strict=True)]
        if len(values) > 1 and (not all(names) or prod(map(len, used)) > len(values)):
            return some((f"({describe([value])})" for value in values), MOST_LABELS)
        return "; ".join(name + some(x, MOST_LABELS) for name, x in zip(names, used, strict=True))

    return [describe(values) for values in rows]


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, joined by commas and "and"."""
    every = list(names)
    shown = [*every[:most], *([f"{len(every) - most} more"] if len(every) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
