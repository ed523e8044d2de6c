"""The `SurveyModel`s that the grid's families build on, with their derived sizes and checks."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import gammaln

from custom_steps.core.numerics import draw_poisson
from ptecol.core.errors import ModelError
from ptecol.core.fits import as_dataset, as_one_chain, chunks, flat_draws, n_draws
from ptecol.data.surveys import Schedule
from ptecol.families.survey_model import Discrepancy, SurveyModel, join_discrepancies
from ptecol.grid import draws
from ptecol.grid.confounding import confounded_ends, find_confounded
from ptecol.grid.draws import Rates, by_stay
from ptecol.grid.growth import WORDING, GrowthResults
from ptecol.parameters.parameter import Parameter, variables_of

# A result's dimensions after chain and draw, and its values with the draws flattened.
Results = dict[str, tuple[tuple[str, ...], np.ndarray]]
# Figures use no more draws than make this many cells of grids, or points on curves.
MAX_CELLS, MAX_POINTS = 50_000_000, 2_000_000
_FLAGGED_ALIKE = {
    "superpopulation": ("group_superpopulation", "population", "intensity"),
    "abundance": ("group_abundance",),
    "entry": ("entries",),
    "exit": ("exits",),
    "stay": ("stays",),
}
MAX_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class GridModel(SurveyModel):
    """A survey explained by survival and capture."""

    rates_type: ClassVar[type[Rates]] = Rates
    has_evidence = True
    rate_names = ("survival", "capture", "detection")
    tied_names = (*rate_names, "entry")

    parameters: dict[str, Parameter]

    @abstractmethod
    def released(self) -> np.ndarray:
        """Whether newly marked animals were let go, by stratum and occasion."""

    @abstractmethod
    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        """`log_likelihood` for some draws."""

    @abstractmethod
    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        """`discrepancies` for some draws."""

    @property
    def has_tree(self) -> bool:
        return "tree" in self.predictors

    def row_strata(self) -> np.ndarray | None:
        """The stratum of each history, if there are histories."""
        return None

    def cell_layout(self, variable: str) -> tuple[np.ndarray, np.ndarray | None] | None:
        for index in (x.index for x in self.parameters.values() if x.variable == variable):
            if index.shape[1] > 1 and "entry" not in self.parameters:
                # Without entry, a cohort is of the animals first released on one occasion.
                index = np.where(self.released()[:, :, None], index, -1)
            return index, self.row_strata()
        return None

    def describe_unit(self, column: int) -> str:
        """Name a distinct unit, as a message should."""
        labels = self.units().labels
        return f"unit {column + 1}" if labels is None else labels[column]

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        """All draws in order, a few at a time. `size_of_result` is what one draw is turned into."""
        parameters = self.parameters
        size = max(size_of_result, *(each.index.size for each in parameters.values()))
        for chunk in chunks(self._only_parameters(posterior), size):
            yield self.rates_type({x: p.spread(p.values(chunk)) for x, p in parameters.items()})

    def _only_parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior.drop_vars(set(posterior.data_vars) - set(variables_of(self.parameters)))

    def needed_names(self) -> list[str]:
        return variables_of(self.parameters)

    def headline(self) -> list[str]:
        return [self.prefix + name for name in self.rates_type.probabilities]

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        return np.vstack([self.pointwise(rates, columns) for rates in self.rates(posterior)])

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        size = 3 * self.survey.n_occasions**2
        return join_discrepancies(
            [self.misfits(rates, rng) for rates in self.rates(posterior, size)]
        )

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        return {self.prefix + name: flags for name, flags in self.flag_rates(posterior).items()}

    def flag_rates(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """Which values are confounded, by names without the prefix."""
        schedule, released = self.survey.schedule, self.released()
        posterior = self.without_random_effects(posterior)
        flags = find_confounded(self.rates_type, self.parameters, posterior, schedule, released)
        # Counts, or repeats within a period, can tell the ends apart.
        if flags or self.rates_type is not Rates or schedule.robust:
            return flags
        rates = [name for name in ("survival", "capture", "entry") if name in self.parameters]
        is_free = all(x in self.predictors and self.predictors[x].is_free_by_time for x in rates)
        return confounded_ends(self.parameters, schedule) if is_free else {}

    def possible_units(self, rates: Rates) -> np.ndarray:
        """Whether each distinct unit could be observed under one draw."""
        return np.isfinite(self.pointwise(rates, slice(None))[0])

    def check_possible(self) -> None:
        fixed = [name for name, each in self.parameters.items() if is_certain(each)]
        if not fixed:
            return
        with np.errstate(all="ignore"):
            typical = {name: each.typical() for name, each in self.parameters.items()}
            impossible = ~self.possible_units(self.rates_type(typical))
        if impossible.any():
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, "
                f"{self.describe_unit(int(np.argmax(impossible)))} could not have been observed."
            )


@dataclass(frozen=True, kw_only=True)
class PopulationModel(GrowthResults, GridModel):
    """A survey that also tells of entry, and so of the animals never seen.

    Attributes
    ----------
    groups : ndarray, optional
        The names of the groups that are counted apart.
    dims : dict
        The model's name for each dimension of `grid_coordinates`, and for "group".
    removed : ndarray, shape (groups, occasions), optional
        Given where the grid is sampled: the animals removed, which it counts as leaving next.
    """

    # An interval from 0 to a few animals is not unbounded.
    size_floor: ClassVar[float] = 1

    group_of_stratum: np.ndarray
    groups: np.ndarray | None
    dims: dict[str, str]
    removed: np.ndarray | None

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Animals released and removed, by first and last capture, for `draw_grid_margins`."""
        raise NotImplementedError(f"{self.family} has no route on which its grid is summed out.")

    @property
    def has_diagonal(self) -> bool:
        return "unavailable" in self.parameters

    def derived_names(self) -> list[str]:
        names = ["superpopulation", "population", "abundance", "period_abundance"]
        names += ["entries", "exits", "stays", "exit", "stay", *self.growth_names]
        return [self.prefix + name for name in (*names, "group_superpopulation", "group_abundance")]

    def headline(self) -> list[str]:
        sizes = ("superpopulation", "group_superpopulation", "population")
        rest = ("entry_hazard", "entry", "abundance", "period_abundance")
        named = [self.prefix + name for name in (*sizes, *rest)]
        growth = [self.prefix + name for name in self.shown_growth()]
        return [*named[: len(sizes)], *super().headline(), *growth, *named[len(sizes) :]]

    def shown_growth(self) -> list[str]:
        """Those of Pradel's rates that a summary has unasked."""
        return []

    def wording(self) -> dict[str, tuple[str, str]]:
        return super().wording() | {name: WORDING[name] for name in self.shown_growth()}

    def details(self) -> list[str]:
        names = ["exit", "stay", "entries", "exits", "stays", "group_abundance"]
        names += [name for name in self.growth_names if name not in self.shown_growth()]
        # Under a prior of the user's, the summary must be able to say what that prior did.
        names += [] if "intensity" in self.given_priors else ["intensity"]
        names += [] if self.has_diagonal else ["population"]
        names += ["abundance"] if self.survey.schedule.robust else []
        return [*self.internal, *(self.prefix + name for name in names)]

    def poisson_counts(self) -> dict[str, str]:
        return {self.prefix + "intensity": self.prefix + "population"}

    def notes(self) -> dict[str, str]:
        note = "includes animals never available, of which only the prior speaks"
        names = ("population", "intensity", "entry") if self.has_diagonal else ()
        return {self.prefix + name: note for name in names}

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "new catches": "Capture or entry probably changes between occasions. Try "
            'capture="~ (1|time)" or capture="time", or entry="time" if it is not so already.'
        }

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        flags = self.growth_flags(self.flag_rates(posterior))
        if not flags:
            return {}
        if self.has_diagonal:
            flags["entry"] = np.append(flags["entry"], False)
            flags |= {name: np.append(False, flags[name]) for name in ("exit", "stay")}
        flags["period_abundance"] = flags["abundance"]
        flags["abundance"] = flags["abundance"][self.survey.schedule.period]
        flags |= {copy: flags[name] for name, copies in _FLAGGED_ALIKE.items() for copy in copies}
        return {self.prefix + name: values for name, values in flags.items()}

    def expected_grid(self, posterior: xr.Dataset) -> xr.DataArray:
        schedule = self.survey.schedule
        cells = (self.group_of_stratum.max() + 1) * schedule.n_periods**2
        posterior = self._thinned(posterior, max(MAX_CELLS // cells, 40))
        pieces = self.rates(posterior, schedule.n_periods**2)
        total = sum(rates.expected_grid(schedule).sum(axis=0) for rates in pieces)
        return xr.DataArray(total / n_draws(posterior), dims=("entry_interval", "exit_interval"))

    def shares_by_series(self, posterior: xr.Dataset) -> xr.Dataset | None:
        """The expected shares that have `entered` and `left`, by draw, series and period.

        Only where a tree gives each series or group curves of its own. Draws may be thinned.
        """
        entry, schedule = posterior.get(self.prefix + "entry"), self.survey.schedule
        if not self.has_tree or entry is None or self.dims.get("group") not in entry.dims:
            return None
        # Under such a tree, the strata of one group come and go alike.
        strata = np.unique(self.group_of_stratum, return_index=True)[1]
        entered, left = [], []
        for rates in self.rates(self._thinned(posterior, self.draws_for_curves())):
            present = (rates.expected_abundance(schedule) / rates.intensity[..., None])[:, strata]
            entered.append(rates.entry[:, strata].cumsum(axis=2)[..., schedule.starts])
            left.append(np.maximum(entered[-1] - present[..., schedule.starts], 0))
        return self.as_shares(np.vstack(entered), np.vstack(left))

    def draws_for_curves(self) -> int:
        points = (self.group_of_stratum.max() + 1) * self.survey.schedule.n_periods
        return max(MAX_POINTS // points, 400)

    def as_shares(self, entered: np.ndarray, left: np.ndarray) -> xr.Dataset:
        dims = ("draw", "series", "period")
        shares = {"entered": (dims, entered), "left": (dims, left)}
        return xr.Dataset(shares, {"series": self.groups})

    def _thinned(self, posterior: xr.Dataset, most: int) -> xr.Dataset:
        """At most so many draws, of the parameters at least."""
        if n_draws(posterior) <= most:
            return posterior
        return as_one_chain(self._only_parameters(posterior), most)

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        pieces = [
            self.results(margins, unavailable, rng) | self._shares(rates)
            for rates, margins, unavailable in self.drawn_margins(posterior, rng)
        ]
        return self.as_dataset(pieces, posterior).assign(self.derive_growth(posterior))

    def drawn_margins(
        self, posterior: xr.Dataset, rng: np.random.Generator
    ) -> Iterator[tuple[Rates, np.ndarray, np.ndarray]]:
        """The rates of each few draws, and what `results` takes for them."""
        schedule, done = self.survey.schedule, 0
        size = len(self.group_of_stratum) * schedule.n_occasions + schedule.n_occasions**2
        sampled = None if self.removed is None else self.sampled_margins(posterior)
        for rates in self.rates(posterior, size):
            if sampled is None:
                margins, unavailable = self._draw_margins(rates, rng)
            else:
                margins, unavailable = (each[done : done + len(rates)] for each in sampled)
            yield rates, margins, unavailable
            done += len(rates)

    def as_dataset(self, pieces: list[Results], posterior: xr.Dataset) -> xr.Dataset:
        """Join the results of all chunks of draws."""
        schedule = self.survey.schedule
        coordinates = grid_coordinates(schedule, with_diagonal=self.has_diagonal)
        if self.groups is not None:
            coordinates["group"] = self.groups
        variables = {
            name: ([self.dims[x] for x in roles], np.concatenate([y.pop(name)[1] for y in pieces]))
            for name, (roles, _) in list(pieces[0].items())
        }
        coords = {self.dims[role]: values for role, values in coordinates.items()}
        return as_dataset(variables, posterior, self.prefix, coords)

    def results(
        self, margins: np.ndarray, unavailable: np.ndarray, rng: np.random.Generator
    ) -> Results:
        """Name the counts in a drawn grid, given its margins and its diagonal by group."""
        schedule = self.survey.schedule
        seen_or_not = margins[:, :, draws.FIRST_PRESENT].sum(axis=2)
        abundance = present_from(
            margins[:, :, draws.FIRST_PRESENT], margins[:, :, draws.LAST_PRESENT]
        )
        total, diagonal = margins.sum(axis=1), unavailable.sum(axis=1)
        entries, exits, stays = diagonal.copy(), diagonal.copy(), np.zeros_like(diagonal)
        entries[:, :-1] += total[:, draws.FIRST_PRESENT, schedule.starts]
        exits[:, 1:] += np.add.reduceat(total[:, draws.LAST_PRESENT], schedule.starts, axis=1)
        stays[:, 0] = diagonal.sum(axis=1)
        stays[:, 1:] = total[:, draws.PERIODS_PRESENT, : schedule.n_periods]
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

    def sampled_margins(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """What `results` takes, from the variable ``grid``."""
        assert self.removed is not None
        schedule, gap = self.survey.schedule, int(not self.has_diagonal)
        size = schedule.n_periods + 1 - gap
        grid = flat_draws(posterior, self.prefix + "grid")
        grid = grid.reshape(-1, len(self.removed), size, size)
        # Row i is then first present in period i, and column j last present in period j.
        available = grid if gap else np.triu(grid[..., :-1, 1:])
        margins = np.zeros((*grid.shape[:2], 4, schedule.n_occasions), np.int64)
        margins[:, :, draws.FIRST_PRESENT, schedule.starts] = available.sum(axis=3)
        ends = np.append(schedule.starts[1:], schedule.n_occasions) - 1
        left = available.sum(axis=2) - np.add.reduceat(self.removed, schedule.starts, axis=1)
        margins[:, :, draws.LAST_PRESENT, ends] = left
        margins[:, :, draws.LAST_PRESENT] += self.removed
        for stay in range(schedule.n_periods):
            margins[:, :, draws.PERIODS_PRESENT, stay] = available.trace(stay, 2, 3)
        none = np.zeros((*grid.shape[:2], schedule.n_periods + 1), np.int64)
        return margins, none if gap else grid.diagonal(0, 2, 3)

    def _draw_margins(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """What `results` takes, drawn given the rates and the data."""
        schedule = self.survey.schedule
        released, removed = self.captures(rates, rng)
        margins = draws.draw_grid_margins(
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
        return margins, self.draw_unavailable(rates, rng)

    def draw_unavailable(self, rates: Rates, rng: np.random.Generator) -> np.ndarray:
        """The animals that came and went between occasions, by draw, group and interval."""
        groups = self.group_of_stratum.max() + 1
        if not self.has_diagonal:
            return np.zeros((len(rates), groups, self.survey.schedule.n_periods + 1), np.int64)
        by_group = rates.intensity @ np.eye(groups)[self.group_of_stratum]
        return draw_poisson(by_group[..., None] * rates.arrays["unavailable"][:, 0], rng)

    def _shares(self, rates: Rates) -> Results:
        grid = rates.expected_grid(self.survey.schedule)
        grid /= grid.sum(axis=(1, 2), keepdims=True)
        return {
            "exit": (("exit_interval",), self._occupied(grid.sum(axis=1))),
            "stay": (("stay_length",), self._occupied(by_stay(grid))),
        }


def is_certain(rate: Parameter) -> bool:
    """Whether some value is fixed at 0 or 1, and so could rule the data out."""
    return rate.fixed is not None and bool(np.isin(rate.fixed, (0, 1)).any())


def grid_coordinates(schedule: Schedule, *, with_diagonal: bool) -> dict[str, np.ndarray]:
    """Coordinates by dimension. Without the diagonal, some intervals can hold no animal."""
    intervals = np.arange(schedule.n_periods + 1)
    coordinates = {
        "occasion": schedule.occasion_labels,
        "entry_interval": intervals if with_diagonal else intervals[:-1],
        "exit_interval": intervals if with_diagonal else intervals[1:],
        "stay_length": intervals if with_diagonal else intervals[1:],
    }
    if schedule.robust:
        coordinates["period"] = schedule.period_times
    return coordinates


def present_from(first_present: np.ndarray, last_present: np.ndarray) -> np.ndarray:
    """Animals present on each occasion, from counts by first and last occasion present."""
    return (first_present - last_present).cumsum(axis=-1) + last_present


def first_catch_log_likelihood(counts: np.ndarray, rates: Rates) -> np.ndarray:
    """The Poisson log-probability of each count of first captures: (draws, strata, occasions)."""
    with np.errstate(divide="ignore"):
        logs = np.log(rates.intensity[..., None]) + rates.log_first_capture
    return counts * np.where(counts > 0, logs, 0) - np.exp(logs) - gammaln(counts + 1)


def nothing_seen(model: SurveyModel, places: Sequence[str]) -> list[str]:
    """Warn that a prior flat in log size turns "none seen" into near certainty of none there."""
    if not places or "intensity" in model.given_priors:
        return []
    rest = len(places) - MAX_NAMED
    where = ", ".join(places[:MAX_NAMED]) + f" and {rest} more" * (rest > 0)
    return [
        f"No animal was seen in {where}, so the prior decides how many were missed. The default "
        f"on {model.prefix}intensity favours none at all, which is no evidence of absence. For an "
        "upper bound, set a prior on it: see ptecol.elicit.size."
    ]


def freeman_tukey(
    name: str, meaning: str, observed: np.ndarray, replicated: np.ndarray, expected: np.ndarray
) -> Discrepancy:
    """Σ (√count − √expected)² over all but the first axis. It needs no pooling of small cells."""
    distances = (
        ((np.sqrt(counts) - np.sqrt(expected)) ** 2).reshape(len(expected), -1).sum(axis=1)
        for counts in (observed, replicated)
    )
    return Discrepancy(name, meaning, *distances)


def first_capture_misfit(
    caught: np.ndarray, rates: Rates, group_of_stratum: np.ndarray, rng: np.random.Generator
) -> Discrepancy:
    """Test the first captures, `caught` by stratum and occasion, pooled into their groups."""
    pooling = np.eye(group_of_stratum.max() + 1)[:, group_of_stratum]
    return new_catches_misfit(pooling @ caught, pooling @ rates.expected_first_captures, rng)


def new_catches_misfit(
    caught: np.ndarray, expected: np.ndarray, rng: np.random.Generator
) -> Discrepancy:
    meaning = "the catches of unmarked animals differ from what entry and capture predict"
    return freeman_tukey("new catches", meaning, caught, rng.poisson(expected), expected)


def share_contrast(
    count: np.ndarray, total: np.ndarray, expected_count: np.ndarray, expected_total: np.ndarray
) -> np.ndarray:
    """How far the gap between two shares, shape (draws, 2), lies from the gap expected.

    It is on the scale of χ² with one degree of freedom, and zero if either share is of nothing.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = count / total - expected_count / expected_total
        return np.nan_to_num(4 * (excess[:, 0] - excess[:, 1]) ** 2 / (1 / total).sum(axis=1))
