"""Name the values of variables, in tables and in sentences."""

import itertools
from collections.abc import Iterable, Sequence
from math import prod

import numpy as np
import xarray as xr

from ptecol.parameters.places import labels

MOST_LABELS = 10


def row_labels(variable: xr.DataArray) -> list[str]:
    """``name[coordinate, …]`` for each value, in the order of `flat_draws`."""
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not dims:
        return [str(variable.name)]
    places = itertools.product(*(labels(variable[dim].to_numpy()) for dim in dims))
    return [f"{variable.name}[{', '.join(place)}]" for place in places]


def named_labels(variable: xr.DataArray, rows: Iterable[Sequence[int]]) -> list[str]:
    """``group=male; interval=1 and 3`` for each set of values, numbered as in `row_labels`."""
    dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
    known = [labels(variable[dim].to_numpy()) for dim in dims]
    # A cell's label has the names of its factors already.
    names = [
        "" if x.endswith("_cell") else "term=" if x.endswith("_term") else f"{x}=" for x in dims
    ]

    def describe(values: Sequence[int]) -> str:
        places = np.unravel_index(values, [len(each) for each in known]) if dims else ()
        used = [
            [own[k] for k in sorted(set(place))] for own, place in zip(known, places, strict=True)
        ]
        if len(values) > 1 and (not all(names) or prod(map(len, used)) > len(values)):
            return some((f"({describe([value])})" for value in values), MOST_LABELS)
        return "; ".join(name + some(x, MOST_LABELS) for name, x in zip(names, used, strict=True))

    return [describe(values) for values in rows]


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, joined by commas and "and"."""
    every = list(names)
    shown = [*every[:most], *([f"{len(every) - most} more"] if len(every) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
