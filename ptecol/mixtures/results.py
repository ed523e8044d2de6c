"""How the fit of a finite mixture is analysed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from custom_steps.entry_class.density import score_histories
from custom_steps.entry_class.sightings import Sightings, list_sightings
from ptecol.core.draws import as_dataset, as_one_chain, n_draws
from ptecol.core.errors import ModelError
from ptecol.families.discrepancy import Discrepancy
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.draws import Rates
from ptecol.grid.histories import AnimalUnits, DistinctHistories
from ptecol.grid.results import grid_coordinates
from ptecol.mixtures.building import Mixture, distinct_histories, sampled_occasions
from ptecol.mixtures.checks import find_discrepancies, newly_marked
from ptecol.mixtures.confounding import confounded_values
from ptecol.mixtures.doubts import crowded_pool, traded_places, unsettled_labels
from ptecol.mixtures.numbers import COUNTS, draw_numbers
from ptecol.mixtures.possibility import could_be_seen
from ptecol.mixtures.sorting import reordered, rising_order
from ptecol.mixtures.strata import as_rates
from ptecol.mixtures.tables import Tables, tables_in_chunks
from ptecol.parameters.parameter import Parameter, variables_of

# Beyond this many numbers (80 MB), a fit leaves `membership` to `ptecol.membership`.
MAX_STORED_MEMBERSHIP = 10_000_000
# The expected grid is a mean over no more draws than make this many cells.
MAX_CELLS = 20_000_000
_RATES = ("survival", "capture", "entry")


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
    tied_names = _RATES
    size_floor: ClassVar[float] = 0
    class_name: ClassVar[str] = "component"

    parameters: dict[str, Parameter]
    dims: dict[str, str]
    labels: list[int | str]
    pool: int | None
    sorted_by: str | None = None
    by_component: list[str] | None = None

    @classmethod
    def observe(cls, mixture: Mixture, latents: str | None, **fields: Any) -> None:
        """Observe the histories, and `finish`."""
        cls.finish(mixture.scope, mixture.observe(latents), **mixture.fields(), **fields)

    @cached_property
    def distinct(self) -> DistinctHistories:
        return distinct_histories(self.survey)

    @cached_property
    def sightings(self) -> Sightings:
        distinct = self.distinct
        return list_sightings(
            distinct.caught, distinct.freq, distinct.lost, self.survey.schedule.starts
        )

    def tables(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Tables]:
        return tables_in_chunks(self.parameters, self.survey.schedule, posterior, size_of_result)

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        return (as_rates(x, self.survey.schedule) for x in self.tables(posterior, size_of_result))

    def derived_names(self) -> list[str]:
        names = [*COUNTS, *(f"component_{name}" for name in COUNTS)]
        return [self.prefix + name for name in (*names, "period_abundance", "membership", "animal")]

    def needed_names(self) -> list[str]:
        names = variables_of(self.parameters)
        return names + [f"{self.prefix}{rate}_time_effect" for rate in _RATES]

    def headline(self) -> list[str]:
        names = ["superpopulation", "component_superpopulation", "shares", "absence"]
        for rate in ("survival", "capture"):
            names += [f"{rate}_mean", f"{rate}_time_spread", rate]
        names += ["entry_hazard", "entry_time_spread", "entry_evenness"]
        return [self.prefix + name for name in (*names, "abundance", "period_abundance")]

    def details(self) -> list[str]:
        names = ["entry", "entries", "exits", "membership", "inclusion", "pool_shares"]
        names += [f"component_{name}" for name in COUNTS[1:]]
        names += [f"{rate}_time_effect" for rate in _RATES]
        names += [] if "intensity" in self.given_priors else ["intensity"]
        names += ["abundance"] if self.survey.schedule.robust else []
        names += ["component_superpopulation", "shares"] if len(self.labels) == 1 else []
        return [*self.internal, *(self.prefix + name for name in names)]

    def nuisances(self) -> list[str]:
        return [
            name for name in self.priors if name.endswith(("_evenness", "_spread", "inclusion"))
        ]

    def poisson_counts(self) -> dict[str, str]:
        return {self.prefix + "intensity": self.prefix + "superpopulation"}

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        start, stop, _ = columns.indices(len(self.sightings.counts))
        return np.vstack([scores for scores, _ in self._scored(posterior, start, stop)])

    def membership(self, posterior: xr.Dataset) -> np.ndarray:
        """The posterior probabilities, shape (distinct histories, components)."""
        scored = self._scored(posterior, 0, len(self.sightings.counts))
        return np.sum([shares.sum(axis=0) for _, shares in scored], axis=0) / n_draws(posterior)

    def _scored(
        self, posterior: xr.Dataset, start: int, stop: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        starts, offsets, places, _ = self.sightings
        for tables in self.tables(posterior, (stop - start) * len(self.labels)):
            yield score_histories(*tables, starts, offsets[start : stop + 1], places)[:2]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        relabelled = self._relabelled(posterior)
        posterior, schedule = posterior.assign(relabelled), self.survey.schedule
        results = draw_numbers(self.tables(posterior), self.sightings, schedule, self.pool, rng)
        dims = self.dims | {"animal": self.prefix + "animal"}
        coords = grid_coordinates(schedule, with_diagonal=False) | {
            "component": np.array(self.labels)
        }
        if n_draws(posterior) * self.n_units() * len(self.labels) <= MAX_STORED_MEMBERSHIP:
            scored = self._scored(posterior, 0, len(self.sightings.counts))
            shares = np.concatenate([each for _, each in scored])
            results["membership"] = (("animal", "component"), shares[:, self.units().distinct])
            coords["animal"] = np.arange(1, self.n_units() + 1)
        variables = {name: ([dims[x] for x in roles], y) for name, (roles, y) in results.items()}
        named = {dims[role]: values for role, values in coords.items() if role in dims}
        return as_dataset(variables, posterior, self.prefix, named).assign(relabelled)

    def _relabelled(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        if self.sorted_by is None:
            return {}
        order = rising_order(self.sorted_by, self.parameters[self.sorted_by], posterior)
        return reordered(posterior, self.by_component or (), self.dims["component"], order)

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
        found = [crowded_pool(posterior, self.prefix, self.pool)]
        if len(self.labels) > 1:
            chains = (posterior.isel(chain=[k]) for k in range(posterior.sizes["chain"]))
            by_chain = [self.membership(as_one_chain(chain, 250)) for chain in chains]
            found.append(unsettled_labels(np.array(by_chain), self.distinct.freq, self.prefix))
            for name in ("survival", "capture"):
                rate = self.parameters[name]
                levels = rate.spread(rate.values(posterior)).mean(axis=(2, 3))
                found.append(traded_places(self.prefix + name, levels, self.labels))
        return list(filter(None, found))

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        sampled = sampled_occasions(self.survey)
        return find_discrepancies(self.distinct, sampled, self.pool, self.rates(posterior), rng)

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        released = newly_marked(self.distinct) > 0
        flags = confounded_values(self.parameters, posterior, self.prefix, self.survey, released)
        return {self.prefix + name: values for name, values in flags.items()}

    def expected_grid(self, posterior: xr.Dataset) -> xr.DataArray:
        schedule = self.survey.schedule
        cells = len(self.labels) * schedule.n_periods**2
        posterior = as_one_chain(posterior, max(MAX_CELLS // cells, 40))
        total = sum(x.expected_grid(schedule).sum(axis=0) for x in self.rates(posterior, cells))
        return xr.DataArray(total / n_draws(posterior), dims=("entry_interval", "exit_interval"))

    def check_possible(self) -> None:
        """Refuse fixed values under which the data could not have arisen."""
        fixed = [
            name
            for name, each in self.parameters.items()
            if name != "shares" and each.fixed is not None and np.isin(each.fixed, (0, 1)).any()
        ]
        if not fixed:
            return
        typical = {name: each.typical()[0, :, 0] for name, each in self.parameters.items()}
        typical["capture"] = typical["capture"] * (1 - typical.get("absence", 0))
        possible = could_be_seen(self.distinct, self.survey.schedule, *(typical[x] for x in _RATES))
        if not possible.all():
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, "
                f"{self.describe_unit(int(np.argmin(possible)))} could not have been observed."
            )
