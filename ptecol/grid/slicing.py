"""Cut a population's grid into slices, by what is known of the animals in them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from custom_steps import AtRisk, Slices
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule

# A sweep visits every class, and a fit stores every cell of the grid in every draw.
MAX_CLASSES, MAX_CELLS = 200_000, 20_000
NEVER = -1


@dataclass(frozen=True)
class Classes:
    """What the animals of each class share. Each array has an element per class.

    Attributes
    ----------
    entry, exit : ndarray
        Intervals. For a removed animal, `exit` is when it would have left.
    first, removed : ndarray
        The occasions of first capture and of removal, or `NEVER`.
    slice, joins : ndarray
        As in `custom_steps.Slices`.
    """

    schedule: Schedule
    stratum: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    first: np.ndarray
    removed: np.ndarray
    slice: np.ndarray
    joins: np.ndarray

    def slices(self, row: np.ndarray, rows: int) -> Slices:
        """For expected counts of shape (strata, rows, K + 1)."""
        cell = (self.stratum * rows + row) * (self.schedule.n_periods + 1) + self.exit
        return Slices(cell, self.slice, self.joins, self.first == NEVER)

    @property
    def actual_exit(self) -> np.ndarray:
        return np.where(self.removed == NEVER, self.exit, self.schedule.period[self.removed] + 1)

    def at_risk(
        self,
        row: np.ndarray | int,
        *,
        among: np.ndarray | bool = True,
        since: np.ndarray | int = 0,
        until: np.ndarray | None = None,
    ) -> AtRisk:
        """The occasions on which the animals are present, in a table of rows by occasions."""
        occasions = self.schedule.n_occasions
        starts = np.append(self.schedule.starts, occasions)
        first = np.maximum(starts[self.entry], since)
        stop = np.where(self.removed == NEVER, starts[self.exit], self.removed + 1)
        stop = np.where(among, stop if until is None else np.minimum(stop, until), first)
        return AtRisk(row * occasions + first, row * occasions + stop)


def slice_population(
    schedule: Schedule, released: np.ndarray, removed: np.ndarray, *, diagonal: bool
) -> Classes:
    """`released` and `removed` count animals by stratum, first capture and last capture."""
    entry, exit_ = np.triu_indices(schedule.n_periods + 1, 0 if diagonal else 1)
    check_size(len(released) * len(entry), MAX_CLASSES)
    unseen = [(s, entry, exit_, NEVER, NEVER, 0) for s in range(len(released))]
    return _joined(schedule, released, removed, unseen, lambda period: np.arange(period + 1))


def slice_cohorts(schedule: Schedule, released: np.ndarray, removed: np.ndarray) -> Classes:
    """As `slice_population`, where every animal is known, and enters as it is first caught."""
    return _joined(schedule, released, removed, [], lambda period: np.array([period]))


def _joined(
    schedule: Schedule,
    released: np.ndarray,
    removed: np.ndarray,
    slices: list[tuple],
    entries: Callable[[int], np.ndarray],
) -> Classes:
    period, last, size = schedule.period, schedule.n_periods, sum(len(s[1]) for s in slices)
    kinds = [(s, f, NEVER, released[s, f]) for s, f in np.argwhere(released.any(axis=2))]
    kinds += [
        (s, f, t, removed[s, f] * (np.arange(len(period)) == t)) for s, f, t in np.argwhere(removed)
    ]
    for stratum, first, taken, by_last_capture in kinds:
        by_exit = np.bincount(period + 1, by_last_capture, last + 1).astype(np.int64)
        exits = np.arange(np.argmax(by_exit > 0), last + 1)
        exit_, entry = (
            x.ravel() for x in np.meshgrid(exits, entries(period[first]), indexing="ij")
        )
        slices.append((stratum, entry, exit_, first, taken, by_exit[exit_] * (entry == entry[0])))
        size += len(entry)
        check_size(size, MAX_CLASSES)
    columns = [np.broadcast_arrays(*each[:5], k, each[5]) for k, each in enumerate(slices)]
    return Classes(schedule, *(np.concatenate(column) for column in zip(*columns, strict=True)))


def check_grid_size(schedule: Schedule) -> None:
    """For a factory to call first, since the parameters of so large a grid are slow to build."""
    check_size((schedule.n_periods + 1) ** 2, MAX_CELLS)


def check_size(size: int, most: int) -> None:
    if size > most:
        raise ModelError(
            f"This survey's latent grid has over {most:,} parts, which is too many to sample. Use "
            "latents='integrated' if the model has it. Otherwise pool the occasions, as into "
            "weeks, or fit one season at a time."
        )
