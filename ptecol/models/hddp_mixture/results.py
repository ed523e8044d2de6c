"""What a fit of the HDDP mixture keeps, and the sizes, scores and warnings that it gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_expit, log_ndtr, logit, ndtr, softmax

from custom_steps import Basis
from custom_steps.backend.kernels import Floats1, Floats2, Kernel
from custom_steps.likelihoods.stopover.layout import Sightings
from custom_steps.likelihoods.stopover.likelihood import mixed_span_chances
from custom_steps.samplers.hddp.distribution import shapes_of, unpack_roots
from custom_steps.samplers.hddp.weight_moves import NEGLIGIBLE
from ptecol.core.errors import ModelError
from ptecol.core.fits import as_dataset, flat_draws, n_draws
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.site_captures import ANIMAL, visit_index
from ptecol.families.survey_model import Discrepancy, SurveyModel, Units
from ptecol.grid.results import nothing_seen
from ptecol.models.hddp_mixture.checks import find_discrepancies
from ptecol.parameters.design import Design
from ptecol.parameters.linear import LinearTerm

# A component with less than this weight at every site is left out of the distributions.
UNSEEN = 1e-6

# In a component's own standard deviations: how far its intercepts lie from the overall ones, and
# its slopes, for a standard deviation of a covariate. A saved fit's coefficients rest on these.
INTERCEPT_SPREAD, SLOPE_SPREAD = 2.6, 0.25

MIXTURE = tuple(f"mixture_{end}" for end in ("log_weights", "roots", "coefficients"))
DERIVED = {
    "superpopulation": ("site", "year"),
    "population": ("site", "year"),
    "mean_superpopulation": ("site",),
    "mean_arrival": ("year",),
    "mean_stay": ("year",),
    "components": (),
}
# The truncation binds if more than half of the components have animals in this share of the draws.
CROWDED = 0.5
MANY_SITES = 50
# Sizes are stored in 32 bits.
LARGEST_MEAN = 1e9


@dataclass(frozen=True)
class SiteYearHistories:
    """The capture histories, as the arrays and in the unit of time that the kernels take.

    Attributes
    ----------
    history : ndarray, shape (animals,)
        The distinct history of each animal, in order of site, year and first capture.
    labels : list of str
        Of those animals.
    """

    sightings: Sightings
    history: np.ndarray
    labels: list[str]

    @classmethod
    def of(cls, survey: SiteCaptures, cells: np.ndarray, origin: float, unit: float) -> Self:
        """`cells` says which capture probability each of the survey's visits has."""
        visits, captures = survey.visits, survey.captures
        year, site = np.searchsorted(survey.years, visits["year"]), survey.site_numbers
        order = np.argsort(year, kind="stable")
        rows = np.argsort(order)[visit_index(visits).get_indexer(visit_index(captures))]
        animal, keys = pd.MultiIndex.from_frame(captures[ANIMAL]).factorize()
        caught: list[list[int]] = [[] for _ in keys]
        for number, row in zip(animal.tolist(), rows.tolist(), strict=True):
            caught[number].append(row)
        distinct = {each: k for k, each in enumerate(sorted(set(map(tuple, caught))))}
        times = (survey.season_times - origin) / unit
        history = np.repeat(np.arange(len(distinct)), [len(each) for each in distinct])
        by_year = (year[order], site[order], times[order], cells[order])
        sightings = Sightings(*by_year, history, np.concatenate(list(distinct)))
        labels = [f"{individual} at {place} in {when}" for place, when, individual in keys]
        return cls(sightings, np.array([distinct[tuple(each)] for each in caught]), labels)

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.history)


@dataclass(frozen=True)
class MixtureDraws:
    """Draws of the mixture. Times count `step` from `origin`, and stays below 1 are logarithms.

    Attributes
    ----------
    weights : ndarray, shape (draws, sites, components)
    intensity : ndarray, shape (draws, sites)
    means : ndarray, shape (draws, components, years, 2)
    shapes : ndarray, shape (draws, components, 3)
        As in `custom_steps.likelihoods.stopover.likelihood`.
    """

    weights: np.ndarray
    intensity: np.ndarray
    means: np.ndarray
    shapes: np.ndarray
    origin: float
    step: float

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The rates, means and shapes of each draw's active components."""
        for draw, weights in enumerate(self.weights):
            active = weights.max(axis=0) > math.exp(NEGLIGIBLE)
            rates = weights.T[active] * self.intensity[draw]
            yield rates, self.means[draw, active], self.shapes[draw, active]

    @property
    def pooled_weights(self) -> np.ndarray:
        """Of the animals at all sites together: shape (draws, components)."""
        rates = np.einsum("dj,djk->dk", self.intensity, self.weights)
        return rates / rates.sum(axis=1, keepdims=True)

    def averages(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean arrival and stay over all sites, each of shape (draws, years)."""
        draws, components = np.nonzero((weights := self.pooled_weights) > UNSEEN**2)
        arrival, centre = np.moveaxis(self.means[draws, components], -1, 0)
        spread = _stay_spread(self.shapes[draws, components])[:, None]
        score = centre / spread
        short = np.exp(centre + spread**2 / 2 + log_ndtr(-score - spread))
        long = (1 + centre) * ndtr(score) + spread * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        totals = np.zeros((len(weights), 2, self.means.shape[2]))
        each = np.stack([arrival, short + long], axis=1) * weights[draws, components, None, None]
        np.add.at(totals, draws, each)
        return self.origin + self.step * totals[:, 0], self.step * totals[:, 1]

    def cdf(self, event: str, year: int, times: np.ndarray) -> np.ndarray:
        """The distribution functions, at times on the data's scale: (draws, components, times)."""
        active = self.weights.max(axis=1) > UNSEEN
        means, shapes = self.means[:, :, year][active], self.shapes[active]
        times = (times - self.origin * (event != "stay")) / self.step
        found = np.zeros((*active.shape, len(times)))
        if event == "arrival":
            found[active] = ndtr((times - means[:, :1]) / shapes[:, :1])
        elif event == "stay":
            with np.errstate(divide="ignore"):
                times = np.where(times > 1, times - 1, np.log(np.maximum(times, 0)))
            found[active] = ndtr((times - means[:, 1:]) / _stay_spread(shapes)[:, None])
        else:
            found[active] = _departed(means, shapes, times)
        return found


@dataclass(frozen=True, kw_only=True)
class HDDPMixture(SurveyModel):
    """The description of a fit of `hddp_mixture`.

    Attributes
    ----------
    dims : dict
        The model's name for each dimension.
    origin, span : float
        The start and length of the season.
    time_step : float
        The short stay, which is the mixture's unit of time.
    design, to_raw : ndarray
        Of timing, and the map to its coefficients from those of standardised terms.
    drift_values : ndarray, shape (years,)
    cells, capture_index, capture_design, capture_fixed, capture_terms
        As in `model.CaptureCells`.
    """

    family = "hddp_mixture"
    title = "Arrival and stay across sites and years"
    unit = "an animal, given that it was seen at its site in its year"
    default_tune = 250
    # A site's intensity ties its years together, however few animals one of them has.
    size_floor = 10

    dims: dict[str, str]
    origin: float
    span: float
    time_step: float
    design: np.ndarray
    to_raw: np.ndarray
    drift: float
    drift_over: str
    drift_values: np.ndarray
    length_scale: float
    cells: np.ndarray
    capture_index: np.ndarray
    capture_design: np.ndarray
    capture_fixed: np.ndarray | None
    capture_terms: list[LinearTerm] = field(default_factory=list)

    @property
    def default_draws(self) -> int:  # type: ignore[override]
        # Among many sites one is likely to be unusual, and its own component comes and goes slowly.
        return 1500 if len(self.survey.sites) >= MANY_SITES else 1000

    @cached_property
    def histories(self) -> SiteYearHistories:
        return SiteYearHistories.of(self.survey, self.cells, self.origin, self.time_step)

    @cached_property
    def basis(self) -> Basis:
        design = self.design @ self.to_raw
        return year_basis(design, self.drift_values, self.length_scale, self.drift)

    def mixtures(self, posterior: xr.Dataset, years: pd.DataFrame | None = None) -> MixtureDraws:
        """The draws, for the survey's years or for new ones with the covariates in `years`."""
        log_weights, roots, coefficients = (self._draws(posterior, name) for name in MIXTURE)
        if years is None:
            means = self.basis.matrix @ coefficients
        else:
            rows, left = self._basis_at(years)
            noise = np.random.default_rng(0).standard_normal((*roots.shape[:2], 2, 1))
            wander = np.linalg.solve(unpack_roots(roots), noise).swapaxes(-1, -2)
            means = rows @ coefficients + left[:, None] * wander
        weights, intensity = softmax(log_weights, axis=2), self._draws(posterior, "intensity")
        return MixtureDraws(
            weights, intensity, means, shapes_of(roots), self.origin, self.time_step
        )

    @property
    def timing(self) -> Design:
        design = self.predictors["timing"].design
        assert design is not None
        return design

    def timing_covariates(self) -> dict[str, bool]:
        return self.timing.covariates

    def _basis_at(self, covariates: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        design, fitted = self.timing.at(covariates), self.timing.at(self.survey.visited_years)
        if fitted.shape != self.design.shape or not np.allclose(fitted, self.design):
            raise ModelError(f"{self.timing.parsed} was read differently in this fit. Fit again.")
        design = design @ self.to_raw
        if self.drift_over not in covariates:
            return self.basis.at(design)
        values = pd.to_numeric(covariates[self.drift_over], errors="coerce").to_numpy(float)
        if not np.isfinite(values).all():
            raise ModelError(f"{self.drift_over} must be a number in each row of covariates.")
        return self.basis.at(design, _drift_positions(values, self.drift_values))

    def _draws(self, posterior: xr.Dataset, name: str) -> np.ndarray:
        values = flat_draws(posterior, self.prefix + name)
        return values.reshape(len(values), *posterior[self.prefix + name].shape[2:])

    def logits(self, posterior: xr.Dataset) -> np.ndarray:
        """The logits of capture, shape (draws, cells)."""
        if self.capture_fixed is not None:
            return np.tile(logit(self.capture_fixed), (n_draws(posterior), 1))
        logits = logit(flat_draws(posterior, self.prefix + "capture"))[:, self.capture_index]
        if self.capture_design.size:
            logits += self._draws(posterior, "capture_coefficients") @ self.capture_design.T
        return sum((term.draws(posterior) for term in self.capture_terms), logits)

    def derived_names(self) -> list[str]:
        return [self.prefix + name for name in DERIVED]

    def needed_names(self) -> list[str]:
        names = [*MIXTURE, "intensity", *["capture"] * (self.capture_fixed is None)]
        return [self.prefix + name for name in (*names, "capture_coefficients")]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        chains = [self._derive(posterior.isel(chain=[k]), rng) for k in range(len(posterior.chain))]
        variables = {
            name: ([self.dims[x] for x in dims], np.concatenate([each[name] for each in chains]))
            for name, dims in DERIVED.items()
        }
        labels = {"site": list(self.survey.sites), "year": self.survey.years}
        coords = {self.dims[dim]: values for dim, values in labels.items()}
        return as_dataset(variables, posterior, self.prefix, coords)

    def _derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, np.ndarray]:
        mixtures, seen = self.mixtures(posterior), self.histories.sightings
        none, first = np.zeros(0, np.int64), seen.starts[:-1]
        layout = replace(seen, history=none, visit=none).layout
        caught, seasons = self.survey.caught.to_numpy(), (seen.site[first], seen.year[first])
        missed, absent = np.zeros((2, n_draws(posterior), *caught.shape))
        absent += mixtures.intensity[:, :, None]
        for k, (draw, logits) in enumerate(zip(mixtures, self.logits(posterior), strict=True)):
            present = mixed_span_chances(layout, *draw, np.full(len(logits), np.inf))
            missed[k][seasons] = present - mixed_span_chances(layout, *draw, logits)
            absent[k][seasons] -= present
        missed, absent = (rng.poisson(np.clip(each, 0, LARGEST_MEAN)) for each in (missed, absent))
        animals = mixtures.intensity * np.isfinite(caught).sum(axis=1)
        return {
            "superpopulation": (caught + missed).astype(np.float32),
            "population": (np.nan_to_num(caught) + missed + absent).astype(np.int32),
            "mean_superpopulation": np.nanmean(caught + missed, axis=2),
            "components": (np.einsum("dj,djk->dk", animals, mixtures.weights) > 1).sum(axis=1),
        } | dict(zip(("mean_arrival", "mean_stay"), mixtures.averages(), strict=True))

    def headline(self) -> list[str]:
        names = ["mean_superpopulation", "intensity", "capture", "capture_coefficients"]
        names += ["timing_effect", "mean_arrival", "mean_stay", "superpopulation"]
        return [self.prefix + name for name in names]

    def details(self) -> list[str]:
        names = ["population", "components", "concentration", "site_concentration"]
        return [*self.internal, *(self.prefix + name for name in names)]

    def nuisances(self) -> list[str]:
        return [name for name in self.priors if name.endswith(("concentration", "_spread"))]

    def poisson_counts(self) -> dict[str, str]:
        return {}

    def wording(self) -> dict[str, tuple[str, str]]:
        unit = f"{self.survey.time_unit}s" if self.survey.time_unit else "the visits' unit of time"
        return {
            "mean_superpopulation": (
                "Population size",
                "The animals present on at least one visit to a site, in an average year.",
            ),
            "capture": ("Capture", "The chance of catching an animal present on an average visit."),
            "mean_stay": (
                "Length of stay",
                f"In {unit}, on average over the animals of all sites.",
            ),
        }

    def axis_labels(self) -> dict[str, str]:
        unit = f" ({self.survey.time_unit}s)" if self.survey.time_unit else ""
        return {
            "mean_arrival": f"Time in the season{unit}",
            "mean_stay": f"Stay{unit}",
            "timing_effect": f"Effect{unit}",
            "capture_typical": "Probability",
        }

    def units(self) -> Units:
        return Units(self.histories.history, self.histories.labels)

    def n_units(self) -> int:
        return self.survey.n_animals

    def observations(self) -> list[np.ndarray]:
        seen = self.histories.sightings
        return [seen.year, seen.site, seen.history, seen.visit, self.histories.history]

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        seen = self.histories.sightings.of_histories(np.arange(len(self.histories.counts))[columns])
        season = len(seen.layout.spans) + seen.season[seen.ends[:, 0]]
        (caught, missed), rows = seen.outcomes, []
        for chain in (posterior.isel(chain=[k]) for k in range(len(posterior.chain))):
            for draw, logits in zip(self.mixtures(chain), self.logits(chain), strict=True):
                mixed = mixed_span_chances(seen.layout, *draw, logits)
                own = logits[: caught.shape[1]]
                within = caught @ log_expit(own) + missed @ log_expit(-own)
                rows.append(np.log(mixed[seen.span] / mixed[season]) + within)
        return np.array(rows)

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        draws = (self.mixtures(posterior), self.logits(posterior))
        return find_discrepancies(self.histories.sightings, self.histories.counts, *draws, rng)

    def advice(self) -> dict[str, str]:
        return {
            "yearly catches": "Numbers or effort probably change between years. Try "
            'capture="~ effort" with a covariate of the visits, or fit fewer years at a time.',
            "first captures": 'The season probably shifts between years. Try timing="~ '
            'year" or another covariate of the years, or a larger drift=.',
            "first to last": "Stays probably vary more than the mixture allows. Try a "
            "larger max_components=, or another short_stay=.",
            "between first and last": "Capture probably changes between visits, or birds learn to "
            'avoid the nets. Try capture="~ time", or a covariate of the visits.',
        }

    def notes(self) -> dict[str, str]:
        if not self._has_too_few_visits():
            return {}
        names = ("capture", "capture_typical", "intensity", "mean_stay", "superpopulation")
        note = "rests on the shape of the stays: no season has three visits"
        return {self.prefix + name: note for name in (*names, "mean_superpopulation")}

    def _has_too_few_visits(self) -> bool:
        """Whether no animal could be known to have been there and missed."""
        seen = self.histories.sightings
        are_tied = (np.diff(seen.season) == 0) & (np.diff(seen.time) == 0)
        return self.capture_fixed is None and np.diff(seen.starts).max() < 3 and not are_tied.any()

    def findings(self, posterior: xr.Dataset) -> list[str]:
        totals = self.survey.caught.sum(axis=1)
        found = nothing_seen(self, [f"site {site}" for site in totals.index[totals == 0]])
        if self._has_too_few_visits():
            found.append(
                "No site has three visits in one year, so the data cannot separate an animal that "
                f"was missed from one that was away. {self.prefix}capture, the stays and the "
                "numbers rest on the model's form. Give capture a prior from another study."
            )
        return found + self._truncation(posterior)

    def _truncation(self, posterior: xr.Dataset) -> list[str]:
        most = posterior[self.prefix + "mixture_log_weights"].shape[-1]
        used = self._draws(posterior, "components")
        if np.mean(used > most / 2) <= CROWDED:
            return []
        return [
            f"The truncation binds: animals fill {used.mean():.1f} of the {most} {self.prefix}"
            "components on average, and should fill at most half. Fit again with a larger "
            "max_components."
        ]

    def check_possible(self) -> None:
        """Refuse fixed values under which the data could not have arisen."""
        if (fixed := self.capture_fixed) is not None:
            caught, missed = (each.sum(axis=0) > 0 for each in self.histories.sightings.outcomes)
            if (fixed[caught] == 0).any() or (fixed[missed] == 1).any():
                raise ModelError(
                    "capture is fixed at 0 on a visit with a catch, or at 1 on a visit that missed "
                    "an animal that was caught before and after it."
                )


def _stay_spread(shapes: np.ndarray) -> np.ndarray:
    return np.hypot(shapes[:, 0] * shapes[:, 1], shapes[:, 2])


@Kernel
def _departed(means: Floats2, shapes: Floats2, times: Floats1) -> Floats2:
    """Given the stay, departure is normal. The trapezoid rule sums over stays."""
    found = np.zeros((len(means), len(times)))
    for k in range(len(means)):
        spread = math.hypot(shapes[k, 0] * shapes[k, 1], shapes[k, 2])
        loading = shapes[k, 0] ** 2 * shapes[k, 1] / spread
        rest = shapes[k, 0] * shapes[k, 2] / spread
        step = max(min(0.3, rest / (spread + abs(loading))), 0.005)
        for node in range(-int(5.5 / step), int(5.5 / step) + 1):
            stay = means[k, 1] + spread * node * step
            length = stay + 1 if stay > 0 else math.exp(stay)
            centre = means[k, 0] + loading * node * step + length
            weight = step * math.exp(-((node * step) ** 2) / 2) / math.sqrt(2 * math.pi)
            for t in range(len(times)):
                score = (centre - times[t]) / (rest * math.sqrt(2))
                found[k, t] += weight * (math.erfc(score) / 2 if abs(score) < 4 else score < 0)
    return found


def year_basis(design: np.ndarray, values: np.ndarray, length_scale: float, drift: float) -> Basis:
    """How means move by year: along a standardised `design`, and by drift over `values`."""
    spreads = np.array([INTERCEPT_SPREAD] + [SLOPE_SPREAD] * (design.shape[1] - 1))
    return Basis(design, spreads, _drift_positions(values, values), length_scale, drift)


def _drift_positions(values: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """On the scale on which the fitted years run from 0 to 1."""
    return ((values - fitted.min()) / (np.ptp(fitted) or 1))[:, None]
