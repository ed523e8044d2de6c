"""The results of families that give each series of counts a season of its own."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from custom_steps import draw_animals
from ptecol.core.draws import as_one_chain, flat_draws, n_draws
from ptecol.data.surveys.schedule import DAYS_IN_UNIT
from ptecol.grid.counted_series import CountedSeries
from ptecol.grid.latents import FIRST_PRESENT, LAST_PRESENT
from ptecol.grid.population_results import Results, present_from
from ptecol.grid.rates import Rates

# The times that describe a season, and what each is called in words.
EVENTS = {
    "median_entry_time": "half have arrived",
    "peak_entry_time": "peak of arrival",
    "peak_time": "peak of abundance",
    "median_exit_time": "half have left",
}


@dataclass(frozen=True)
class Seasons:
    """The times that describe the season of each series, and the scale that they are on.

    Attributes
    ----------
    events : dict
        For each variable, without the prefix, what it is the time of.
    limits : dict
        For each, the earliest and latest times at which it is cut off: shape (series, 2).
    visits : ndarray, shape (series, 2)
        The times of the first and last visit to each series.
    origins : ndarray of dates, shape (series,), optional
        The date at time 0.
    days : float
        The days in a unit of time, if there are dates.
    yearly : bool
        Whether each series is a year, and times are days of that year.
    """

    series: list[str]
    events: dict[str, str]
    limits: dict[str, np.ndarray]
    visits: np.ndarray
    origins: np.ndarray | None
    days: float
    yearly: bool = False


@dataclass(frozen=True, kw_only=True)
class SeasonsModel(CountedSeries):
    """Exit depends on time alone, so the grid's two margins say all that the data can of it."""

    def derived_names(self) -> list[str]:
        names = ["superpopulation", "population", "abundance", "period_abundance"]
        return [self.prefix + x for x in (*names, "entries", "exits", "exit", "mean_stay", *EVENTS)]

    def headline(self) -> list[str]:
        size, *rest = super().headline()
        first = [self.prefix + name for name in (*EVENTS, "mean_stay", "capture")]
        return [size, *first, *rest]

    def details(self) -> list[str]:
        curves = ("survival", "entry", "abundance", "period_abundance")
        return [*super().details(), *(self.prefix + name for name in curves)]

    def wording(self) -> dict[str, tuple[str, str]]:
        stay = "The expected time for which an animal is present, within the survey."
        return {"mean_stay": (f"Mean stay, in {self.time_units()}", stay)} | super().wording()

    def axis_labels(self) -> dict[str, str]:
        return dict.fromkeys(("mean_stay", "typical_stay"), self.time_units().capitalize())

    def time_units(self) -> str:
        return (
            f"{self.survey.schedule.time_unit}s" if self.survey.schedule.time_unit else "time units"
        )

    def seasons(self) -> Seasons:
        """How to read the times of each series' season."""
        schedule, matrix = self.survey.schedule, self.survey.matrix
        times, ends = schedule.positions, schedule.period[self.surveyed()]
        limits, middles = dict.fromkeys(EVENTS, times[ends]), times[:-1] + schedule.intervals / 2
        limits["peak_entry_time"] = middles.take(ends - [0, 1], mode="clip")
        visits = np.array([times[schedule.period[~np.isnan(row)]][[0, -1]] for row in matrix])
        days = DAYS_IN_UNIT.get(str(schedule.time_unit), 1.0)
        return Seasons(
            list(self.survey.series or ()), EVENTS, limits, visits, self.time_origins(), days
        )

    def shares_by_series(self, posterior: xr.Dataset) -> xr.Dataset:
        """Of the animals that `EVENTS` describe, and so NaN outside what is `surveyed`."""
        names, shape = [self.prefix + x for x in ("entry", "exit")], (len(self.survey.matrix), -1)
        few = as_one_chain(posterior[names], self.draws_for_curves())
        entry, exit_ = (flat_draws(few, name).reshape(n_draws(few), *shape) for name in names)
        periods = np.arange(entry.shape[2])
        opens, closes = self.survey.schedule.period[self.surveyed()].T[..., None]
        known = np.where((opens <= periods) & (periods <= closes), 1, np.nan)
        return self.as_shares(entry.cumsum(axis=2) * known, (exit_.cumsum(axis=2) - exit_) * known)

    def time_origins(self) -> np.ndarray | None:
        """For each series, the date at 0 on the scale of `EVENTS`, if the survey has dates."""
        schedule = self.survey.schedule
        return np.full(len(self.survey.matrix), schedule.times[0]) if schedule.dated else None

    def surveyed(self) -> np.ndarray:
        """For each series, the first and last occasion that its superpopulation covers."""
        return np.tile([0, self.survey.n_occasions - 1], (len(self.survey.matrix), 1))

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        known = {name: each for name, each in self.parameters.items() if name != "countable"}
        sampled = None if self.removed is None else self.sampled_margins(posterior)[0]
        pieces, done = [], 0
        for rates in replace(self, parameters=known).rates(posterior, 4 * self.survey.matrix.size):
            if sampled is None:
                first, last = self._draw_animals(rates, rng)
            else:
                first, last = (
                    sampled[done : done + len(rates), :, k] for k in (FIRST_PRESENT, LAST_PRESENT)
                )
            pieces.append(self._animals(first, last) | self._seasons(rates, rng))
            done += len(rates)
        return self.as_dataset(pieces, posterior)

    def _draw_animals(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        arrivals, survival = rates.arrivals, rates.survival[:, :, 0]
        return draw_animals(
            arrivals, survival, self.detection(rates), self.survey.matrix, random_seed=rng
        )

    def _animals(self, first: np.ndarray, last: np.ndarray) -> Results:
        """From the numbers by the first and last occasion present."""
        schedule = self.survey.schedule
        opens, closes = (x[:, None] for x in self.surveyed().T)
        occasions = np.arange(schedule.n_occasions)
        size = (first * (occasions <= closes) - last * (occasions < opens)).sum(axis=2)
        abundance = present_from(first, last)
        results: Results = {
            "superpopulation": (("group",), size),
            "population": (("group",), first.sum(axis=2)),
            "abundance": (("group", "occasion"), abundance),
            "entries": (("group", "entry_interval"), first[..., schedule.starts]),
            "exits": (("group", "exit_interval"), np.add.reduceat(last, schedule.starts, axis=2)),
        }
        if schedule.robust:
            results["period_abundance"] = (("group", "period"), abundance[..., schedule.starts])
        return results

    def _seasons(self, rates: Rates, rng: np.random.Generator) -> Results:
        """From the expected curves, which are free of the chance in single animals' fates."""
        schedule = self.survey.schedule
        times, periods = schedule.positions, np.arange(schedule.n_periods)
        opens, closes = (x[:, None] for x in schedule.period[self.surveyed()].T)
        present = rates.expected_abundance(schedule) / rates.intensity[..., None]
        present = present[..., schedule.starts] * ((opens <= periods) & (periods <= closes))
        # Only the prior speaks of the time before the first visit and after the last.
        entry = rates.entry[..., schedule.starts] * ((opens < periods) & (periods <= closes))
        entry += present * (periods == opens)
        total = np.maximum(entry.sum(axis=2, keepdims=True), 1e-300)
        entry, present = entry / total, present / total
        entered = entry.cumsum(axis=2)
        left = np.maximum(entered - present, 0)
        arriving = np.where(opens < periods, entry, -1)[..., 1:] / schedule.intervals
        # Where arrival is flat, any of its days may be the peak, and not just the first.
        arriving *= 1 + 1e-9 * rng.random(arriving.shape)
        ends = times[opens[:, 0]], times[closes[:, 0]]
        within = (opens <= periods[:-1]) & (periods[:-1] < closes)
        stay = (present[..., :-1] + present[..., 1:]) / 2 * schedule.intervals * within
        found = {
            "median_entry_time": _crossing(times, entered).clip(*ends),
            "peak_entry_time": (times[:-1] + schedule.intervals / 2)[arriving.argmax(axis=2)],
            "peak_time": times[present.argmax(axis=2)],
            "median_exit_time": _crossing(times, left).clip(*ends),
            "mean_stay": stay.sum(axis=2),
        }
        results: Results = {name: (("group",), values) for name, values in found.items()}
        exit_ = np.maximum(np.diff(left, axis=2, append=1), 0)
        if self.parameters["entry"].variable != self.prefix + "entry":
            results["entry"] = (("group", "entry_interval"), entry)
        return results | {"exit": (("group", "exit_interval"), exit_)}


def _crossing(times: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """When a rising share reaches a half; the first or last time, if that is outside them."""
    upper = (shares < 0.5).sum(axis=-1, keepdims=True).clip(1, len(times) - 1)
    before, after = (np.take_along_axis(shares, k, -1)[..., 0] for k in (upper - 1, upper))
    part = ((0.5 - before) / np.maximum(after - before, 1e-300)).clip(0, 1)
    return np.interp(upper[..., 0] - 1 + part, np.arange(len(times)), times)
