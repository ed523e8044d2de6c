"""The distributions of arrival, stay and departure, worked out from a fit on demand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ptecol.analysis.names import some, survey_draws
from ptecol.core.arguments import as_integer, levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, as_one_chain
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.schedule import DAYS_IN_UNIT
from ptecol.families.survey_model import SurveyModel
from ptecol.models.hddp_mixture.results import HDDPMixture, MixtureDraws

EVENTS = ("arrival", "stay", "departure")
POOLED = "all sites"
DRAWS, POINTS = 400, 120
# Quantiles are read off at these times, in seasons from its middle: finely within it, and far out.
KNOTS = np.sinh(np.linspace(-5, 5, 321)) / 2

Labels = ArrayLike | None
Scenarios: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame | None


def timing_densities(
    idata: Fit,
    event: str = "arrival",
    *,
    sites: Labels = None,
    years: Labels = None,
    covariates: Scenarios = None,
    pooled: bool = False,
    times: ArrayLike | None = None,
    prob: float = 0.95,
    max_draws: int = DRAWS,
    name: str | None = None,
) -> xr.Dataset:
    """The density of arrival, stay or departure, by site and year.

    Parameters
    ----------
    idata
        A fit of `hddp_mixture`.
    event : {"arrival", "stay", "departure"}
        Whose distribution to give.
    sites, years : list, optional
        By default all.
    covariates : table or dict, optional
        In place of `years`, predict for a year with each row, as in ``{"nao": [-1, 2]}``. Unless
        it has the column that the means drift over, the year is a new one, far from all others.
    pooled : bool
        For the animals of all sites together, in place of `sites`.
    times : array, optional
        Rising, on the scale of the survey's `season_times`. By default the season and its margins.
    prob : float
        The probability inside the band.
    max_draws : int
        How many posterior draws to use, at most.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper`, by `site`, `year` and `time`. A prediction has `scenario` in
        place of `year`. Each value is the mean density over a cell about its time.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hddp_mixture(survey, timing="~ x"))
    >>> curves = ptecol.timing_densities(fit, "stay", pooled=True)
    """
    survey, posterior = _chosen(idata, name, max_draws)
    asked = TimingDistributions.of(survey, posterior, sites, years, covariates, pooled)
    return asked.densities(event, times, prob)


def timing_quantiles(
    idata: Fit,
    event: str = "arrival",
    quantiles: ArrayLike = (0.1, 0.5, 0.9),
    *,
    sites: Labels = None,
    years: Labels = None,
    covariates: Scenarios = None,
    pooled: bool = False,
    dates: bool | None = None,
    prob: float = 0.95,
    max_draws: int = DRAWS,
    name: str | None = None,
) -> pd.DataFrame:
    """When given shares of the animals have arrived or left, or how long they stay at most.

    Parameters
    ----------
    idata, event, sites, years, covariates, pooled, prob, max_draws, name
        As in `timing_densities`.
    quantiles : list of float
        The shares of the animals, from 0.001 to 0.999.
    dates : bool, optional
        Whether to give dates: by default, if the visits have them. Numbers are then taken to count
        the survey's `time_unit`, or else days, from 1 on 1 January. A prediction without a `year`
        is dated in the survey's last. Stays are always numbers.

    Returns
    -------
    DataFrame
        The posterior `median`, `lower` and `upper`, by site, year and quantile.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.hddp_mixture(2, 4, random_seed=1)
    >>> fit = ptecol.fit(ptecol.hddp_mixture(survey, timing="~ x"))
    >>> table = ptecol.timing_quantiles(fit, "arrival", [0.5])
    """
    survey, posterior = _chosen(idata, name, max_draws)
    asked = TimingDistributions.of(survey, posterior, sites, years, covariates, pooled)
    table = asked.quantiles(event, quantiles, prob)
    if event == "stay" or not (is_dated(asked.model.survey) if dates is None else dates):
        return table
    calendar = asked.calendar[asked.levels.get_indexer(table.index.get_level_values(1))]
    days = (table - 1) * DAYS_IN_UNIT[asked.model.survey.time_unit or "day"]
    new_year = (calendar - 1970).astype("datetime64[Y]").astype("datetime64[D]")[:, None]
    found = new_year + days.round().to_numpy().astype("timedelta64[D]")
    return pd.DataFrame(found, table.index, table.columns)


def is_dated(survey: SiteCaptures) -> bool:
    return survey.visits["time"].dtype.kind == "M"


def lacks_stopovers(survey: SurveyModel) -> str | None:
    if isinstance(survey, HDDPMixture):
        return None
    return (
        f"This fit ({survey.title}) has no timing by site and year. That comes from hddp_mixture."
    )


@dataclass(frozen=True)
class TimingDistributions:
    """The distributions of arrival, stay and departure at the sites and years asked for.

    Attributes
    ----------
    weights : ndarray, shape (draws, sites, components)
    levels : Index
        The years, or the scenarios of a prediction.
    places, calendar : ndarray, shape (levels,)
        Where each is in `mixtures`, and the year in which it is dated.
    """

    model: HDDPMixture
    mixtures: MixtureDraws
    sites: list[str]
    weights: np.ndarray
    levels: pd.Index
    places: np.ndarray
    calendar: np.ndarray

    @classmethod
    def of(
        cls,
        model: HDDPMixture,
        posterior: xr.Dataset,
        sites: Labels = None,
        years: Labels = None,
        covariates: Scenarios = None,
        pooled: bool = False,
    ) -> Self:
        survey = model.survey
        if (years is not None and covariates is not None) or (pooled and sites is not None):
            raise ModelError("Give years or covariates, and sites or pooled, but not both.")
        if covariates is None:
            table, places = None, chosen_places("years", years, survey.years)
            levels = pd.Index(calendar := survey.years[places], name="year")
        else:
            table = _scenarios(covariates, ["year", *survey.year_covariates])
            scenarios = table.to_dict("records")
            names = (", ".join(f"{k}={x}" for k, x in row.items()) for row in scenarios)
            levels, places = pd.Index(names, name="scenario"), np.arange(len(table))
            calendar = np.broadcast_to(table.get("year", survey.years[-1]), len(table))
        mixtures = model.mixtures(posterior, table)
        rows = chosen_places("sites", sites, survey.sites)
        weights = mixtures.pooled_weights[:, None] if pooled else mixtures.weights[:, rows]
        labels = [POOLED] if pooled else [survey.sites[k] for k in rows]
        return cls(model, mixtures, labels, weights, levels, places, calendar.astype(int))

    def _cdfs(self, event: str, times: np.ndarray) -> Iterator[np.ndarray]:
        """For each level, the distribution function by draw, site and time."""
        if event not in EVENTS:
            raise ModelError(f"event must be 'arrival', 'stay' or 'departure', not {event!r}.")
        return (self.weights @ self.mixtures.cdf(event, k, times) for k in self.places)

    def densities(self, event: str, times: ArrayLike | None, prob: float) -> xr.Dataset:
        if times is None:
            low, high = {"arrival": (-0.4, 1.15), "stay": (0, 1.4)}.get(event, (-0.15, 1.4))
            edges = self.model.span * np.linspace(low, high, POINTS + 1)
            times = (edges[1:] + edges[:-1]) / 2 + self.model.origin * (event != "stay")
        times, ends = _rising(times), levels(prob)[1:]
        width = np.diff(times).min(initial=self.model.span / 50)
        cells = np.round([times - width / 2, times + width / 2], 10)
        edges, where = np.unique(cells, return_inverse=True)
        before, after = where.reshape(2, -1)
        found = []
        for shares in self._cdfs(event, edges):
            density = (shares[..., after] - shares[..., before]) / width
            found.append([density.mean(axis=0), *np.quantile(density, ends, axis=0)])
        coords = {"site": self.sites, self.levels.name: self.levels.to_numpy(), "time": times}
        values = zip(("mean", "lower", "upper"), np.transpose(found, (1, 2, 0, 3)), strict=True)
        return xr.Dataset({name: (list(coords), x) for name, x in values}, coords)

    def quantiles(self, event: str, quantiles: ArrayLike, prob: float = 0.95) -> pd.DataFrame:
        wanted, ends, span = np.atleast_1d(quantiles), levels(prob)[1:], self.model.span
        if wanted.dtype.kind != "f" or not ((wanted >= 0.001) & (wanted <= 0.999)).all():
            raise ModelError(f"quantiles must lie from 0.001 to 0.999, not {quantiles!r}.")
        times = self.model.origin + span * (0.5 + KNOTS)
        if event == "stay":
            times = span * np.concatenate([[0], np.geomspace(1e-5, 0.1, 100), KNOTS[KNOTS > 0.1]])
        found = []
        for shares in self._cdfs(event, times):
            for share in wanted:
                after = (shares < share).sum(axis=2, keepdims=True).clip(1, len(times) - 1)
                low, high = (np.take_along_axis(shares, after - k, 2) for k in (1, 0))
                part = ((share - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
                time = times[after - 1] + part * np.diff(times)[after - 1]
                found.append(np.quantile(time[..., 0], [0.5, *ends], axis=0))
        names = ["site", self.levels.name, "quantile"]
        index = pd.MultiIndex.from_product([self.sites, self.levels, wanted], names=names)
        values = np.transpose(found, (2, 0, 1)).reshape(-1, 3)
        return pd.DataFrame(values, index, ["median", "lower", "upper"])


def chosen_places(keyword: str, asked: Labels, known: Sequence[str] | np.ndarray) -> np.ndarray:
    labels = [str(each) for each in known]
    wanted = labels if asked is None else list(dict.fromkeys(map(str, np.ravel(asked))))
    if not wanted or not set(wanted) <= set(labels):
        raise ModelError(f"{keyword}= takes some of {some(labels, 12)}, not {asked!r}.")
    return np.array([labels.index(each) for each in wanted])


def _chosen(idata: Fit, name: str | None, max_draws: int) -> tuple[HDDPMixture, xr.Dataset]:
    survey, posterior = survey_draws(idata, name, HDDPMixture, lacks_stopovers)
    return survey, as_one_chain(posterior, as_integer("max_draws", max_draws))


def _scenarios(covariates: Mapping[str, ArrayLike], known: list[str]) -> pd.DataFrame:
    try:
        columns = [np.atleast_1d(values) for _, values in covariates.items()]
        table = pd.DataFrame(dict(zip(covariates, np.broadcast_arrays(*columns), strict=True)))
    except (AttributeError, TypeError, ValueError):
        table = pd.DataFrame()
    if table.empty or table.isna().any(axis=None) or not set(table) <= set(known):
        raise ModelError(f"covariates must be a table or a dict, with values of {some(known, 12)}.")
    if table.duplicated().any():
        raise ModelError("covariates has the same row twice.")
    return table


def _rising(times: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(times)
    is_numeric = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
    if not (is_numeric and np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise ModelError("times must be rising numbers, on the scale of the survey's season_times.")
    return values.astype(float)
