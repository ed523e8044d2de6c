"""Captures of marked animals at traps whose places are known."""

import warnings
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ptecol.core.errors import DataError, DataWarning
from ptecol.core.text import plural
from ptecol.data.surveys.immutable import Immutable
from ptecol.data.surveys.validation import (
    MAX_OCCASIONS,
    TableError,
    TableLike,
    as_floats,
    as_frame,
    as_labels,
    keyed_table,
    label_order,
    read_only,
    refuse_rows,
    sorted_by,
)

ANIMAL = ["species", "individual"]
DETECTORS = ("proximity", "multi")
ONE_SPECIES = "all"
MAX_TRAPS = 100_000
MAX_TRAP_OCCASIONS = 20_000_000


class SpatialCaptures(Immutable):
    """Captures of a closed population of one or more species, at traps.

    Parameters
    ----------
    captures : table
        With `individual`, `occasion` (from 1) and `trap`, and a row for each capture. It may have
        `species`, within which individuals are told apart, and `lost`, for an animal not released.
    traps : table
        With `trap`, `x` and `y`, in any one unit of length.
    occasions : int
        How many there were, with a catch or without.
    detector : {"proximity", "multi"}
        A proximity detector, such as a camera, lets an animal go on to others on the same occasion.
        A multi-catch trap, such as a pitfall, holds it.
    usage : array or table, shape (traps, occasions), optional
        The effort: 0 where a trap was not set, and 1 for a usual occasion.

    Attributes
    ----------
    species : tuple of str
        Without that column, the one species is "all".

    Examples
    --------
    >>> traps = {"trap": ["T1", "T2"], "x": [0, 250], "y": [0, 0]}
    >>> captures = {"individual": list("AAB"), "occasion": [1, 3, 2], "trap": ["T1", "T2", "T2"]}
    >>> print(ptecol.SpatialCaptures(captures, traps, occasions=3))
    2 animals, 3 captures, 2 proximity detectors, 3 occasions
    """

    species: tuple[str, ...]
    occasions: int
    detector: str
    _usage: np.ndarray
    _captures: pd.DataFrame
    _traps: pd.DataFrame

    def __init__(
        self,
        captures: TableLike,
        traps: TableLike,
        *,
        occasions: int,
        detector: str = "proximity",
        usage: ArrayLike | pd.DataFrame | None = None,
    ) -> None:
        traps = checked_traps(traps)
        usage = checked_usage(usage, traps, occasions)
        captures, note = without_repeats(checked_captures(captures, traps, usage), detector)
        for message in filter(None, (note, _degrees_note(traps))):
            warnings.warn(message, DataWarning, stacklevel=2)
        kind, animal, trap = (label_order(captures[key]) for key in (*ANIMAL, "trap"))
        captures = sorted_by(captures, kind, animal, captures["occasion"], trap)
        self._set(
            species=tuple(captures["species"].unique()),
            occasions=int(occasions),
            detector=detector,
            _usage=read_only(usage),
            _captures=captures,
            _traps=traps,
        )

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each capture, sorted by species, individual and occasion. Labels are text."""
        return self._captures.copy()

    @property
    def traps(self) -> pd.DataFrame:
        return self._traps.copy()

    @property
    def usage(self) -> np.ndarray:
        """The effort, shape (traps, occasions)."""
        return self._usage

    @property
    def places(self) -> np.ndarray:
        """The coordinates of the traps, shape (traps, 2)."""
        return self._traps[["x", "y"]].to_numpy(copy=True)

    @property
    def animals(self) -> pd.DataFrame:
        """The species and label of each animal seen."""
        return self._captures[ANIMAL].drop_duplicates(ignore_index=True)

    @property
    def caught(self) -> pd.Series:
        """The animals seen, by species."""
        return self.animals.groupby("species", sort=False).size()

    @property
    def n_animals(self) -> int:
        return len(self.animals)

    def __str__(self) -> str:
        kinds = f" of {len(self.species)} species" * (len(self.species) > 1)
        noun = "proximity detector" if self.detector == "proximity" else "multi-catch trap"
        sizes = {"capture": len(self._captures), noun: len(self._traps), "occasion": self.occasions}
        rest = (plural(size, noun) for noun, size in sizes.items())
        return ", ".join([plural(self.n_animals, "animal") + kinds, *rest])


def checked_traps(values: TableLike) -> pd.DataFrame:
    """Copy the traps, which must have distinct labels and finite coordinates."""
    traps = keyed_table(values, "traps", ["trap", "x", "y"], ["trap"])
    if len(traps) > MAX_TRAPS:
        problem = f"There are {len(traps):,} traps, but the limit is {MAX_TRAPS:,}. Keep one grid."
        raise TableError(problem, "traps")
    for axis in "xy":
        traps[axis] = as_floats(traps[axis], f"The {axis} of the traps")
    is_placed = np.isfinite(traps[["x", "y"]]).all(axis=1)
    refuse_rows(traps, "traps", ~is_placed, "Trap {trap} has no place.")
    is_repeat = traps.duplicated("trap")
    refuse_rows(traps, "traps", is_repeat, "Trap {trap} is listed twice. Keep one row.")
    if len(traps.drop_duplicates(["x", "y"])) < 2:
        raise TableError("The traps must stand in at least two places.", "traps")
    return traps


def checked_usage(values: object, traps: pd.DataFrame, occasions: object) -> np.ndarray:
    """Copy usage, shape (traps, occasions). A table indexed by trap is put in the traps' order."""
    if isinstance(occasions, bool) or not isinstance(occasions, Integral):
        raise DataError(f"occasions must be their number, not {occasions!r}.")
    shape = (len(traps), int(occasions))
    if not 1 <= shape[1] <= MAX_OCCASIONS or shape[0] * shape[1] > MAX_TRAP_OCCASIONS:
        raise TableError(
            f"There must be from 1 to {MAX_OCCASIONS:,} occasions, and at most "
            f"{MAX_TRAP_OCCASIONS:,} traps × occasions, not {shape[0]:,} × {shape[1]:,}.",
            "captures",
        )
    if values is None:
        return np.ones(shape)
    if isinstance(values, pd.DataFrame):
        values = _in_trap_order(by_trap(values), traps)
    usage = as_floats(values, "usage")
    if usage.shape != shape:
        problem = f"usage has shape {usage.shape}, but must be traps × occasions: {shape}."
        raise TableError(problem, "usage")
    is_odd = ~((usage >= 0) & (usage < np.inf)).all(axis=1)
    refuse_rows(traps, "traps", is_odd, "The usage of trap {trap} must be 0 or more, without gaps.")
    return usage


def _in_trap_order(usage: pd.DataFrame, traps: pd.DataFrame) -> pd.DataFrame:
    if usage.index.equals(pd.RangeIndex(len(usage))):
        return usage
    usage = usage.set_axis(as_labels(usage.index.to_series()))
    if usage.index.has_duplicates or set(usage.index) != set(traps["trap"]):
        raise TableError(
            "The index of usage must name each trap once. Else give an array.", "usage"
        )
    return usage.loc[traps["trap"]]


def by_trap(usage: pd.DataFrame) -> pd.DataFrame:
    """Index a table by its column `trap`, if it has one, and sort its numbered columns."""
    usage = usage.set_index("trap") if "trap" in usage else usage
    labels = pd.to_numeric(pd.Series(usage.columns.astype(str)), errors="coerce").to_numpy()
    return usage if np.isnan(labels).any() else usage.iloc[:, np.argsort(labels)]


def checked_captures(values: TableLike, traps: pd.DataFrame, usage: np.ndarray) -> pd.DataFrame:
    """Copy the captures, each of which must be at a trap that was set. Add `species` and `lost`."""
    given = as_frame(values, "captures")
    given = given if "species" in given else given.assign(species=ONE_SPECIES)
    captures = keyed_table(given, "captures", [*ANIMAL, "occasion", "trap"], [*ANIMAL, "trap"])
    if captures["occasion"].dtype.kind == "M":
        raise DataError("Number the occasions of captures from 1. The reader takes dates.")
    occasion, last = as_floats(captures["occasion"], "The occasions of captures"), usage.shape[1]
    problem = (
        f"Occasion {{occasion}} is not a whole number from 1 to {last}. Correct it or occasions=."
    )
    refuse_rows(captures, "captures", ~np.isin(occasion, np.arange(last) + 1), problem)
    captures["occasion"] = occasion.astype(np.int64)
    trap = pd.Index(traps["trap"]).get_indexer(captures["trap"])
    problem = "Trap {trap} is not among the traps. Add it there, or correct the capture."
    refuse_rows(captures, "captures", trap < 0, problem)
    problem = (
        "Trap {trap} caught an animal on occasion {occasion}, when its usage is 0. Correct one."
    )
    refuse_rows(captures, "captures", usage[trap, captures["occasion"] - 1] == 0, problem)
    lost = as_floats(captures.get("lost", np.zeros(len(captures))), "lost")
    refuse_rows(captures, "captures", ~np.isin(lost, [0, 1]), "lost must be 0 or 1 in every row.")
    captures["lost"] = lost.astype(bool)
    end = captures["occasion"].where(captures["lost"]).groupby([captures[x] for x in ANIMAL])
    problem = (
        "Animal {individual} is caught on occasion {occasion}, after it was lost. Correct one."
    )
    refuse_rows(captures, "captures", captures["occasion"] > end.transform("min"), problem)
    return captures


def without_repeats(captures: pd.DataFrame, detector: str) -> tuple[pd.DataFrame, str | None]:
    """Each animal once at a trap on an occasion, and what to say if any rows were left out."""
    if detector not in DETECTORS:
        raise DataError(f"detector must be 'proximity' or 'multi', not {detector!r}.")
    keys = [*ANIMAL, "occasion", "trap"]
    is_repeat = captures.duplicated(keys)
    if detector == "multi":
        problem = (
            "Animal {individual} is in two traps on occasion {occasion}, but a multi-catch trap "
            "holds it. Correct that, or give detector='proximity'."
        )
        refuse_rows(captures, "captures", captures.duplicated(keys[:-1]) & ~is_repeat, problem)
    kept = captures.assign(lost=captures.groupby(keys)["lost"].transform("max"))[~is_repeat]
    note = f"Left out {plural(is_repeat.sum(), 'repeated capture')} at one trap on one occasion."
    return kept, note if is_repeat.any() else None


def _degrees_note(traps: pd.DataFrame) -> str | None:
    """Warn of a small array of traps that lies far from 0, and yet within the globe's bounds."""
    places = traps[["x", "y"]].to_numpy()
    far, extent = np.sort(abs(places).max(axis=0)), np.ptp(places, axis=0).max()
    if far[0] <= 90 and 2 + extent < far[1] <= 180 and extent < 3:
        return (
            "The traps' coordinates look like degrees, in which distances and areas are wrong. "
            "Project them to metres or kilometres, as in UTM."
        )
    return None
