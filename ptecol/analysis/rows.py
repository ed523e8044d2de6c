"""Name the values of variables, in tables and in sentences."""

import itertools
from collections.abc import Iterable

import xarray as xr

from ptecol.parameters.cells import labels


def row_labels(variable: xr.DataArray) -> list[str]:
    """``name[coordinate, …]`` for each value, in the order of `flat_draws`."""
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not dims:
        return [str(variable.name)]
    places = itertools.product(*(labels(variable[dim].to_numpy()) for dim in dims))
    return [f"{variable.name}[{', '.join(place)}]" for place in places]


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, joined by commas and "and"."""
    every = list(names)
    shown = [*every[:most], *([f"{len(every) - most} more"] if len(every) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
