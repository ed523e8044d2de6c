"""The results that the grid's families have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlogy

from ptecol.errors import ModelError
from ptecol.grid import latents
from ptecol.grid.confounding import find_confounded
from ptecol.grid.coordinates import grid_coordinates
from ptecol.grid.rates import Rates, rates_in_chunks
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.scope import Scope
from ptecol.survey_model import Discrepancy, SurveyModel

# A result's dimensions after chain and draw, and its values with the draws flattened.
Results = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass(frozen=True, kw_only=True)
class GridModel(SurveyModel):
    """A survey explained by survival and capture."""

    parameters: dict[str, Parameter]

    @classmethod
    def finish(cls, scope: Scope, observed: Any, **fields: Any) -> None:
        """Describe a factory's finished work, check it, and attach it to the model."""
        described = cls(
            prefix=scope.prefix,
            choices=scope.choices,
            internal=scope.internal,
            prior_spreads=scope.prior_spreads,
            **fields,
        )
        described.check_possible()
        described.attach(observed)

    @abstractmethod
    def released(self) -> np.ndarray:
        """Whether newly marked animals were let go, by stratum and occasion."""

    @abstractmethod
    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        """`log_likelihood` for some draws."""

    @abstractmethod
    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        """`discrepancies` for some draws."""

    def describe_unit(self, column: int) -> str:
        """Name a distinct unit, as a message should."""
        labels = self.units().labels
        return f"unit {column + 1}" if labels is None else labels[column]

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        return rates_in_chunks(self.parameters, posterior, size_of_result)

    def headline(self) -> list[str]:
        return [self.prefix + name for name in ("survival", "capture")]

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        return np.vstack([self.pointwise(rates, columns) for rates in self.rates(posterior)])

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        size = 2 * self.survey.n_occasions**2
        pieces = [self.misfits(rates, rng) for rates in self.rates(posterior, size)]
        return [
            replace(
                parts[0],
                observed=np.concatenate([part.observed for part in parts]),
                replicated=np.concatenate([part.replicated for part in parts]),
            )
            for parts in zip(*pieces, strict=True)
        ]

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        flags = find_confounded(self.parameters, posterior, self.survey.schedule, self.released())
        return {self.prefix + name: values for name, values in flags.items()}

    def check_possible(self) -> None:
        """Refuse fixed values under which the data could not have arisen."""
        fixed = [
            name
            for name, parameter in self.parameters.items()
            if parameter.fixed is not None and np.isin(parameter.fixed, (0, 1)).any()
        ]
        if not fixed:
            return
        rates = Rates({name: parameter.typical() for name, parameter in self.parameters.items()})
        with np.errstate(all="ignore"):
            impossible = ~np.isfinite(self.pointwise(rates, slice(None))[0])
        if impossible.any():
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, "
                f"{self.describe_unit(int(np.argmax(impossible)))} could not have been observed."
            )


@dataclass(frozen=True, kw_only=True)
class PopulationModel(GridModel):
    """A survey that also tells of entry, and so of the animals never seen.

    Attributes
    ----------
    groups : ndarray, optional
        The names of the groups that are counted apart.
    dims : dict
        The model's name for each dimension of `grid_coordinates`, and for "group".
    """

    group_of_stratum: np.ndarray
    groups: np.ndarray | None
    dims: dict[str, str]

    @abstractmethod
    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Animals released and removed, by first and last capture, for `draw_grid_margins`."""

    @property
    def has_diagonal(self) -> bool:
        return "unavailable" in self.parameters

    def headline(self) -> list[str]:
        sizes = ("superpopulation", "group_superpopulation", "population")
        rest = ("entry_hazard", "entry", "abundance", "period_abundance")
        named = [self.prefix + name for name in (*sizes, *rest)]
        return [*named[: len(sizes)], *super().headline(), *named[len(sizes) :]]

    def details(self) -> list[str]:
        names = ["intensity", "exit", "stay", "entries", "exits", "stays", "group_abundance"]
        names += [] if self.has_diagonal else ["population"]
        names += ["abundance"] if self.survey.schedule.robust else []
        return [*self.internal, *(self.prefix + name for name in names)]

    def notes(self) -> dict[str, str]:
        note = "includes animals never available, of which only the prior speaks"
        names = ("population", "intensity", "entry") if self.has_diagonal else ()
        return {self.prefix + name: note for name in names}

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        flags = super().confounded(posterior)
        if flags:
            by_period = flags[self.prefix + "abundance"]
            flags[self.prefix + "period_abundance"] = by_period
            flags[self.prefix + "abundance"] = by_period[self.survey.schedule.period]
            for name in ("group_superpopulation", "population", "intensity"):
                flags[self.prefix + name] = flags[self.prefix + "superpopulation"]
        if flags and self.has_diagonal:
            flags[self.prefix + "entry"] = np.append(flags[self.prefix + "entry"], False)
        return flags

    def expected_grid(self, posterior: xr.Dataset) -> xr.DataArray:
        schedule = self.survey.schedule
        total = sum(
            rates.expected_grid(schedule).sum(axis=0)
            for rates in self.rates(posterior, schedule.n_periods**2)
        )
        mean = total / (posterior.sizes["chain"] * posterior.sizes["draw"])
        return xr.DataArray(mean, dims=("entry_interval", "exit_interval"))

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        schedule = self.survey.schedule
        size = len(self.group_of_stratum) * schedule.n_occasions + schedule.n_occasions**2
        pieces = [self._draw(rates, rng) for rates in self.rates(posterior, size)]
        coordinates = grid_coordinates(schedule, with_diagonal=self.has_diagonal)
        if self.groups is not None:
            coordinates["group"] = self.groups
        leading = (posterior.sizes["chain"], posterior.sizes["draw"])
        variables = {}
        for name, (roles, _) in pieces[0].items():
            values = np.concatenate([piece[name][1] for piece in pieces])
            dims = ("chain", "draw", *(self.dims[role] for role in roles))
            variables[self.prefix + name] = (dims, values.reshape(*leading, *values.shape[1:]))
        coords = {self.dims[role]: values for role, values in coordinates.items()}
        return xr.Dataset(variables, {**coords, "chain": posterior.chain, "draw": posterior.draw})

    def results(
        self, margins: np.ndarray, unavailable: np.ndarray, rng: np.random.Generator
    ) -> Results:
        """Name the counts in a drawn grid, given its margins and its diagonal by group."""
        schedule = self.survey.schedule
        seen_or_not = margins[:, :, latents.FIRST_PRESENT].sum(axis=2)
        abundance = present_from(
            margins[:, :, latents.FIRST_PRESENT], margins[:, :, latents.LAST_PRESENT]
        )
        total, diagonal = margins.sum(axis=1), unavailable.sum(axis=1)
        entries, exits, stays = diagonal.copy(), diagonal.copy(), np.zeros_like(diagonal)
        entries[:, :-1] += total[:, latents.FIRST_PRESENT, schedule.starts]
        exits[:, 1:] += np.add.reduceat(total[:, latents.LAST_PRESENT], schedule.starts, axis=1)
        stays[:, 0] = diagonal.sum(axis=1)
        stays[:, 1:] = total[:, latents.PERIODS_PRESENT, : schedule.n_periods]
        results: Results = {
            "superpopulation": ((), seen_or_not.sum(axis=1)),
            "population": ((), entries.sum(axis=1)),
            "abundance": (("occasion",), abundance.sum(axis=1)),
            "entries": (("entry_interval",), entries if self.has_diagonal else entries[:, :-1]),
            "exits": (("exit_interval",), self._occupied(exits)),
            "stays": (("stay_length",), self._occupied(stays)),
        }
        if schedule.robust:
            results["period_abundance"] = (("period",), abundance.sum(axis=1)[:, schedule.starts])
        if self.groups is not None:
            results["group_superpopulation"] = (("group",), seen_or_not)
            results["group_abundance"] = (("group", "occasion"), abundance)
        return results

    def _occupied(self, by_interval: np.ndarray) -> np.ndarray:
        """Without the diagonal nobody leaves in interval 0, or stays for no occasion."""
        return by_interval if self.has_diagonal else by_interval[:, 1:]

    def _draw(self, rates: Rates, rng: np.random.Generator) -> Results:
        schedule = self.survey.schedule
        released, removed = self.captures(rates, rng)
        margins = latents.draw_grid_margins(
            rates.intensity,
            rates.entry,
            rates.survival,
            rates.marked_survival,
            rates.capture,
            np.broadcast_to(released, (len(rates), *removed.shape)),
            removed,
            self.group_of_stratum,
            schedule.period,
            rng,
        )
        unavailable = np.zeros((*margins.shape[:2], schedule.n_periods + 1), np.int64)
        if self.has_diagonal:
            by_group = rates.intensity @ np.eye(margins.shape[1])[self.group_of_stratum]
            means = by_group[..., None] * rates.arrays["unavailable"][:, 0]
            unavailable = rng.poisson(np.minimum(means, latents.LARGEST_MEAN))
        grid = rates.expected_grid(schedule)
        grid /= grid.sum(axis=(1, 2), keepdims=True)
        stay = np.stack([grid.trace(s, 1, 2) for s in range(schedule.n_periods + 1)], axis=1)
        return self.results(margins, unavailable, rng) | {
            "exit": (("exit_interval",), self._occupied(grid.sum(axis=1))),
            "stay": (("stay_length",), self._occupied(stay)),
        }


def present_from(first_present: np.ndarray, last_present: np.ndarray) -> np.ndarray:
    """Animals present on each occasion, from counts by first and last occasion present."""
    return (first_present - last_present).cumsum(axis=-1) + last_present


def poisson_log_likelihood(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return xlogy(counts, expected) - expected - gammaln(counts + 1)
