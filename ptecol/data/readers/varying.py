"""Find the covariates that change: in a long table, and in columns such as mass1, mass2."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ptecol.core.text import quote, quote_list
from ptecol.data.readers.column import Column
from ptecol.data.readers.parsing import is_number
from ptecol.data.readers.source import Source
from ptecol.data.surveys.covariates import has_label_name

NUMBERED = re.compile(r"(.*?[^ ._-])[ ._-]*(\d+)")


def is_measurement(column: Column) -> bool:
    """Whether a column holds numbers that are not labels."""
    is_numeric = (column.map(is_number) | column.missing()).all()
    return (
        bool(is_numeric)
        and not has_label_name(column.name)
        and column.covariate().dtype.kind in "if"
    )


def by_occasion(
    column: Column, animal: np.ndarray, occasion: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """A long table's column as animals × occasions."""
    values, cells = column.numbers(), np.ravel_multi_index((animal, occasion), shape)
    found = pd.Series(values).groupby(cells).agg(["mean", "min", "max"])
    if (found["min"] < found["max"]).any():
        column.source.note(
            f"Where {quote(column.name)} has several values for one animal on one occasion, their "
            "mean was taken."
        )
    table = np.full(shape, np.nan)
    table.flat[found.index] = found["min"].where(found["min"] == found["max"], found["mean"])
    return table


def gather_numbered(source: Source, found: dict[str, object], given: Mapping[str, object]) -> None:
    """Turn covariates that are numbered by occasion into one that changes.

    `found` holds the arguments of `Histories`, and `given` the user's own. The numbers count the
    occasions or the primary periods, or are their times. One may be left out, as MARK leaves out
    the last for survival, and so may those of occasions that were not sampled.
    """
    covariates, captures = found.get("covariates"), found["captures"]
    if not isinstance(covariates, dict) or given.get("varying_covariates") is not None:
        return
    series: dict[str, dict[str, int]] = defaultdict(dict)
    for match in filter(None, map(NUMBERED.fullmatch, covariates)):
        series[match[1]][match[0]] = int(match[2])
    if not series:
        return
    layers = np.array(list(captures.values()) if isinstance(captures, dict) else [captures])
    varying = found.get("varying_covariates")
    varying = varying if isinstance(varying, dict) else {}
    sampled, schedule = (
        ~np.isnan(layers).all(axis=(0, 1)),
        found | {k: x for k, x in given.items() if x is not None},
    )
    for stem, numbers in series.items():
        if stem in covariates or stem in varying or has_label_name(stem):
            continue
        # A column with a typing error must not pass for an occasion without measurements.
        if any(np.asarray(covariates[name]).dtype.kind not in "if" for name in numbers):
            continue
        if (columns := _occasions_of(list(numbers.values()), sampled, schedule)) is None:
            continue
        values = np.column_stack(
            [*(covariates.pop(name) for name in numbers), np.full(layers.shape[1], np.nan)]
        )
        values = values[:, columns].astype(float)
        if len(set(columns[columns >= 0])) < (columns >= 0).sum():
            # A period's value was measured at its captures, or else is known throughout.
            caught = (layers == 1).any(axis=0)
            in_period = caught @ (columns[:, None] == columns)
            if np.isnan(values[~in_period]).all():
                values[~caught] = np.nan
        varying[stem] = values
        source.note(
            f"The columns {quote_list(numbers, 3)} were read as {quote(stem)}, a covariate that "
            "changes."
        )
    if varying:
        found["varying_covariates"] = varying


def _occasions_of(
    numbers: list[int], sampled: np.ndarray, schedule: Mapping[str, object]
) -> np.ndarray | None:
    """For each occasion, which of the numbers stands for it, or −1. None if they do not fit."""
    labels = [np.arange(1, len(sampled) + 1)]
    secondaries, times = (np.asarray(schedule.get(key), object) for key in ("secondaries", "times"))
    period = np.arange(len(sampled))
    if secondaries.ndim == 1 and all(
        isinstance(x, int | np.integer) and x > 0 for x in secondaries
    ):
        period = np.repeat(np.arange(len(secondaries)), secondaries.astype(int))
    if len(period) == len(sampled):
        labels.append(period + 1)
        if times.shape == (period[-1] + 1,):
            labels.append(times[period])
    if len(set(numbers)) < max(len(numbers), 2):
        return None
    for own in labels:
        if set(numbers) <= set(own) and len(set(own[sampled]) - set(numbers)) <= 1:
            return np.array([numbers.index(x) if x in numbers else -1 for x in own.tolist()])
    return None
