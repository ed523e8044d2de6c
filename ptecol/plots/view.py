"""A fit as figures need it: tidy estimates, and the survey that each belongs to."""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import survey_named
from ptecol.analysis.clustering import Clusters, find_clusters
from ptecol.analysis.membership import components_of, membership_table
from ptecol.analysis.summaries import is_long_tailed
from ptecol.core.compat import Fit, groups_of
from ptecol.core.draws import flat_draws
from ptecol.data.surveys import Schedule, Survey
from ptecol.families.survey_model import Seasons, SurveyModel
from ptecol.storage.records import survey_models

QUANTILES = (0.025, 0.975)
INTERVALS = ("entry_interval", "exit_interval")
# The factors that run along time, with the best for a horizontal axis first.
TIMES = (*INTERVALS, "occasion", "interval", "period", "stay_length", "year", "age", "cohort")


@dataclass(frozen=True)
class Estimates:
    """Some values of a variable.

    Attributes
    ----------
    places : DataFrame
        What tells the values apart: a row per value, and a column per factor.
    mean, lower, upper, confounded : ndarray, shape (values,)
    """

    places: pd.DataFrame
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    confounded: np.ndarray

    @classmethod
    def of(cls, places: pd.DataFrame, draws: np.ndarray, confounded: np.ndarray) -> "Estimates":
        """From draws of shape (draws, values). Flags repeat over the leading factors."""
        lower, upper = np.quantile(draws.astype(float), QUANTILES, axis=0)
        return cls(places, draws.mean(axis=0), lower, upper, np.resize(confounded, len(places)))

    def __getitem__(self, rows: np.ndarray) -> "Estimates":
        arrays = (self.mean, self.lower, self.upper, self.confounded)
        return Estimates(self.places.iloc[rows], *(values[rows] for values in arrays))


@dataclass(frozen=True)
class SurveyView:
    """One survey's share of a fit. Its variables go by their names without the prefix."""

    survey: SurveyModel
    posterior: xr.Dataset
    size: str = "superpopulation"

    @property
    def by_component(self) -> "SurveyView":
        """For the components' numbers, which may be `long_tailed` where their sum is not."""
        return replace(self, size="component_superpopulation")

    @property
    def schedule(self) -> Schedule:
        return self.survey.survey.schedule

    @property
    def has_schedule(self) -> bool:
        """Visits that differ by site and year have none."""
        return isinstance(self.survey.survey, Survey)

    @cached_property
    def grid(self) -> xr.DataArray | None:
        return self.survey.expected_grid(self.posterior)

    @cached_property
    def shares(self) -> xr.Dataset | None:
        return self.survey.shares_by_series(self.posterior)

    @cached_property
    def seasons(self) -> Seasons | None:
        return self.survey.seasons()

    @cached_property
    def membership(self) -> pd.DataFrame:
        return membership_table(self.posterior, self.survey)

    @cached_property
    def clusters(self) -> tuple[Clusters, np.ndarray]:
        return find_clusters(self.posterior, self.survey)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """Of membership, shape (animals, components)."""
        return self.membership[components_of(self.survey).labels].to_numpy()

    @property
    def component_names(self) -> list[str]:
        labels = components_of(self.survey).labels
        return [label if isinstance(label, str) else f"component {label}" for label in labels]

    @cached_property
    def _confounded(self) -> dict[str, np.ndarray]:
        return self.survey.confounded(self.posterior)

    @cached_property
    def long_tailed(self) -> bool:
        """Whether its numbers of animals are better told by their medians."""
        if self.size not in self:
            return False
        sizes = flat_draws(self.posterior, self.survey.prefix + self.size)
        return any(map(is_long_tailed, sizes.mean(axis=0), np.median(sizes, axis=0)))

    def __contains__(self, name: str) -> bool:
        return self.survey.prefix + name in self.posterior

    def confounded(self, name: str) -> np.ndarray:
        return self._confounded.get(self.survey.prefix + name, np.zeros(1, bool))

    def estimates(self, name: str) -> Estimates:
        return _estimates(self.posterior, self.survey.prefix + name, self.confounded(name))


@dataclass(frozen=True)
class View:
    """A whole fit."""

    posterior: xr.Dataset
    parts: list[SurveyView]

    @classmethod
    def of(cls, idata: Fit) -> "View":
        posterior = groups_of(idata)["posterior"]
        return cls(posterior, [SurveyView(survey, posterior) for survey in survey_models(idata)])

    def named(self, name: str) -> SurveyView:
        return self.part(survey_named([part.survey for part in self.parts], name))

    def part(self, survey: SurveyModel) -> SurveyView:
        return next(part for part in self.parts if part.survey is survey)

    def owner(self, variable: str) -> SurveyView | None:
        """The survey whose prefix a variable bears."""
        prefix = variable.removesuffix(unprefixed(variable))
        return next((part for part in self.parts if part.survey.prefix == prefix), None)

    def estimates(self, variable: str) -> Estimates:
        if part := self.owner(variable):
            return part.estimates(unprefixed(variable))
        return _estimates(self.posterior, variable, np.zeros(1, bool))


def unprefixed(name: str) -> str:
    return name.rpartition("::")[2]


def places_of(variable: xr.DataArray) -> pd.DataFrame:
    """The coordinates of each value, in the order of `flat_draws`, under their plain names."""
    dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
    own = f"{unprefixed(str(variable.name)).removesuffix('_coefficients')}_"
    names = [unprefixed(dim) for dim in dims]
    names = [name if name in TIMES else name.removeprefix(own) for name in names]
    rows = list(itertools.product(*(variable[dim].to_numpy() for dim in dims)))
    places = pd.DataFrame(rows, columns=names if len(set(names)) == len(names) else dims)
    if "cell" in places and (factors := _factors(places["cell"].astype(str))) is not None:
        factors = factors.rename(columns={"time": "interval" if own == "survival_" else "occasion"})
        return factors.join(places.drop(columns="cell"))
    return places


def _estimates(posterior: xr.Dataset, name: str, confounded: np.ndarray) -> Estimates:
    draws = flat_draws(posterior, name)
    return Estimates.of(places_of(posterior[name]), draws, confounded)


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
