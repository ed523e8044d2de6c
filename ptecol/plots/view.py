"""A fit as figures need it: tidy estimates, and the survey that each belongs to."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ptecol.analysis.names import choose_survey, survey_named
from ptecol.analysis.summaries import reported
from ptecol.core.fits import Fit, flat_draws, groups_of
from ptecol.data.surveys import Schedule, Survey
from ptecol.families.family import resolve
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import SurveyModel
from ptecol.families.times import TIMES, survival_unit
from ptecol.parameters.recorded import RecordedPrior
from ptecol.plots.axis_ticks import TimeAxis
from ptecol.plots.canvas import pyplot_figure
from ptecol.storage.records import survey_models

QUANTILES = (0.025, 0.975)


@dataclass(frozen=True)
class Estimates:
    """Some values of a variable. Each array has the shape (values,).

    `places` tells the values apart, with a row for each, and a column for each factor.
    """

    places: pd.DataFrame
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    confounded: np.ndarray

    @classmethod
    def of(cls, places: pd.DataFrame, draws: np.ndarray, confounded: np.ndarray) -> Self:
        """From draws of shape (draws, values). Flags repeat over the leading factors."""
        lower, upper = np.quantile(draws.astype(float), QUANTILES, axis=0)
        return cls(places, draws.mean(axis=0), lower, upper, np.resize(confounded, len(places)))

    def __getitem__(self, rows: np.ndarray) -> "Estimates":
        arrays = (self.mean, self.lower, self.upper, self.confounded)
        return Estimates(self.places.iloc[rows], *(values[rows] for values in arrays))


@dataclass(frozen=True)
class SurveyView:
    """One survey's share of a fit. Its variables go by their names without the prefix.

    A family may subclass it, to keep what its figures share and to say how its variables are drawn.
    """

    probabilities: ClassVar[tuple[str, ...]] = ("survival", "capture")
    # How the names of the numbers of animals end.
    sizes: ClassVar[tuple[str, ...]] = ("population",)
    # These span many powers of ten, with their means far out in their tails.
    logged: ClassVar[tuple[str, ...]] = ()
    # Dimensions whose numbers are only labels.
    unordered: ClassVar[tuple[str, ...]] = ()

    survey: SurveyModel
    posterior: xr.Dataset

    @classmethod
    def plot(
        cls,
        idata: Fit,
        name: str | None,
        draw: Callable[[Figure, Self], None],
        lacks: Callable[[Self], str | None] | None = None,
    ) -> Figure:
        """Draw the survey that is named, or else the only one for which the plot has a meaning.

        `lacks` says why it has none, by default as `missing` does.
        """
        views = FitView.of(idata).parts
        parts = [x if isinstance(x, cls) else cls(x.survey, x.posterior) for x in views]
        by_prefix, why = {part.survey.prefix: part for part in parts}, lacks or cls.missing
        survey = choose_survey([x.survey for x in parts], name, lambda x: why(by_prefix[x.prefix]))
        with pyplot_figure() as figure:
            draw(figure, by_prefix[survey.prefix])
        return figure

    def missing(self) -> str | None:
        """Why the survey is not of the kind that this view is for, if so."""
        return None

    @property
    def schedule(self) -> Schedule:
        return self.survey.survey.schedule

    @property
    def has_schedule(self) -> bool:
        """Not every kind of survey has one list of occasions."""
        return isinstance(self.survey.survey, Survey)

    @cached_property
    def _confounded(self) -> dict[str, np.ndarray]:
        return self.survey.confounded(self.posterior)

    def __contains__(self, name: str) -> bool:
        return self.survey.prefix + name in self.posterior

    def confounded(self, name: str) -> np.ndarray:
        return self._confounded.get(self.survey.prefix + name, np.zeros(1, bool))

    def estimates(self, name: str) -> Estimates:
        draws = flat_draws(self.posterior, full := self.survey.prefix + name)
        return Estimates.of(places_of(self.posterior[full]), draws, self.confounded(name))

    def drawn_elsewhere(self) -> set[str]:
        """The full names of the results that have plots of their own."""
        return {name for name in self.survey.headline() if name.endswith(self.sizes)}

    def time_axis_of(self, name: str) -> TimeAxis | None:
        """The axis of a variable whose values are in the survey's time."""
        return None

    def value_label(self, name: str) -> str:
        """What a variable's values are, for its axis."""
        if label := self.survey.axis_labels().get(name):
            return label
        if axis := self.time_axis_of(name):
            return axis.label
        if name in ("survival", "survival_mean", "survival_levels"):
            return f"Probability per {survival_unit(self.schedule)}"
        if name.removesuffix("_mean") in self.probabilities:
            return "Probability"
        if name.endswith("_time_effect"):
            return "Effect (logit scale)"
        if name.endswith("_variance_explained"):
            return "Share of the variance"
        if name.endswith(("_spread", "_spread_between", "_sd")):
            return "Standard deviation"
        if name.endswith("_coefficients"):
            predictor = self.survey.predictors.get(name.removesuffix("_coefficients"))
            return (
                f"Coefficient ({'log' if predictor and predictor.link == 'log' else 'logit'} scale)"
            )
        return "Animals" if name.endswith((*self.sizes, "intensity")) else "Value"


@dataclass(frozen=True)
class FitView:
    """A whole fit, with a `SurveyView` for each survey. Variables go by their full names."""

    posterior: xr.Dataset
    parts: list[SurveyView]

    @classmethod
    def of(cls, idata: Fit) -> Self:
        posterior = groups_of(idata)["posterior"]
        surveys = survey_models(idata)
        return cls(posterior, [resolve(FAMILIES[x.family].view)(x, posterior) for x in surveys])

    def named(self, name: str) -> SurveyView:
        survey = survey_named([part.survey for part in self.parts], name)
        return next(part for part in self.parts if part.survey is survey)

    def default_variables(self) -> list[str]:
        """What the summary reports, less the results that have plots of their own."""
        elsewhere = {name for part in self.parts for name in part.drawn_elsewhere()}
        names = reported(self.posterior, [part.survey for part in self.parts])
        return [name for name in names if name not in elsewhere]

    def drawable_priors(self) -> dict[str, RecordedPrior]:
        known = {name for name, values in self.posterior.items() if values.size}
        priors = (pair for part in self.parts for pair in part.survey.priors.items())
        return {name: x for name, x in priors if x.quantiles is not None and name in known}

    def owner(self, variable: str) -> SurveyView | None:
        """The survey whose prefix a variable bears."""
        prefix = variable.removesuffix(unprefixed(variable))
        return next((part for part in self.parts if part.survey.prefix == prefix), None)

    def estimates(self, variable: str) -> Estimates:
        if part := self.owner(variable):
            return part.estimates(unprefixed(variable))
        draws = flat_draws(self.posterior, variable)
        return Estimates.of(places_of(self.posterior[variable]), draws, np.zeros(1, bool))

    def value_label(self, variable: str) -> str:
        return part.value_label(unprefixed(variable)) if (part := self.owner(variable)) else "Value"

    def date_axis_of(self, variable: str) -> TimeAxis | None:
        """The axis of a variable whose values are dates."""
        axis = part.time_axis_of(unprefixed(variable)) if (part := self.owner(variable)) else None
        return axis if axis and axis.origin is not None else None


def unprefixed(name: str) -> str:
    return name.rpartition("::")[2]


def places_of(variable: xr.DataArray) -> pd.DataFrame:
    """The coordinates of each value, in the order of `flat_draws`, under their plain names."""
    dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
    own = f"{unprefixed(str(variable.name)).removesuffix('_coefficients')}_"
    names = [unprefixed(dim) for dim in dims]
    names = [name if name in TIMES else name.removeprefix(own) for name in names]
    names = ["term" if name.endswith("_term") else name for name in names]
    rows = list(itertools.product(*(variable[dim].to_numpy() for dim in dims)))
    places = pd.DataFrame(rows, columns=names if len(set(names)) == len(names) else dims)
    if "cell" in places and (factors := _factors(places["cell"].astype(str))) is not None:
        factors = factors.rename(columns={"time": "interval" if own == "survival_" else "occasion"})
        return factors.join(places.drop(columns="cell"))
    return places


def _factors(cells: pd.Series) -> pd.DataFrame | None:
    """Take apart labels such as "cohort=1, time=2", which stand where a table has gaps."""
    pairs = [re.findall(r"(?:^|, )([^,=]+)=(.*?)(?=, [^,=]+=|$)", cell) for cell in cells]
    table = pd.DataFrame([dict(row) for row in pairs])
    if table.empty or table.isna().any(axis=None):
        return None
    for name, column in table.items():
        if (numbers := pd.to_numeric(column, errors="coerce")).notna().all():
            table[name] = numbers
        elif (dates := pd.to_datetime(column, format="ISO8601", errors="coerce")).notna().all():
            table[name] = dates
    return table
