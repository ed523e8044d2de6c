"""How the fit of a finite mixture is analysed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from custom_steps.entry_class.density import score_histories
from custom_steps.entry_class.latents import ENTRIES, EXITS, PRESENT, draw_populations
from custom_steps.entry_class.sightings import Sightings, list_sightings
from ptecol.draws import as_one_chain, n_draws
from ptecol.errors import ModelError
from ptecol.grid.coordinates import grid_coordinates
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.history_results import ByAnimal
from ptecol.mixtures.building import Mixture, distinct_histories
from ptecol.mixtures.possibility import could_be_seen
from ptecol.mixtures.tables import Tables, tables_in_chunks
from ptecol.parameters.parameter import Parameter
from ptecol.survey_model import Discrepancy, SurveyModel

# Beyond this many numbers (80 MB), a fit leaves `membership` to `ptecol.membership`.
MAX_STORED_MEMBERSHIP = 10_000_000
# Between two chains' probabilities that an animal is in a component.
MAX_GAP = 0.25
# A superpopulation that often takes up this share of its pool is held down by it.
FULL = 0.9
_COUNTS = ("superpopulation", "abundance", "entries", "exits")
_RATES = ("survival", "capture", "entry")


@dataclass(frozen=True, kw_only=True)
class MixtureModel(ByAnimal, SurveyModel):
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

    parameters: dict[str, Parameter]
    dims: dict[str, str]
    labels: list[Any]
    pool: int | None
    sorted_by: str | None = None
    by_component: list[str] | None = None

    @classmethod
    def finish(cls, mixture: Mixture, latents: str | None, **fields: Any) -> None:
        """Observe the histories, describe the model, check it, and attach the description."""
        observed = mixture.observe(latents)
        described = cls.from_scope(mixture.scope, **mixture.fields(), **fields)
        described.check_possible()
        described.attach(observed)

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

    def derived_names(self) -> list[str]:
        names = [*_COUNTS, *(f"component_{name}" for name in _COUNTS)]
        return [self.prefix + name for name in (*names, "period_abundance", "membership")]

    def headline(self) -> list[str]:
        names = ["superpopulation", "component_superpopulation", "survival_mean", "survival"]
        names += ["capture_mean", "absence", "capture", "entry_hazard", "entry_evenness"]
        return [self.prefix + name for name in (*names, "abundance", "period_abundance")]

    def details(self) -> list[str]:
        names = ["entry", "entries", "exits", "membership", "inclusion", "pool_shares"]
        names += [f"component_{name}" for name in _COUNTS[1:]]
        names += [f"{rate}_time_effect" for rate in _RATES]
        names += [] if "prior on intensity" in self.choices else ["intensity"]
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
        return sum(shares.sum(axis=0) for _, shares in scored) / np.float64(n_draws(posterior))

    def _scored(
        self, posterior: xr.Dataset, start: int, stop: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        starts, offsets, places, _ = self.sightings
        for tables in self.tables(posterior, (stop - start) * len(self.labels)):
            yield score_histories(*tables, starts, offsets[start : stop + 1], places)[:2]

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        relabelled = self._relabelled(posterior)
        posterior, schedule = posterior.assign(relabelled), self.survey.schedule
        pool = float(self.pool or np.inf)
        lives = np.concatenate(
            [draw_populations(*each, self.sightings, pool, rng) for each in self.tables(posterior)]
        )
        entries, exits = (lives[:, :, row, : schedule.n_periods].copy() for row in (ENTRIES, EXITS))
        results: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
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
        dims = self.dims | {"animal": self.prefix + "animal"}
        coords = grid_coordinates(schedule, with_diagonal=False) | {
            "component": np.array(self.labels)
        }
        if n_draws(posterior) * self.n_units() * len(self.labels) <= MAX_STORED_MEMBERSHIP:
            scored = self._scored(posterior, 0, len(self.sightings.counts))
            shares = np.concatenate([each for _, each in scored])
            results["membership"] = (("animal", "component"), shares[:, self.units().distinct])
            coords["animal"] = np.arange(1, self.n_units() + 1)
        leading = (posterior.sizes["chain"], posterior.sizes["draw"])
        variables = {
            self.prefix + name: (
                ("chain", "draw", *(dims[role] for role in roles)),
                values.reshape(*leading, *values.shape[1:]),
            )
            for name, (roles, values) in results.items()
        }
        named = {dims[role]: values for role, values in coords.items() if role in dims}
        derived = xr.Dataset(variables, named | {"chain": posterior.chain, "draw": posterior.draw})
        return derived.assign(relabelled)

    def _relabelled(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        if self.sorted_by is None:
            return {}
        parameter, component = self.parameters[self.sorted_by], self.dims["component"]
        table = parameter.spread(parameter.values(posterior))[:, :, 0]
        weights = np.arange(table.shape[2]) if self.sorted_by == "entry" else 1
        order = (table * weights).sum(axis=2).argsort(axis=1)
        order = order.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        relabelled = {}
        for name in (name for name in self.by_component or () if name in posterior):
            values = posterior[name].transpose("chain", "draw", component, ...)
            taken = order.reshape(order.shape + (1,) * (values.ndim - 3))
            relabelled[name] = values.copy(data=np.take_along_axis(values.to_numpy(), taken, 2))
        return relabelled

    def findings(self, posterior: xr.Dataset) -> list[str]:
        found = []
        chains = [
            as_one_chain(posterior.isel(chain=[k]), 250) for k in range(posterior.sizes["chain"])
        ]
        gaps = np.ptp([self.membership(chain) for chain in chains], axis=0).max(axis=1)
        if (gaps > MAX_GAP).any():
            found.append(
                f"The chains disagree about the component of {self.distinct.freq[gaps > MAX_GAP].sum():,} "
                f"of the animals: their probabilities differ by up to {gaps.max():.2f}. Results by "
                "component cannot be trusted. Fit again with more draws, or with fewer components."
            )
        size = posterior.get(self.prefix + "superpopulation")
        if self.pool and size is not None and (size > FULL * self.pool).mean() > 0.005:
            found.append(
                f"The superpopulation comes close to its pool of {self.pool:,}, which then holds "
                "it down. Fit again with a larger pool=."
            )
        return found

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        return []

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
