"""Simulate animals one by one: when they come, when they go, and when they are caught.

This follows the generative story alone, and uses nothing from the likelihoods that it tests.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.data.surveys.schedule import Times

# The true values of a simulation, under the names that the posterior uses.
Truth = dict[str, Any]
MAX_TRIES = 1000


@dataclass(frozen=True)
class Lives:
    """The interval in which each animal enters, and the one in which it leaves."""

    entered: np.ndarray
    left: np.ndarray

    def __len__(self) -> int:
        return len(self.entered)

    def present(self, period: int) -> np.ndarray:
        return (self.entered <= period) & (period < self.left)

    def margins(self, schedule: Schedule) -> Truth:
        """The entries and exits by interval, of animals that are all present on some occasion."""
        size = schedule.n_periods
        entries, exits = (np.bincount(x, minlength=size) for x in (self.entered, self.left - 1))
        return {"entries": entries, "exits": exits}


def stack_truths(truths: list[Truth]) -> Truth:
    """One series' truth after another, along a first axis."""
    return {name: np.array([truth[name] for truth in truths]) for name in truths[0]}


def make_schedule(
    occasions: int | None,
    default: int,
    times: Times | None,
    secondaries: ArrayLike | None,
    time_unit: str | None,
) -> Schedule:
    """The number of occasions follows from `secondaries` or `times` where it is not given."""
    if occasions is None and secondaries is not None:
        occasions = sum(np.asarray(secondaries, object))
    if occasions is None:
        occasions = default if times is None else len(np.asarray(times, object))
    return Schedule(occasions, times=times, secondaries=secondaries, time_unit=time_unit)


def probabilities(
    values: object, name: str, shape: tuple[int, ...], *, has_gaps: bool = False
) -> np.ndarray:
    """Check probabilities and broadcast them. With `has_gaps`, NaN marks an unsampled occasion."""
    given = np.asarray(values, dtype=float)
    if not (((given >= 0) & (given <= 1)) | (np.isnan(given) & has_gaps)).all():
        raise ModelError(f"{name} must lie between 0 and 1.")
    try:
        return np.broadcast_to(given, shape)
    except ValueError:
        raise ModelError(f"{name} has shape {given.shape}, but must fit {shape}.") from None


def draw_exits(
    entered: np.ndarray, survival: ArrayLike | None, schedule: Schedule, rng: np.random.Generator
) -> Lives:
    """`survival` is per unit of time: one number, one per interval, or cohorts × intervals."""
    periods = schedule.n_periods
    staying = probabilities(survival, "survival", (periods, periods - 1)) ** schedule.intervals
    left = np.full(len(entered), periods)
    for k in range(periods - 1):
        leaves = (entered <= k) & (left == periods) & (rng.random(len(left)) >= staying[entered, k])
        left[leaves] = k + 1
    return Lives(entered, left)


def draw_population(
    intensity: float,
    entry: ArrayLike | None,
    survival: ArrayLike | None,
    grid: ArrayLike | None,
    schedule: Schedule,
    rng: np.random.Generator,
) -> tuple[Lives, Truth]:
    """A Poisson number of animals, from `grid` if given, or else from entry and survival."""
    size, periods = rng.poisson(intensity), schedule.n_periods
    if grid is not None:
        cells = probabilities(grid, "grid", (periods + 1, periods + 1))
        if np.tril(cells, -1).any():
            raise ModelError("grid must be zero below its diagonal: nobody leaves before entering.")
        lives = Lives(*np.divmod(_choose(cells.ravel(), "grid", size, rng), periods + 1))
        return lives, {"intensity": intensity, "entry": cells.sum(axis=1)}
    entry = probabilities(1 / periods if entry is None else entry, "entry", (periods,))
    lives = draw_exits(_choose(entry, "entry", size, rng), survival, schedule, rng)
    return lives, {"intensity": intensity, "entry": entry.copy(), "survival": survival}


def draw_season(
    intensity: float,
    arrival: tuple[float, float] | None,
    departure: tuple[float, float] | None,
    schedule: Schedule,
    rng: np.random.Generator,
) -> tuple[Lives, Truth]:
    """Animals with Laplace times of arrival and departure, each present on some occasion."""
    times, size = schedule.positions, rng.poisson(intensity)
    span = max(times[-1] - times[0], 1)
    arrival = (times[0] + span / 5, span / 15) if arrival is None else arrival
    departure = (times[0] + 2 * span / 3, span / 12) if departure is None else departure
    entered = np.full(size, len(times))
    for _ in range(MAX_TRIES):
        late = entered == len(times)
        entered[late] = np.searchsorted(times, rng.laplace(*arrival, late.sum()))
        if not late.any():
            break
    else:
        raise ModelError("Under this arrival curve, hardly any animal comes before the last visit.")
    # Beyond its location a Laplace curve has no memory, so an animal that comes later starts anew.
    first_visit = times[entered]
    exits = np.maximum(first_visit, departure[0]) + rng.exponential(departure[1], size)
    waiting = first_visit < departure[0]
    while waiting.any():
        exits[waiting] = rng.laplace(*departure, waiting.sum())
        waiting &= exits <= first_visit
    names = ("intensity", "entry_location", "entry_scale", "exit_location", "exit_scale")
    truth = dict(zip(names, (intensity, *arrival, *departure), strict=True))
    return Lives(entered, np.searchsorted(times, exits)), truth


def _choose(weights: np.ndarray, name: str, size: int, rng: np.random.Generator) -> np.ndarray:
    if not np.isclose(weights.sum(), 1):
        raise ModelError(f"{name} must add up to 1, but adds up to {weights.sum():g}.")
    return rng.choice(len(weights), size, p=weights / weights.sum())


@dataclass(frozen=True)
class Trapping:
    """Who was there and who was caught, as (animals, occasions), and who was taken away."""

    present: np.ndarray
    caught: np.ndarray
    removed: np.ndarray
    sampled: np.ndarray

    def with_gaps(self, by_occasion: np.ndarray) -> np.ndarray:
        """NaN on the occasions that were not sampled."""
        return np.where(self.sampled, by_occasion, np.float32(np.nan))

    def sizes(self) -> Truth:
        return {
            "superpopulation": int(self.present.any(axis=1).sum()),
            "population": len(self.present),
            "abundance": self.present.sum(axis=0),
        }


def capture_truth(capture: ArrayLike, trap_response: float, capture_sd: float) -> Truth:
    """Under the names of ``capture="~ caught_last + (1|animal)"``, less the terms that are 0."""
    truth: Truth = {} if trap_response else {"capture": capture}
    if (trap_response or capture_sd) and np.ndim(capture) == 0:
        truth["capture_coefficients"] = np.array(
            [logit(capture), *[trap_response] * bool(trap_response)]
        )
    return truth | ({"capture_sd": np.array([capture_sd])} if capture_sd else {})


def trap(
    lives: Lives,
    capture: ArrayLike,
    schedule: Schedule,
    rng: np.random.Generator,
    *,
    remove_new: ArrayLike = 0.0,
    remove_marked: ArrayLike = 0.0,
    first: np.ndarray | None = None,
    keywords: tuple[str, str] = ("capture", "loss"),
    trap_response: float = 0.0,
    capture_sd: float = 0.0,
) -> Trapping:
    """Catch animals, and remove some. `first` fixes the occasion of each one's first capture.

    `keywords` are the caller's names for the chances of capture and of removal. The logit of
    capture gains `trap_response` after a capture on the last sampled occasion, and a normal effect
    of each animal's own.
    """
    shape = (schedule.n_occasions,)
    capture = probabilities(capture, keywords[0], shape, has_gaps=True)
    remove_new, remove_marked = (
        probabilities(x, keywords[1], shape) for x in (remove_new, remove_marked)
    )
    present, caught = np.zeros((2, *shape, len(lives)), bool)
    removed, seen = np.zeros((2, len(lives)), bool)
    if not (np.isfinite([trap_response, capture_sd]).all() and capture_sd >= 0):
        raise ModelError("trap_response must be a number, and capture_sd one that is not negative.")
    boldness = rng.normal(0, capture_sd, len(lives)) if capture_sd else 0.0
    just_caught = np.zeros(len(lives), bool)
    for t, period in enumerate(schedule.period):
        present[t], chance = lives.present(period) & ~removed, capture[t]
        if trap_response or capture_sd:
            chance = expit(logit(chance) + boldness + trap_response * just_caught)
        caught[t] = present[t] & (rng.random(len(lives)) < chance)
        if first is not None:
            caught[t] = np.where(first < t, caught[t], first == t)
        removed |= caught[t] & (
            rng.random(len(lives)) < np.where(seen, remove_marked[t], remove_new[t])
        )
        seen |= caught[t]
        just_caught = just_caught if np.isnan(capture[t]) else caught[t]
    return Trapping(present.T, caught.T, removed, ~np.isnan(capture))
