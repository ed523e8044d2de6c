"""The analysis of a finite mixture's draws: numbers of animals, membership and likelihoods."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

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
from ptecol.core.fits import CHUNK, as_dataset, as_one_chain, n_draws
from ptecol.data.surveys import Schedule
from ptecol.families.survey_model import Discrepancy, SurveyModel
from ptecol.grid.draws import Rates
from ptecol.grid.histories import AnimalUnits, DistinctHistories
from ptecol.grid.results import Results, grid_coordinates
from ptecol.mixtures.building import distinct_histories, sampled_occasions
from ptecol.mixtures.checks import find_discrepancies
from ptecol.mixtures.diagnostics import confounded_values, find_warnings
from ptecol.parameters.parameter import Parameter, variables_of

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
class MixtureModel(AnimalUnits, SurveyModel):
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

    parameters: dict[str, Parameter]
    dims: dict[str, str]
    labels: list[int | str]
    pool: int | None
    sorted_by: str | None = None
    by_component: list[str] | None = None

    @cached_property
    def distinct(self) -> DistinctHistories:
        return distinct_histories(self.survey)

    @cached_property
    def sightings(self) -> Sightings:
        distinct, starts = self.distinct, self.survey.schedule.starts
        return list_sightings(distinct.caught, distinct.freq, distinct.lost, starts)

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
        names = [*COUNTS, *(f"component_{name}" for name in COUNTS)]
        return [self.prefix + name for name in (*names, "period_abundance", "membership", "animal")]

    def needed_names(self) -> list[str]:
        names = variables_of(self.parameters)
        return names + [f"{self.prefix}{rate}_time_effect" for rate in RATES]

    def headline(self) -> list[str]:
        names = ["superpopulation", "component_superpopulation", "shares", "absence"]
        for rate in ("survival", "capture"):
            names += [f"{rate}_mean", f"{rate}_time_spread", rate]
        names += ["entry_hazard", "entry_time_spread", "entry_evenness"]
        return [self.prefix + name for name in (*names, "abundance", "period_abundance")]

    def details(self) -> list[str]:
        names = ["entry", "entries", "exits", "membership", "inclusion", "pool_shares"]
        names += [f"component_{name}" for name in COUNTS[1:]]
        names += [f"{rate}_time_effect" for rate in RATES]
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
        totals = [shares.sum(axis=0) for _, shares in self._scores(posterior)]
        return np.sum(totals, axis=0) / n_draws(posterior)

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
            shares = np.concatenate([each for _, each in self._scores(posterior)])
            results["membership"] = (("animal", "component"), shares[:, self.units().distinct])
            coords["animal"] = np.arange(1, self.n_units() + 1)
        variables = {name: ([dims[x] for x in roles], y) for name, (roles, y) in results.items()}
        named = {dims[role]: values for role, values in coords.items() if role in dims}
        return as_dataset(variables, posterior, self.prefix, named).assign(relabelled)

    def _draw_counts(self, posterior: xr.Dataset, rng: np.random.Generator) -> Results:
        """Draw the numbers of animals that the likelihood sums out."""
        schedule, limit = self.survey.schedule, float(self.pool or np.inf)
        tables = self.tables(posterior)
        lives = np.concatenate([draw_populations(*x, self.sightings, limit, rng) for x in tables])
        entries, exits = (lives[:, :, row, : schedule.n_periods].copy() for row in (ENTRIES, EXITS))
        results: Results = {}
        for name, roles, counts in (
            ("superpopulation", (), entries.sum(axis=2)),
            ("abundance", ("occasion",), lives[:, :, PRESENT].copy()),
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
            "ptecol.mixture_jolly_seber with components=3, or ptecol.rank_mixtures.",
            "spans": "Animals probably differ in how long they stay. Try "
            'ptecol.mixture_jolly_seber with survival="component".',
            "transience": "Some animals probably just pass through. Try "
            "ptecol.residency_mixture, or ptecol.rank_mixtures.",
            "trap response": "Animals probably leave for a while and come back, or are "
            "trap-happy or trap-shy. Try ptecol.temporary_emigration.",
        }

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return find_warnings(self, posterior)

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
        fixed = [
            name
            for name, each in self.parameters.items()
            if name != "shares" and each.fixed is not None and np.isin(each.fixed, (0, 1)).any()
        ]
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
