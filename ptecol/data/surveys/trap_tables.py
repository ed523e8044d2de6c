"""Check the tables behind `SpatialCaptures`."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.data.surveys.arrays import MAX_OCCASIONS, as_frame, numbers, plural
from ptecol.data.surveys.keyed import TableError, as_labels, keyed

ANIMAL = ["species", "individual"]
DETECTORS = ("proximity", "multi")
ONE_SPECIES = "all"
MAX_TRAPS = 100_000
MAX_TRAP_OCCASIONS = 20_000_000


def checked_traps(values: Any) -> pd.DataFrame:
    traps = keyed(values, "traps", ["trap", "x", "y"], ["trap"])
    if len(traps) > MAX_TRAPS:
        problem = f"There are {len(traps):,} traps, but the limit is {MAX_TRAPS:,}. Keep one grid."
        raise TableError(problem, "traps")
    for axis in "xy":
        traps[axis] = numbers(traps[axis], f"The {axis} of the traps")
    _refuse(
        traps, "traps", ~np.isfinite(traps[["x", "y"]]).all(axis=1), "Trap {trap} has no place."
    )
    _refuse(traps, "traps", traps.duplicated("trap"), "Trap {trap} is listed twice. Keep one row.")
    if len(traps.drop_duplicates(["x", "y"])) < 2:
        raise TableError("The traps must stand in at least two places.", "traps")
    return traps


def checked_usage(values: Any, traps: pd.DataFrame, occasions: Any) -> np.ndarray:
    """A table that is indexed by the traps' labels follows them."""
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
        values = by_trap(values)
    if isinstance(values, pd.DataFrame) and not values.index.equals(pd.RangeIndex(len(values))):
        values = values.set_axis(as_labels(values.index.to_series()))
        if values.index.has_duplicates or set(values.index) != set(traps["trap"]):
            problem = "The index of usage must name each trap once. Else give an array."
            raise TableError(problem, "usage")
        values = values.loc[traps["trap"]]
    usage = numbers(values, "usage")
    if usage.shape != shape:
        problem = f"usage has shape {usage.shape}, but must be traps × occasions: {shape}."
        raise TableError(problem, "usage")
    is_odd = ~((usage >= 0) & (usage < np.inf)).all(axis=1)
    _refuse(traps, "traps", is_odd, "The usage of trap {trap} must be 0 or more, without gaps.")
    return usage


def by_trap(usage: pd.DataFrame) -> pd.DataFrame:
    """With any column `trap` as its index, and numbered columns in their order."""
    usage = usage.set_index("trap") if "trap" in usage else usage
    labels = pd.to_numeric(pd.Series(usage.columns.astype(str)), errors="coerce").to_numpy()
    return usage if np.isnan(labels).any() else usage.iloc[:, np.argsort(labels)]


def checked_captures(values: Any, traps: pd.DataFrame, usage: np.ndarray) -> pd.DataFrame:
    given = as_frame(values, "captures")
    given = given if "species" in given else given.assign(species=ONE_SPECIES)
    captures = keyed(given, "captures", [*ANIMAL, "occasion", "trap"], [*ANIMAL, "trap"])
    if captures["occasion"].dtype.kind == "M":
        raise DataError("Number the occasions of captures from 1. The reader takes dates.")
    occasion, last = numbers(captures["occasion"], "The occasions of captures"), usage.shape[1]
    problem = (
        f"Occasion {{occasion}} is not a whole number from 1 to {last}. Correct it or occasions=."
    )
    _refuse(captures, "captures", ~np.isin(occasion, np.arange(last) + 1), problem)
    captures["occasion"] = occasion.astype(np.int64)
    trap = pd.Index(traps["trap"]).get_indexer(captures["trap"])
    problem = "Trap {trap} is not among the traps. Add it there, or correct the capture."
    _refuse(captures, "captures", trap < 0, problem)
    problem = (
        "Trap {trap} caught an animal on occasion {occasion}, when its usage is 0. Correct one."
    )
    _refuse(captures, "captures", usage[trap, captures["occasion"] - 1] == 0, problem)
    lost = numbers(captures.get("lost", np.zeros(len(captures))), "lost")
    _refuse(captures, "captures", ~np.isin(lost, [0, 1]), "lost must be 0 or 1 in every row.")
    captures["lost"] = lost.astype(bool)
    end = captures["occasion"].where(captures["lost"]).groupby([captures[x] for x in ANIMAL])
    problem = (
        "Animal {individual} is caught on occasion {occasion}, after it was lost. Correct one."
    )
    _refuse(captures, "captures", captures["occasion"] > end.transform("min"), problem)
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
        _refuse(captures, "captures", captures.duplicated(keys[:-1]) & ~is_repeat, problem)
    kept = captures.assign(lost=captures.groupby(keys)["lost"].transform("max"))[~is_repeat]
    note = f"Left out {plural(is_repeat.sum(), 'repeated capture')} at one trap on one occasion."
    return kept, note if is_repeat.any() else None


def degrees_note(traps: pd.DataFrame) -> str | None:
    """A small array that lies far from 0, and yet within the globe's bounds."""
    places = traps[["x", "y"]].to_numpy()
    far, extent = np.sort(abs(places).max(axis=0)), np.ptp(places, axis=0).max()
    if far[0] <= 90 and 2 + extent < far[1] <= 180 and extent < 3:
        return (
            "The traps' coordinates look like degrees, in which distances and areas are wrong. "
            "Project them to metres or kilometres, as in UTM."
        )
    return None


def _refuse(frame: pd.DataFrame, argument: str, flagged: Any, problem: str) -> None:
    """Raise for the first flagged row, whose cells fill in `problem`."""
    if np.any(flagged):
        row = np.argmax(flagged)
        cells = frame.astype(object).iloc[row].items()
        shown = {key: f"{x:.15g}" if isinstance(x, float) else x for key, x in cells}
        raise TableError(problem.format_map(shown), argument, row)
