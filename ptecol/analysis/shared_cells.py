"""Match the values of a variable among fits that let it vary in different ways."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ptecol.analysis.rows import row_labels
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import HasCells, SurveyModel
from ptecol.parameters.places import distinct_rows


def shared_cells(
    variables: Sequence[xr.DataArray], surveys: Sequence[Sequence[SurveyModel]]
) -> tuple[list[str], np.ndarray]:
    """The label of each cell that exists, and which value each fit has for it: (fits, cells).

    `variables` holds one draw from each fit.
    """
    name = str(variables[0].name)
    is_rate = any(name.rpartition("::")[2] in x.rate_names for own in surveys for x in own)
    layouts = [_layout(*pair) for pair in zip(variables, surveys, strict=True)]
    if is_rate and all(layouts):
        return _labelled(variables, _occurring(*zip(*filter(None, layouts), strict=True)))
    # One rate holds for every group and time, but one size is their total.
    if is_rate or len({each.dims for each in variables}) == 1:
        places = (each.copy(data=np.arange(each.size).reshape(each.shape)) for each in variables)
        with contextlib.suppress(ValueError):
            spread = xr.broadcast(*xr.align(*places, join="exact"))
            return row_labels(spread[0]), np.array([each.to_numpy().ravel() for each in spread])
    raise ModelError(f"The fits give {name!r} other labels, so it cannot be averaged.")


def _layout(
    variable: xr.DataArray, surveys: Sequence[SurveyModel]
) -> tuple[np.ndarray, np.ndarray | None] | None:
    found = (x.cell_layout(str(variable.name)) for x in surveys if isinstance(x, HasCells))
    return next(filter(None, found), None)


def _occurring(indices: Sequence[np.ndarray], strata: Sequence[Any]) -> np.ndarray:
    """The combinations of the fits' values that apply to some animal at some time."""
    if any(each is None for each in strata):
        rows = np.tile(np.arange(max(map(len, indices))), (len(indices), 1))
    else:
        rows = _distinct(np.array(strata))
    # A fit's last class of age holds all older ones.
    placed = (
        index.take(own, axis=0, mode="clip") for index, own in zip(indices, rows, strict=True)
    )
    return _distinct(np.reshape(np.broadcast_arrays(*placed), (len(indices), -1)))


def _distinct(table: np.ndarray) -> np.ndarray:
    """The distinct columns, of those without a −1."""
    table = table[:, (table >= 0).all(axis=0)]
    return table[:, distinct_rows(list(table), table.shape[1])[1]]


def _labelled(variables: Sequence[xr.DataArray], cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    """By the dimensions of as few fits as tell the cells apart."""
    naming = list(range(len(variables)))
    for k in sorted(naming, key=lambda k: (variables[k].size, -k)):
        others = [each for each in naming if each != k]
        if others and _distinct(cells[others]).shape[1] == cells.shape[1]:
            naming = others
    coords: dict[str, np.ndarray] = {}
    places: dict[str, np.ndarray] = {}
    for k in naming:
        variable = variables[k]
        for dim, place in zip(variable.dims, np.indices(variable.shape), strict=True):
            key, levels, own = str(dim), variable[dim].to_numpy(), place.ravel()[cells[k]]
            if key in coords and not np.array_equal(coords[key][places[key]], levels[own]):
                key = f"{key}_{k + 1}"
            coords[key], places[key] = levels, own
    shape = tuple(map(len, coords.values()))
    labels = row_labels(xr.DataArray(np.zeros(shape), coords, list(coords), variables[0].name))
    flat = np.atleast_1d(np.ravel_multi_index(tuple(places.values()), shape) if shape else 0)
    return [labels[k] for k in np.sort(flat)], cells[:, np.argsort(flat)]
