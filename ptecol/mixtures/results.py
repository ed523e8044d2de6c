"""The analysis of a finite mixture's draws: numbers of animals, membership and likelihoods."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from custom_steps.samplers.entry_class.likelihood import (
    ENTRIES,
    EXITS,
    PRESENT,
    Sightings,
    draw_populations,
    list_sightings,
    score_histories,
)
from ptecol.core.errors import ModelError
from ptecol.core.fits import CHUNK, as_dataset, as_one_chain, flat_draws, n_draws
from ptecol.data.surveys import Histories, Schedule
from ptecol.families.survey_model import Discrepancy, SurveyModel
from ptecol.grid.confounding import MAX_DIRECTIONS, find_confounded
from ptecol.grid.draws import Rates
from ptecol.grid.growth import GrowthResults
from ptecol.grid.histories import AnimalUnits, DistinctHistories
from ptecol.grid.results import Results, grid_coordinates, is_certain
from ptecol.mixtures.building import distinct_histories, sampled_occasions
from ptecol.mixtures.checks import find_discrepancies, newly_marked
from ptecol.parameters.parameter import Parameter, variables_of
from ptecol.parameters.places import capture_axis, entry_axis, survival_axis

# Between two chains' probabilities that an animal is in a component.
MAX_GAP = 0.25
# A superpopulation that often takes up this share of its pool is held down by it.
FULL_POOL = 0.9
# Two components trade places if their order is reversed in this share of the draws, and putting
# each draw in order leaves this share of their scatter. Two that are merely alike keep over 0.8.
REVERSED, SCATTER_LEFT = 0.05, 0.5
AXES = {"survival": survival_axis, "capture": capture_axis, "entry": entry_axis}
_FLAGGED_ALIKE = {
    "superpopulation": ("component_superpopulation", "intensity", "shares"),
    "abundance": ("component_abundance",),
    "entry": ("entries", "component_entries"),
    "exit": ("exits", "component_exits"),
}

# Beyond this many numbers (80 MB), a fit leaves `membership` to `ptecol.membership`.
MAX_STORED_MEMBERSHIP = 10_000_000
# The expected grid is a mean over no more draws than make this many cells.
MAX_CELLS = 20_000_000
# Each is drawn for the whole population, and by component.
COUNTS = ("superpopulation", "abundance", "entries", "exits")
RATES = ("survival", "capture", "entry")


class RateTables(NamedTuple):
    """Parameters as the kernels take them: draws × components, and then × periods or occasions.

    `log_survival` is over each whole interval between periods. `capture` allows for absence, and
    is 0 on an occasion that was not sampled.
    """

    log_sizes: np.ndarray
    entry: np.ndarray
    log_survival: np.ndarray
    capture: np.ndarray


@dataclass(frozen=True, kw_only=True)
class MixtureModel(AnimalUnits, GrowthResults, SurveyModel):
    """Histories from several open populations, in which no animal's own is known.

    Attributes
    ----------
    parameters : dict
        Intensity, shares, entry, survival, capture and perhaps absence, by component and time.
    dims : dict
        The model's name for each dimension.
    labels : list
        Of the components.
    pool : int, optional
    sorted_by : str, optional
        Where the prior leaves components interchangeable and unordered, each draw is sorted by
        the mean of this rate. `by_component` then lists the variables to sort.
    """

    unit = "an animal, given that it was seen"
    default_draws = 1000
    default_tune = 500
    tied_names = RATES
    size_floor: ClassVar[float] = 0
    class_name: ClassVar[str] = "component"

    survey: Histories
    parameters: dict[str, Parameter]
    dims: dict[str, str]
    labels: list[int | str]
    pool: int | None
    sorted_by: str | None = None
    by_component: list[str] | None = None

    @classmethod
    def of_individuals(cls) -> type["MixtureModel"]:
        """The family's class of results where the animals of a component differ."""
        raise NotImplementedError

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> "MixtureModel":
        return (cls.of_individuals() if "individuals" in fields else cls)(**fields)

    @cached_property
    def distinct(self) -> DistinctHistories:
        return distinct_histories(self.survey)

    @cached_property
    def sightings(self) -> Sightings:
        distinct, starts = self.distinct, self.survey.schedule.starts
        return list_sightings(distinct.caught, distinct.freq, distinct.lost, starts)

    def differs_by_component(self, name: str) -> bool:
        index = self.parameters[name].index
        return bool((index != index[0]).any())

    def rate_draws(self, name: str, posterior: xr.Dataset) -> np.ndarray:
        """A parameter, shape (draws, components, times)."""
        return self.parameters[name].spread(self.parameters[name].values(posterior))[:, :, 0]

    def tables(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[RateTables]:
        """All draws in order, a few at a time. `size_of_result` is what is made of each."""
        parameters = self.parameters
        values = {name: parameter.values(posterior) for name, parameter in parameters.items()}
        step = max(1, CHUNK // max(size_of_result, parameters["capture"].index.size))
        for start in range(0, n_draws(posterior), step):
            rows = slice(start, start + step)
            rates = {name: parameters[name].spread(x[rows])[:, :, 0] for name, x in values.items()}
            log_sizes = np.log(np.maximum(rates["intensity"] * rates["shares"], 1e-300))[..., 0]
            with np.errstate(divide="ignore"):
                log_survival = self.survey.schedule.intervals * np.log(rates["survival"])
            capture = rates["capture"] * (1 - rates.get("absence", 0))
            yield RateTables(log_sizes, rates["entry"], log_survival, capture)

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        return (as_rates(x, self.survey.schedule) for x in self.tables(posterior, size_of_result))

    def derived_names(self) -> list[str]:
        names = [*COUNTS, *(f"component_{name}" for name in COUNTS), *self.growth_names]
        return [self.prefix + name for name in (*names, "period_abundance", "membership", "animal")]

    def needed_names(self) -> list[str]:
        names = variables_of(self.parameters)
        return names + [f"{self.prefix}{rate}_time_effect" for rate in RATES]

    def headline(self) -> list[str]:
        names = [
            "superpopulation",
            "component_superpopulation",
            "shares",
            "membership_coefficients",
            "absence",
        ]
        for rate in ("survival", "capture"):
            names += [f"{rate}_mean", f"{rate}_time_spread", rate]
        names += ["entry_hazard", "entry_time_spread", "entry_evenness"]
        return [self.prefix + name for name in (*names, "abundance", "period_abundance")]

    def details(self) -> list[str]:
        names = ["entry", "entries", "exits", "membership", "inclusion", "pool_shares"]
        names += [f"component_{name}" for name in COUNTS[1:]]
        names += [*(f"{rate}_time_effect" for rate in RATES), *self.growth_names]
        names += [] if "intensity" in self.given_priors else ["intensity"]
        names += ["abundance"] if self.survey.schedule.robust else []
        names += ["component_superpopulation", "shares"] if len(self.labels) == 1 else []
        return [*self.internal, *(self.prefix + name for name in names)]

    def nuisances(self) -> list[str]:
        return [x for x in self.priors if x.endswith(("_evenness", "_spread", "inclusion"))]

    def poisson_counts(self) -> dict[str, str]:
        return {self.prefix + "intensity": self.prefix + "superpopulation"}

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        return np.vstack([scores for scores, _ in self._scores(posterior, columns)])

    def membership(self, posterior: xr.Dataset) -> np.ndarray:
        """The posterior probabilities, shape (distinct histories, components)."""
        totals = (shares.sum(axis=0) for shares in self.shares_by_history(posterior))
        return sum(totals, np.zeros(len(self.labels))) / n_draws(posterior)

    def shares_by_history(self, posterior: xr.Dataset) -> Iterator[np.ndarray]:
        """The same for each of a few draws at a time."""
        return (shares for _, shares in self._scores(posterior))

    def _scores(
        self, posterior: xr.Dataset, columns: slice = slice(None)
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each chunk of draws, the histories' log-likelihoods and their membership."""
        starts, offsets, places, counts = self.sightings
        start, stop, _ = columns.indices(len(counts))
        for tables in self.tables(posterior, (stop - start) * len(self.labels)):
            yield score_histories(*tables, starts, offsets[start : stop + 1], places)[:2]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        relabelled = self._relabelled(posterior)
        posterior = posterior.assign(relabelled)
        results = self._draw_counts(posterior, rng)
        dims = self.dims | {"animal": self.prefix + "animal"}
        coords = grid_coordinates(self.survey.schedule, with_diagonal=False)
        coords["component"] = np.array(self.labels)
        if n_draws(posterior) * self.n_units() * len(self.labels) <= MAX_STORED_MEMBERSHIP:
            shares = np.concatenate(list(self.shares_by_history(posterior)))
            results["membership"] = (("animal", "component"), shares[:, self.units().distinct])
            coords["animal"] = np.arange(1, self.n_units() + 1)
        variables = {name: ([dims[x] for x in roles], y) for name, (roles, y) in results.items()}
        named = {dims[role]: values for role, values in coords.items() if role in dims}
        derived = as_dataset(variables, posterior, self.prefix, named)
        return derived.assign(relabelled).assign(self.derive_growth(posterior))

    def draw_lives(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[np.ndarray]:
        """By draw and component: entries and exits by period, and those present by occasion."""
        periods, limit = self.survey.schedule.n_periods, float(self.pool or np.inf)
        tables = self.tables(posterior)
        lives = np.concatenate([draw_populations(*x, self.sightings, limit, rng) for x in tables])
        flows = (lives[:, :, row, :periods].copy() for row in (ENTRIES, EXITS))
        return [*flows, lives[:, :, PRESENT].copy()]

    def _draw_counts(self, posterior: xr.Dataset, rng: np.random.Generator) -> Results:
        """Draw the numbers of animals that the likelihood sums out."""
        schedule, (entries, exits, present) = self.survey.schedule, self.draw_lives(posterior, rng)
        results: Results = {}
        for name, roles, counts in (
            ("superpopulation", (), entries.sum(axis=2)),
            ("abundance", ("occasion",), present),
            ("entries", ("entry_interval",), entries),
            ("exits", ("exit_interval",), exits),
        ):
            results[name] = (roles, counts.sum(axis=1))
            results[f"component_{name}"] = (("component", *roles), counts)
        if schedule.robust:
            results["period_abundance"] = (("period",), results["abundance"][1][:, schedule.starts])
        return results

    def _relabelled(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """`by_component`, sorted in each draw by a rate's mean or by the mean interval of entry."""
        if self.sorted_by is None:
            return {}
        table = self.rate_draws(self.sorted_by, posterior)
        weights = np.arange(table.shape[2]) if self.sorted_by == "entry" else 1
        order, found = (table * weights).sum(axis=2).argsort(axis=1), {}
        for name in (name for name in self.by_component or () if name in posterior):
            values = posterior[name].transpose("chain", "draw", self.dims["component"], ...)
            taken = order.reshape(values.shape[:3] + (1,) * (values.ndim - 3))
            values = values.copy(data=np.take_along_axis(values.to_numpy(), taken, 2))
            found[name] = values.transpose(*posterior[name].dims)
        return found

    def advice(self) -> dict[str, str]:
        return {
            "new catches": "Capture probably changes between occasions. Try "
            'capture="constant+time", or capture="component+time".',
            "recaptures": "Capture or survival probably changes between occasions. Try "
            'capture="component+time", or survival="constant+time".',
            "times caught": "There are probably more kinds of animal than components. Try "
            "ptecol.mixture_jolly_seber with components=3, ptecol.rank_mixtures, or a covariate, "
            'as in membership="~ sex".',
            "spans": "Animals probably differ in how long they stay. Try "
            'ptecol.mixture_jolly_seber with survival="component".',
            "transience": "Some animals probably just pass through. Try "
            "ptecol.residency_mixture, or ptecol.rank_mixtures.",
            "trap response": "Animals probably leave for a while and come back, or are "
            'trap-happy or trap-shy. Try ptecol.temporary_emigration, or capture="~ component + '
            'caught_last".',
        }

    def findings(self, posterior: xr.Dataset) -> list[str]:
        """A pool that is too small, or components with unstable labels."""
        found = [_full_pool(self, posterior)]
        if len(self.labels) > 1:
            found.append(_chains_disagree(self, posterior))
            for name in ("survival", "capture"):
                levels = self.rate_draws(name, posterior).mean(axis=2)
                found.append(label_switching(self.prefix + name, levels, self.labels))
        return list(filter(None, found))

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        sampled = sampled_occasions(self.survey)
        return find_discrepancies(self.distinct, sampled, self.pool, self.rates(posterior), rng)

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        return confounded_values(self, posterior)

    def expected_grid(self, posterior: xr.Dataset) -> xr.DataArray:
        schedule = self.survey.schedule
        cells = len(self.labels) * schedule.n_periods**2
        posterior = as_one_chain(posterior, max(MAX_CELLS // cells, 40))
        total = sum(x.expected_grid(schedule).sum(axis=0) for x in self.rates(posterior, cells))
        return xr.DataArray(total / n_draws(posterior), dims=("entry_interval", "exit_interval"))

    def check_possible(self) -> None:
        fixed = [name for name, x in self.parameters.items() if name != "shares" and is_certain(x)]
        if not fixed:
            return
        typical = {name: each.typical()[0, :, 0] for name, each in self.parameters.items()}
        typical["capture"] = typical["capture"] * (1 - typical.get("absence", 0))
        possible = could_be_seen(self.distinct, self.survey.schedule, *(typical[x] for x in RATES))
        if not possible.all():
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, "
                f"{self.describe_unit(int(np.argmin(possible)))} could not have been observed."
            )


def as_rates(tables: RateTables, schedule: Schedule) -> Rates:
    """The same in the layout of `ptecol.grid`, with a stratum for each component."""
    entry = np.zeros(tables.capture.shape)
    entry[..., schedule.starts] = tables.entry
    survival = np.ones((*entry.shape[:2], schedule.n_occasions - 1))
    survival[..., schedule.starts[1:] - 1] = np.exp(tables.log_survival)
    arrays = {"entry": entry, "survival": survival, "capture": tables.capture}
    arrays["intensity"] = np.exp(tables.log_sizes)[..., None]
    return Rates({name: values[:, :, None] for name, values in arrays.items()})


def could_be_seen(
    distinct: DistinctHistories,
    schedule: Schedule,
    survival: np.ndarray,
    capture: np.ndarray,
    entry: np.ndarray,
) -> np.ndarray:
    """For each history, whether some component allows it. Rates are components × times."""
    shape = (len(distinct.freq), len(entry))
    coming, present, gone = np.ones(shape, bool), np.zeros(shape, bool), np.zeros(shape, bool)
    for t, k in enumerate(schedule.period):
        if t == schedule.starts[k]:
            if k > 0:
                gone |= present & (survival[:, k - 1] < 1)
                present &= survival[:, k - 1] > 0
            present |= coming & (entry[:, k] > 0)
        caught = distinct.caught[:, t, None] == 1
        present &= np.where(caught, capture[:, t] > 0, capture[:, t] < 1)
        coming &= ~caught
        removed = ((distinct.lost == 1) & (distinct.last == t))[:, None]
        gone = (gone & ~caught) | (present & removed)
    return np.any(present | gone, axis=1)


def _full_pool(survey: MixtureModel, posterior: xr.Dataset) -> str | None:
    size, pool = posterior.get(survey.prefix + "superpopulation"), survey.pool
    if not pool or size is None or (size > FULL_POOL * pool).mean() <= 0.005:
        return None
    return (
        f"The {size.name} comes close to its pool of {pool:,}, which then holds it down. Fit again "
        "with a larger pool=."
    )


def _chains_disagree(survey: MixtureModel, posterior: xr.Dataset) -> str | None:
    chains = (posterior.isel(chain=[k]) for k in range(posterior.sizes["chain"]))
    gaps = np.ptp([survey.membership(as_one_chain(x, 250)) for x in chains], axis=0).max(axis=1)
    if not (animals := survey.distinct.freq[gaps > MAX_GAP].sum()):
        return None
    return (
        f"The chains disagree about the {survey.prefix}membership of {animals:,} of "
        f"the animals: their probabilities differ by up to {gaps.max():.2f}. Results by component "
        "cannot be trusted. Fit again with more draws, or with fewer components."
    )


def label_switching(name: str, levels: np.ndarray, labels: Sequence[int | str]) -> str | None:
    """A warning if components trade places in a rate's means over time, draws × components.

    Every chain may trade them as often as the others, and so R-hat need not show it.
    """
    for k, j in itertools.combinations(range(len(labels)), 2):
        pair = levels[:, [k, j]]
        share = min((pair[:, 0] < pair[:, 1]).mean(), (pair[:, 0] > pair[:, 1]).mean())
        if share >= REVERSED and _scatter(np.sort(pair)) < SCATTER_LEFT * _scatter(pair):
            return (
                f"Components {labels[k]} and {labels[j]} differ in {name}, but trade places in "
                f"{share:.0%} of the draws, so the results for each are a blend of both. Totals do "
                "not suffer. Use no more components than the data need, and give priors that tell "
                f"them apart, such as custom_steps.OrderedTruncatedBeta on {name}."
            )
    return None


def _scatter(draws: np.ndarray) -> float:
    return float(abs(draws - np.median(draws, axis=0)).mean())


def confounded_values(survey: MixtureModel, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Flag the values that the data could not separate even if each animal's component were known.

    Hiding the components can only confound more, so no flag is false. What is lost by hiding them
    is left to the findings on priors, unless it is all that tells them apart.
    """
    draws = as_one_chain(survey.without_random_effects(posterior), MAX_DIRECTIONS + 2)
    flags = survey.growth_flags(_with_known_components(survey, draws))
    tables = {name: survey.rate_draws(name, draws) for name in survey.parameters}
    differing = {name for name, table in tables.items() if (table != table[:, :1]).any()}
    if differing - {"shares"} == {"entry"} and f"{survey.prefix}log_entry" in draws:
        # The data then see the sum of the components' entries, and nothing of how it divides.
        counts = (f"component_{x}" for x in ("superpopulation", "abundance", "entries", "exits"))
        flags |= dict.fromkeys(("shares", "entry", *counts), np.ones(1, bool))
    return {survey.prefix + name: values for name, values in flags.items()}


def _with_known_components(survey: MixtureModel, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Search as in a model with a stratum for each component. The names lack the prefix."""
    parameters, prefix, schedule = survey.parameters, survey.prefix, survey.survey.schedule
    values = {name: free_values(name, parameters[name], draws, prefix) for name in AXES}
    # Entry by component makes the search slow, so it is spared where it could find nothing.
    sampled = np.logical_or.reduceat(sampled_occasions(survey.survey), schedule.starts)
    by_time = any(_varies_with_time(parameters[x], values[x]) for x in ("survival", "capture"))
    if not by_time and sampled.all() and len(sampled) > 2:
        return {}
    values["intensity"] = parameters["intensity"].values(draws) * parameters["shares"].values(draws)
    components, released = len(survey.labels), newly_marked(survey.distinct) > 0
    strata = {"intensity": Parameter(parameters["shares"].index, np.ones(1), "intensity")}
    for name, axis in ((name, make(schedule)) for name, make in AXES.items()):
        index = np.full((components, 1, len(axis.power)), -1)
        index[..., axis.slots] = parameters[name].index
        strata[name] = Parameter(index, axis.power, name)
    free = xr.Dataset({k: (("chain", "draw", f"{k}_value"), x[None]) for k, x in values.items()})
    flags = find_confounded(Rates, strata, free, schedule, np.tile(released, (components, 1)))
    if not flags:
        return {}
    for name in ("survival", "capture"):
        if (mean := f"{prefix}{name}_mean") in draws:
            levels = flat_draws(draws, mean).shape[1]
            flags[f"{name}_mean"] = np.asarray(flags[name].reshape(levels, -1).all(axis=1))
    return spread_flags(survey, flags)


def spread_flags(survey: MixtureModel, flags: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From those of `find_confounded` to the variables of a mixture."""
    if not flags:
        return {}
    flags["period_abundance"] = flags["abundance"]
    flags["abundance"] = flags["abundance"][survey.survey.schedule.period]
    flags |= {copy: flags[name] for name, copies in _FLAGGED_ALIKE.items() for copy in copies}
    return {name: found for name, found in flags.items() if name not in ("exit", "stay")}


def _varies_with_time(rate: Parameter, values: np.ndarray) -> bool:
    rows = (values[:, row[row >= 0]] for row in rate.index[:, 0])
    return rate.fixed is None and any((row != row[:, :1]).any() for row in rows)


def free_values(name: str, rate: Parameter, draws: xr.Dataset, prefix: str) -> np.ndarray:
    """Draws that vary in the directions in which the rate is free, shape (draws, values).

    Effects of time are not free: their prior pulls them together, so that each occasion borrows
    from the rest. They are held at zero.
    """
    values = rate.values(draws)
    if name == "entry" and f"{prefix}log_entry" in draws:
        # A spiky Dirichlet's own draws are too near zero for their slopes to show.
        return np.random.default_rng(0).uniform(0.5, 1.5, values.shape) / rate.index.shape[2]
    if f"{prefix}{name}_time_effect" not in draws:
        return values
    level = prefix + ("entry_hazard" if name == "entry" else f"{name}_mean")
    if level not in draws:  # It was set with pm.do or pm.observe, so nothing is free.
        return np.broadcast_to(values[0], values.shape)
    mean = flat_draws(draws, level)
    if name == "entry":
        weights = (1 - mean[..., None]) ** np.arange(rate.index.shape[2])
        return (weights / weights.sum(axis=2, keepdims=True)).reshape(n_draws(draws), -1)
    return mean.repeat(values.shape[1] // mean.shape[1], axis=1)
