"""The analysis of temporary emigration's draws: their components, and the animals that follow."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import xarray as xr
from scipy.special import expit, logit, logsumexp

from custom_steps.core.numerics import draw_poisson
from custom_steps.likelihoods.visits.filtering import PrefixTree, prefix_tree
from custom_steps.likelihoods.visits.likelihood import histories_logp
from custom_steps.likelihoods.visits.smoothing import draw_visits
from ptecol.core.errors import ModelError
from ptecol.core.fits import as_dataset, flat_draws, n_draws
from ptecol.families.survey_model import Discrepancy, SurveyModel
from ptecol.grid.histories import AnimalUnits, DistinctHistories
from ptecol.grid.results import present_from
from ptecol.mixtures.building import distinct_histories, sampled_occasions
from ptecol.models.temporary_emigration.checks import find_discrepancies, simulate_tallies
from ptecol.parameters.parameter import Parameter, variables_of

RATES, CLASS_SHARES = ("arrival", "departure", "capture"), "class_shares"
SHIFTS = {rate: f"{rate}_shift" for rate in RATES}
# How the name ends under which a prior is recorded that all of a learnt number of components have.
POOLED = "_of_components"
SETTINGS = ("extra_components", "weight_shape", "weight_rate")
MEANS = ("mean_visits", "mean_visit_length", "mean_stay", "mean_capture")
BY_DAY = ("abundance", "arrivals", "departures")
# The ceiling on the components matters if it is reached in more than this share of the draws.
AT_CEILING = 0.01
# The expected tallies are the mean of so many surveys. The data and the replicate share its error.
SURVEYS = 4
BATCH = 50
Result = TypeVar("Result")
# Of one draw: P(component), as components × distinct histories, and the components' rates.
Allocation = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Components:
    """The components of one posterior draw. `capture` is components × days."""

    log_weights: np.ndarray
    arrival: np.ndarray
    departure: np.ndarray
    capture: np.ndarray
    prefixes: PrefixTree

    @cached_property
    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        return histories_logp(self.arrival, self.departure, self.capture, self.prefixes)

    def log_likelihood(self) -> np.ndarray:
        """Of each distinct history, given that the animal was seen."""
        scores, seen = self._scores
        log_seen = logsumexp(self.log_weights, b=seen)
        return np.logaddexp.reduce(self.log_weights[:, None] + scores) - log_seen

    def membership(self) -> np.ndarray:
        """Shape (components, distinct histories)."""
        terms = self.log_weights[:, None] + self._scores[0]
        terms = np.exp(terms - terms.max(axis=0))
        return terms / terms.sum(axis=0)

    def draw_animals(self, history: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Draw the population, given the distinct `history` of each animal seen.

        Returns the daily records of those seen, and of all animals the number in each component and
        the arrivals and departures, shape (2, days).
        """
        bounds = self.membership().cumsum(axis=0)[:-1, history]
        component = (rng.random(len(history)) > bounds).sum(axis=0)
        means = np.exp(self.log_weights) * np.maximum(1 - self._scores[1], 0)
        unseen = draw_poisson(means, rng)
        rates = (self.arrival, self.departure, self.capture, self.prefixes)
        records, flows = draw_visits(*rates, history, component, unseen, rng)
        sizes = unseen + np.bincount(component, minlength=len(unseen))
        return records, sizes, flows.sum(axis=0)

    def draw_tallies(self, rng: np.random.Generator) -> np.ndarray:
        """The checks' tallies of one replicate, and then the mean of some others."""
        weights, rates = np.exp(self.log_weights), (self.arrival, self.departure, self.capture)
        replicate = simulate_tallies(weights, *rates, rng)
        return np.array([replicate, simulate_tallies(SURVEYS * weights, *rates, rng) / SURVEYS])


@dataclass(frozen=True)
class ClassComponents(Components):
    """The same where animals are in classes. Its own rates are means over those.

    `classes` has the components of each, whose distinct histories follow one another.
    """

    classes: list[Components]

    def log_likelihood(self) -> np.ndarray:
        """Given the animal's class too."""
        return np.concatenate([each.log_likelihood() for each in self.classes])

    def membership(self) -> np.ndarray:
        return np.hstack([each.membership() for each in self.classes])

    def draw_animals(self, history: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        records, totals, start = np.zeros((len(history), self.capture.shape[1]), np.int8), [], 0
        for each in self.classes:
            own = (start <= history) & (history < start + len(each.prefixes.node))
            records[own], *counts = each.draw_animals(history[own] - start, rng)
            totals.append(counts)
            start += len(each.prefixes.node)
        return records, *(np.sum(each, axis=0) for each in zip(*totals, strict=True))

    def draw_tallies(self, rng: np.random.Generator) -> np.ndarray:
        return np.sum([each.draw_tallies(rng) for each in self.classes], axis=0)


def in_threads(
    work: Callable[[Components, np.random.Generator], Result],
    draws: Iterable[Components],
    rng: int | np.random.Generator = 0,
) -> list[Result]:
    """Apply `work` to each draw. Batches have their own generators, so threads change no result."""
    listed = list(draws)
    batches = [listed[k : k + BATCH] for k in range(0, len(listed), BATCH)]
    del listed

    def run(k: int, own: np.random.Generator) -> list[Result]:
        batch, batches[k] = batches[k], []  # What a draw has worked out is soon freed.
        return [work(each, own) for each in batch]

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        done = threads.map(run, range(len(batches)), np.random.default_rng(rng).spawn(len(batches)))
        return [result for batch in done for result in batch]


@dataclass(frozen=True, kw_only=True)
class TemporaryEmigration(AnimalUnits, SurveyModel):
    """Animals that visit again and again. The `survey` has an occasion for every day.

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
    class_of_row : ndarray, optional
        Given where the animals' covariates part them into classes.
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
    class_of_row: np.ndarray | None = None

    @property
    def is_learnt(self) -> bool:
        """Whether the number of components is learnt."""
        return self.fixed_components is None

    @cached_property
    def distinct(self) -> DistinctHistories:
        if self.class_of_row is None:
            return distinct_histories(self.survey)
        return DistinctHistories.of(self.survey, self.class_of_row)

    @cached_property
    def prefixes(self) -> PrefixTree:
        return prefix_tree(self.distinct.caught)

    def components(self, posterior: xr.Dataset) -> Iterator[Components]:
        """Each draw's components, in the order of `flat_draws`."""
        log_weights = flat_draws(posterior, f"{self.prefix}captures_log_weights")
        values = {name: each.values(posterior) for name, each in self.parameters.items()}
        rates = [np.broadcast_to(values[name], log_weights.shape) for name in RATES]
        is_open = sampled_occasions(self.survey)
        occasion = np.searchsorted(self.days, np.arange(len(is_open)))
        caught, stratum = self.distinct.caught, self.distinct.stratum
        classes = stratum[-1] + 1
        trees = [prefix_tree(caught[stratum == k]) for k in range(classes)] if classes > 1 else []
        for draw, number in enumerate(self._n_components(posterior)):
            # By class, component and day.
            found = [each[draw, None, :number, None] for each in rates]
            for k, name in enumerate(SHIFTS.values()):
                if name in values:
                    by_day = len(self.days) if name == SHIFTS["capture"] else 1
                    shift = values[name][draw].reshape(-1, 1, by_day)
                    found[k] = expit(
                        logit(found[k]) + (shift[..., occasion] if by_day > 1 else shift)
                    )
            own = log_weights[draw, :number]
            found = [found[0][..., 0], found[1][..., 0], found[2] * is_open]
            found = [np.broadcast_to(each, (classes, *each.shape[1:])) for each in found]
            if classes == 1:
                yield Components(own, found[0][0], found[1][0], found[2][0], self.prefixes)
                continue
            shares = values[CLASS_SHARES][draw]
            parts = zip(own + np.log(shares)[:, None], *found, trees, strict=True)
            arrival, departure, capture = (np.tensordot(shares, each, 1) for each in found)
            by_class = [Components(*each) for each in parts]
            yield ClassComponents(own, arrival, departure, capture, trees[0], by_class)

    def _n_components(self, posterior: xr.Dataset) -> np.ndarray:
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
            _, sizes, flows = draw.draw_animals(history, own)
            return np.pad(sizes, (0, most - len(sizes))), *flows, np.exp(draw.log_weights).sum()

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
            "components": self._n_components(posterior),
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

    def allocations(self, posterior: xr.Dataset) -> list[Allocation]:
        is_open = sampled_occasions(self.survey)

        def allot(draw: Components, _: object) -> Allocation:
            rates = (draw.arrival, draw.departure, draw.capture[:, is_open].mean(axis=1))
            return draw.membership(), dict(zip(RATES, rates, strict=True))

        return in_threads(allot, self.components(posterior))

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
        size = "The animals that visited, whether seen or not."
        return {
            "superpopulation": ("Population size", size),
            "clusters": ("Clusters", "The kinds of animal, however few belong to one."),
            "mean_visits": ("Visits", "The visits that an animal makes, on average."),
            "mean_visit_length": ("Length of a visit", "In occasions, on average."),
            "mean_stay": ("Total stay", "The occasions on which an animal is present, on average."),
            "mean_capture": ("Share caught", "Of the animals present on an open day, on average."),
        }

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return {"": self.survey.freq @ self.survey.captures}

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        if self.class_of_row is not None:
            scores = in_threads(
                lambda x, _: x.log_likelihood()[columns].copy(), self.components(posterior)
            )
            return np.array(scores)
        prefixes = prefix_tree(self.distinct.caught[columns])
        draws = (replace(each, prefixes=prefixes) for each in self.components(posterior))
        return np.array(in_threads(lambda draw, _: draw.log_likelihood(), draws))

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        tallies = np.array(in_threads(Components.draw_tallies, self.components(posterior), rng))
        return find_discrepancies(self.distinct.caught, self.distinct.freq, tallies)

    def advice(self) -> dict[str, str]:
        return {
            "daily catches": "Effort or the weather probably changed between days. Try "
            'capture="component+time", or a formula in an occasion covariate.',
            "new catches": "Arrivals probably have a season, which this model lacks. Try "
            "ptecol.jolly_seber, or fit a shorter period.",
            "times caught": "There are probably more kinds of animal than clusters. Leave "
            "out components=, or raise extra_components=. Or try a covariate, as in "
            'arrival="~ sex".',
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
        share = np.mean(self._n_components(posterior) == most)
        if not (self.is_learnt and share > AT_CEILING):
            return []
        return [
            f"The number of {self.prefix}components is at its ceiling of {most} in {share:.0%} of "
            "the draws. Fit again with a larger max_components."
        ]

    def check_possible(self) -> None:
        rates = {x: each.fixed for x, each in self.parameters.items() if each.fixed is not None}
        if any(rates.get(name) == 0 for name in RATES):
            raise ModelError("arrival, departure and capture cannot be fixed at 0.")
