"""How the fit of temporary emigration is analysed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from custom_steps.likelihoods.visits.filtering import PrefixTree, prefix_tree
from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS
from ptecol.core.draws import as_dataset, flat_draws, n_draws
from ptecol.core.errors import ModelError
from ptecol.families.discrepancy import Discrepancy
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.histories import AnimalUnits, DistinctHistories
from ptecol.grid.results import present_from
from ptecol.mixtures.building import distinct_histories, sampled_occasions
from ptecol.models.temporary_emigration.checks import find_discrepancies, simulate_tallies
from ptecol.models.temporary_emigration.components import Components, in_threads
from ptecol.models.temporary_emigration.rates import POOLED, RATES, SHIFT
from ptecol.parameters.parameter import Parameter, variables_of

SETTINGS = ("extra_components", "weight_shape", "weight_rate")
MEANS = ("mean_visits", "mean_visit_length", "mean_stay", "mean_capture")
BY_DAY = ("abundance", "arrivals", "departures")
# The ceiling on the components matters if it is reached in more than this share of the draws.
AT_CEILING = 0.01


@dataclass(frozen=True, kw_only=True)
class TemporaryEmigration(AnimalUnits, SurveyModel):
    """Its `survey` has an occasion for every day.

    Attributes
    ----------
    parameters : dict
        The three rates, each with one value or one for each place, and perhaps a shift.
    dims : dict
        The model's name for each dimension.
    days : ndarray
        The day of each occasion that the user gave.
    fixed_components : int, optional
        Their number, unless it is learnt.
    """

    family = "temporary_emigration"
    title = "Temporary emigration"
    unit = "an animal, given that it was seen"
    default_tune = 200
    class_name: ClassVar[str] = "component"

    parameters: dict[str, Parameter]
    dims: dict[str, str]
    days: np.ndarray
    fixed_components: int | None

    @property
    def is_learnt(self) -> bool:
        """Whether the number of components is."""
        return self.fixed_components is None

    @cached_property
    def distinct(self) -> DistinctHistories:
        return distinct_histories(self.survey)

    @cached_property
    def prefixes(self) -> PrefixTree:
        return prefix_tree(self.distinct.caught)

    def components(self, posterior: xr.Dataset) -> Iterator[Components]:
        """In the order of `flat_draws`."""
        log_weights = flat_draws(posterior, f"{self.prefix}captures_log_weights")
        values = {name: each.values(posterior) for name, each in self.parameters.items()}
        rates = [np.broadcast_to(values[name], log_weights.shape) for name in RATES]
        is_open = sampled_occasions(self.survey)
        occasion = np.searchsorted(self.days, np.arange(len(is_open)))
        for draw, number in enumerate(self._numbers(posterior)):
            arrival, departure, capture = (each[draw, :number] for each in rates)
            capture = capture[:, None]
            if SHIFT in values:
                capture = expit(logit(capture) + values[SHIFT][draw, occasion])
            yield Components(
                log_weights[draw, :number], arrival, departure, capture * is_open, self.prefixes
            )

    def _numbers(self, posterior: xr.Dataset) -> np.ndarray:
        if self.is_learnt:
            return flat_draws(posterior, f"{self.prefix}captures_components")[:, 0]
        return np.full(n_draws(posterior), posterior.sizes[self.dims["component"]])

    def derived_names(self) -> list[str]:
        names = ["population", "superpopulation", "component_superpopulation", "intensity"]
        return [self.prefix + name for name in (*names, "components", "clusters", *MEANS, *BY_DAY)]

    def needed_names(self) -> list[str]:
        names = variables_of(self.parameters)
        return [*names, *(f"{self.prefix}captures_{end}" for end in ("components", "log_weights"))]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        history, most = self.units().distinct, posterior.sizes[self.dims["component"]]

        def count(draw: Components, own: np.random.Generator) -> tuple[np.ndarray, ...]:
            animals, sizes = draw.draw_animals(history, own), np.zeros(most, np.int64)
            sizes[: len(animals.sizes)] = animals.sizes
            return sizes, *animals.flows.sum(axis=0), np.exp(draw.log_weights).sum()

        counted = in_threads(count, self.components(posterior), rng)
        sizes, arrivals, departures, intensity = map(np.array, zip(*counted, strict=True))
        population, abundance = sizes.sum(axis=1), present_from(arrivals, departures)
        visits, stays = arrivals.sum(axis=1), abundance.sum(axis=1)
        captures = self.distinct.freq @ self.distinct.caught.sum(axis=1)
        results = {
            "population": population,
            "superpopulation": population,
            "component_superpopulation": sizes,
            "intensity": intensity,
            "components": self._numbers(posterior),
            "clusters": (sizes > 0).sum(axis=1),
            "mean_visits": visits / population,
            "mean_visit_length": stays / visits,
            "mean_stay": stays / population,
            "mean_capture": captures / (abundance @ sampled_occasions(self.survey)),
            "abundance": abundance,
            "arrivals": arrivals,
            "departures": departures,
        }
        variables = {
            name: ([self.dims["occasion" if name in BY_DAY else "component"]] * (x.ndim - 1), x)
            for name, x in results.items()
        }
        coords = {self.dims["occasion"]: self.survey.schedule.occasion_labels}
        return as_dataset(variables, posterior, self.prefix, coords)

    def allocations(self, posterior: xr.Dataset) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """For each draw, P(component), as components × distinct units, and their rates."""
        is_open = sampled_occasions(self.survey)

        def allot(draw: Components, _: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
            rates = (draw.arrival, draw.departure, draw.capture[:, is_open].mean(axis=1))
            return draw.membership(), dict(zip(RATES, rates, strict=True))

        return in_threads(allot, self.components(posterior))

    def presences(self, posterior: xr.Dataset, rng: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each draw, whether each animal seen was present on each day, and its visits."""
        history, rng = self.units().distinct, np.random.default_rng(rng)
        for draw in self.components(posterior):
            records = draw.draw_animals(history, rng).records
            arrives, departs = ((records & event > 0).view(np.int8) for event in (ARRIVES, DEPARTS))
            yield present_from(arrives, departs), arrives.sum(axis=1)

    def pooled_scores(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """A weighted sum of the components' scores, with unit variance for given weights.

        A component counts in proportion to its animals.
        """
        names = [self.prefix + name for name in RATES if self.prefix + name + POOLED in self.priors]
        if not names:
            return {}
        sizes = flat_draws(posterior, f"{self.prefix}component_superpopulation").astype(float)
        weights = sizes / np.linalg.norm(sizes, axis=1, keepdims=True)
        scores = {x: self.priors[x + POOLED].score(flat_draws(posterior, x)) for x in names}
        return {x + POOLED: (weights * z).sum(axis=1, keepdims=True) for x, z in scores.items()}

    def headline(self) -> list[str]:
        names = ["population", "superpopulation", "component_superpopulation", "clusters"]
        names += [*MEANS, *RATES, "capture_coefficients", "capture_time_spread", "abundance"]
        return [self.prefix + name for name in names]

    def details(self) -> list[str]:
        names = ["intensity", "components", *SETTINGS, *BY_DAY[1:], "capture_time_effect"]
        if self.is_learnt:
            # A place is not the same component from one draw to the next.
            names += [name for name in RATES if self.prefix + name not in self.priors]
        if self.fixed_components in (None, 1):
            names += ["component_superpopulation"]
        return [*self.internal, *(self.prefix + name for name in names)]

    def nuisances(self) -> list[str]:
        return [name for name in self.priors if name.endswith((*SETTINGS, "_spread"))]

    def axis_labels(self) -> dict[str, str]:
        return {
            "clusters": "Clusters",
            "mean_visits": "Visits",
            **dict.fromkeys(("mean_visit_length", "mean_stay"), "Occasions"),
            **dict.fromkeys(("mean_capture", *RATES), "Probability per occasion"),
        }

    def wording(self) -> dict[str, tuple[str, str]]:
        return {
            "superpopulation": (
                "Population size",
                "The animals that visited, whether seen or not.",
            ),
            "clusters": ("Clusters", "The kinds of animal, however few belong to one."),
            "mean_visits": ("Visits", "The visits that an animal makes, on average."),
            "mean_visit_length": ("Length of a visit", "In occasions, on average."),
            "mean_stay": ("Total stay", "The occasions on which an animal is present, on average."),
            "mean_capture": ("Share caught", "Of the animals present on an open day, on average."),
        }

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return {"": self.survey.freq @ self.survey.captures}

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        prefixes = prefix_tree(self.distinct.caught[columns])
        draws = (replace(each, prefixes=prefixes) for each in self.components(posterior))
        return np.array(in_threads(lambda draw, _: draw.log_likelihood(), draws))

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        tallies = np.array(in_threads(simulate_tallies, self.components(posterior), rng))
        return find_discrepancies(self.distinct.caught, self.distinct.freq, tallies)

    def advice(self) -> dict[str, str]:
        return {
            "daily catches": "Effort or the weather probably changed between days. Try "
            'capture="component+time", or a formula in an occasion covariate.',
            "new catches": "Arrivals probably have a season, which this model lacks. Try "
            "ptecol.jolly_seber, or fit a shorter period.",
            "times caught": "There are probably more kinds of animal than clusters. Leave "
            "out components=, or raise extra_components=.",
            "gaps": "Visits probably follow a rhythm, such as weekends or tides. "
            'Try capture="component+time".',
        }

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """Everything, if there are more unknowns than histories that the open days allow."""
        fewest = 1 if self.is_learnt else posterior.sizes[self.dims["component"]]
        rates = (self.parameters[name] for name in RATES)
        free = [each.values(posterior).shape[1] for each in rates if each.fixed is None]
        unknowns = fewest + sum(min(values, fewest) for values in free)
        if unknowns < 2 ** int(sampled_occasions(self.survey).sum()):
            return {}
        names = [*self.derived_names(), *(self.prefix + name for name in RATES)]
        return dict.fromkeys(names, np.ones(1, bool))

    def findings(self, posterior: xr.Dataset) -> list[str]:
        most = posterior.sizes[self.dims["component"]]
        share = np.mean(self._numbers(posterior) == most)
        if not (self.is_learnt and share > AT_CEILING):
            return []
        return [
            f"The number of {self.prefix}components is at its ceiling of {most} in {share:.0%} of "
            "the draws. Fit again with a larger max_components."
        ]

    def check_possible(self) -> None:
        """Refuse fixed values under which the data could not have arisen."""
        rates = {x: each.fixed for x, each in self.parameters.items() if each.fixed is not None}
        if any(rates.get(name) == 0 for name in RATES):
            raise ModelError("arrival, departure and capture cannot be fixed at 0.")
