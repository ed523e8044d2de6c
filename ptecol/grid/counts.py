"""The `SurveyModel`s of counts: by series, beside capture histories, and with a season each."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from custom_steps import draw_animals
from ptecol.core.fits import as_one_chain, flat_draws, n_draws
from ptecol.core.text import plural
from ptecol.data.surveys import Counts
from ptecol.data.surveys.schedule import DAYS_IN_UNIT
from ptecol.families.survey_model import Discrepancy, Units, join_discrepancies
from ptecol.grid.count_forecasts import Countable, count_misfits
from ptecol.grid.draws import FIRST_PRESENT, LAST_PRESENT, Rates
from ptecol.grid.histories import MarkedPopulationModel
from ptecol.grid.results import PopulationModel, Results, nothing_seen, present_from

# The mean count above which the exact sum would take longer than sampling the animals does, and
# its estimate is close.
MAX_EXACT = 200
# The times that describe a season, and what each is called in words.
EVENTS = {
    "median_entry_time": "half have arrived",
    "peak_entry_time": "peak of arrival",
    "peak_time": "peak of abundance",
    "median_exit_time": "half have left",
}


def label_visits(counts: Counts, word: str) -> list[str]:
    """One label for each visit that was made, series by series."""
    series = [f" of {name}" for name in counts.series or ()] or [""]
    return [f"{word} {t + 1}{series[s]}" for s, t in np.argwhere(~np.isnan(counts.matrix))]


@dataclass(frozen=True, kw_only=True)
class CountModel(PopulationModel):
    """A population of which each visit counts a binomial share. Any marked animals come first."""

    @property
    @abstractmethod
    def visits(self) -> Counts: ...

    @abstractmethod
    def detection(self, rates: Rates) -> np.ndarray:
        """Shape (draws, series, occasions)."""

    def countable(self, rates: Rates) -> Countable:
        """By default each series counts a stratum of its own, in which nobody is marked."""
        return Countable.unmarked(rates.arrivals, rates.survival, self.detection(rates))

    def draw_countable(self, rates: Rates, rng: np.random.Generator) -> np.ndarray:
        """The numbers present in each row of `countable`, drawn without regard to the counts."""
        return self.countable(rates).draw_unmarked(rng)

    def describe_counts(self) -> str:
        """An animal may be in several counts, so their sum is no number of animals."""
        made = plural((~np.isnan(self.visits.matrix)).sum(), "count")
        return f"{made} with a sum of {np.nansum(self.visits.matrix):,.0f}"

    def describe_data(self) -> str:
        series = f"{len(self.visits.series)} series, " if self.visits.series else ""
        return f"{self.describe_counts()}, {series}{self.visits.schedule}"

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return dict(zip(self.visits.series or [""], self.visits.matrix, strict=True))

    def count_units(self, before: Units | None = None) -> Units:
        labels, distinct = label_visits(self.visits, "visit"), np.empty(0, np.int64)
        if before is not None:
            distinct = before.distinct
            labels = [f"animal {k + 1}" for k in range(len(distinct))] + labels
        own = distinct.max(initial=-1) + 1 + np.arange(len(labels) - len(distinct))
        return Units(np.append(distinct, own), labels)

    def count_log_likelihood(self, rates: Rates) -> np.ndarray:
        """Of each visit, given the earlier visits of its series."""
        made = ~np.isnan(self.visits.matrix)
        # Where the animals were summed out in sampling, one more pass costs next to nothing.
        exact = self.removed is None or self.visits.matrix[made].mean() <= MAX_EXACT
        scores = self.countable(rates).scores(self._rows(rates), exact=exact)
        return scores.reshape(-1, *made.shape)[:, made]

    def count_misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        countable = self.countable(rates)
        replicated = rng.binomial(self.draw_countable(rates, rng), countable.detection)
        made = ~np.isnan(self.visits.matrix)
        return count_misfits(countable, self._rows(rates), replicated, made)

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "counts": "The chance of being counted probably changes between visits, "
            "as with the weather, or the animals move in flocks. Give it an occasion covariate, "
            'as in capture="~ weather". Beside capture histories, that keyword is detection=.',
            "turnover": "Animals probably stay longer, or are counted more surely, "
            "than the model allows. Try wider priors on survival, on the stay and on capture.",
        }

    def _rows(self, rates: Rates) -> np.ndarray:
        """The counts, as `Countable` takes them."""
        return np.tile(np.nan_to_num(self.visits.matrix).astype(np.int64), (len(rates), 1))

    def possible_visits(self, rates: Rates) -> np.ndarray:
        """Whether each count is zero, or was made when an animal could be there and be seen."""
        present = rates.expected_abundance(self.survey.schedule).sum(axis=1)
        counts = self.visits.matrix
        return ((counts == 0) | (present * self.detection(rates)[0] > 0))[~np.isnan(counts)]


@dataclass(frozen=True, kw_only=True)
class SeriesModel(PopulationModel):
    """Series of counts or catches, each of which is a population of its own."""

    survey: Counts

    def released(self) -> np.ndarray:
        return np.zeros(self.survey.matrix.shape, bool)

    def observations(self) -> list[np.ndarray]:
        return [self.survey.matrix]

    def findings(self, posterior: xr.Dataset) -> list[str]:
        places = [f"series {name}" for name in self.survey.series or ()] or ["the survey"]
        totals = np.nansum(self.survey.matrix, axis=1)
        return nothing_seen(self, [places[k] for k in np.flatnonzero(totals == 0)])

    def results(
        self, margins: np.ndarray, unavailable: np.ndarray, rng: np.random.Generator
    ) -> Results:
        results = super().results(margins, unavailable, rng)
        if self.groups is not None:  # Series are separate populations, not parts of one.
            sizes, abundance = results.pop("group_superpopulation"), results.pop("group_abundance")
            results["superpopulation"], results["abundance"] = sizes, abundance
            results["population"] = (("group",), sizes[1] + unavailable.sum(axis=2))
            if "period_abundance" in results:
                by_period = abundance[1][..., self.survey.schedule.starts]
                results["period_abundance"] = (("group", "period"), by_period)
        return results


@dataclass(frozen=True, kw_only=True)
class CountedSeries(SeriesModel, CountModel):
    """Series whose animals are only counted."""

    unit = "a visit, given the earlier visits of its series"
    prior_threshold = 0.25
    prior_advice = (
        "Counts alone cannot tell many animals seldom seen from few seen often: marking some "
        "would (captures_and_counts)."
    )

    @property
    def visits(self) -> Counts:
        return self.survey

    def detection(self, rates: Rates) -> np.ndarray:
        return rates.capture[:, :, 0]

    def units(self) -> Units:
        return self.count_units()

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        return self.count_log_likelihood(rates)[:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        return self.count_misfits(rates, rng)

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        chunks = self.rates(posterior, 2 * self.survey.matrix.size)
        return join_discrepancies([self.misfits(rates, rng) for rates in chunks])

    def possible_units(self, rates: Rates) -> np.ndarray:
        return self.possible_visits(rates)

    def notes(self) -> dict[str, str]:
        note = "rests on the priors: counts alone barely identify it"
        fixed = self.parameters["capture"].fixed is not None
        note = "rests on the value fixed for capture, and on the priors" if fixed else note
        return super().notes() | {self.prefix + "superpopulation": note}

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        # The mean counts confound nearly everything. The priors' influence says more.
        return {}

    def wording(self) -> dict[str, tuple[str, str]]:
        return {"capture": ("Capture", "The chance that an animal present on a visit is counted.")}


@dataclass(frozen=True, kw_only=True)
class JointModel(MarkedPopulationModel, CountModel):
    """Capture histories, and one series of counts on the same occasions."""

    unit = "an animal, given that it was seen, or a visit, given the histories and earlier visits"

    counts: Counts

    @property
    def visits(self) -> Counts:
        return self.counts

    def describe_data(self) -> str:
        return f"histories of {self.survey}; and {self.describe_counts()}"

    def counts_of_present(self) -> dict[str, np.ndarray]:
        return {"": self.counts.matrix[0]}

    def animal_units(self) -> Units:
        return super().units()

    def animal_log_likelihood(self, rates: Rates) -> np.ndarray:
        return super().pointwise(rates, slice(None))

    def units(self) -> Units:
        return self.count_units(self.animal_units())

    def n_units(self) -> int:
        return super().n_units() + int((~np.isnan(self.counts.matrix)).sum())

    def describe_unit(self, column: int) -> str:
        units = self.units()
        unit, animals = int(np.argmax(units.distinct == column)), self.survey.freq.cumsum()
        if unit < animals[-1]:
            return self.survey.describe_row(int(np.searchsorted(animals, unit, side="right")))
        return str((units.labels or [])[unit])

    def observations(self) -> list[np.ndarray]:
        return [*super().observations(), self.counts.matrix]

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        parts = [self.animal_log_likelihood(rates), self.count_log_likelihood(rates)]
        return np.hstack(parts)[:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        return [*super().misfits(rates, rng), *self.count_misfits(rates, rng)]

    def possible_units(self, rates: Rates) -> np.ndarray:
        animals = np.isfinite(self.animal_log_likelihood(rates)[0])
        return np.append(animals, self.possible_visits(rates))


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

    @property
    def is_brief(self) -> bool:
        """Whether the survey lasts under a week, so that its dates are told to the minute."""
        return bool(np.ptp(self.visits) * self.days < 7 and not self.yearly)


@dataclass(frozen=True, kw_only=True)
class SeasonsModel(CountedSeries):
    """Series with a season each. Exit depends on time alone, so the grid's margins suffice."""

    def derived_names(self) -> list[str]:
        names = ["superpopulation", "population", "abundance", "period_abundance"]
        names += self.growth_names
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
        return f"{self.survey.schedule.time_unit or 'time unit'}s"

    def seasons(self) -> Seasons:
        """How to read the times of each series' season."""
        schedule, matrix = self.survey.schedule, self.survey.matrix
        times, ends = schedule.positions, schedule.period[self.surveyed()]
        limits, middles = dict.fromkeys(EVENTS, times[ends]), times[:-1] + schedule.intervals / 2
        limits["peak_entry_time"] = middles.take(ends - [0, 1], mode="clip")
        visits = np.array([times[schedule.period[~np.isnan(row)]][[0, -1]] for row in matrix])
        days = DAYS_IN_UNIT.get(str(schedule.time_unit), 1.0)
        series = list(self.survey.series or ())
        return Seasons(series, EVENTS, limits, visits, self.time_origins(), days)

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
        slim = replace(self, parameters=known)
        for rates in slim.rates(posterior, 4 * self.survey.matrix.size):
            if sampled is None:
                given = rates.arrivals, rates.survival[:, :, 0], self.detection(rates)
                first, last = draw_animals(*given, self.survey.matrix, random_seed=rng)
            else:
                margins = sampled[done : done + len(rates)]
                first, last = margins[:, :, FIRST_PRESENT], margins[:, :, LAST_PRESENT]
            pieces.append(self._animals(first, last) | self._seasons(rates, rng))
            done += len(rates)
        return self.as_dataset(pieces, posterior).assign(slim.derive_growth(posterior))

    def _animals(self, first: np.ndarray, last: np.ndarray) -> Results:
        """The sizes of each series, from its numbers by the first and last occasion present."""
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
        """The `EVENTS`, from the expected curves, which the fates of single animals do not blur."""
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
