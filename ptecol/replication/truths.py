"""Set a simulator's true values beside the posterior's."""

from typing import Any

import numpy as np
import xarray as xr


def true_values(truth: Any, variable: xr.DataArray) -> np.ndarray:
    """In the shape of one draw. Raises `ValueError`, in words, where that would be a guess."""
    template = variable.isel(chain=0, draw=0, drop=True)
    try:
        if isinstance(truth, xr.DataArray):
            truth = truth.reindex_like(template).broadcast_like(template).transpose(*template.dims)
        values = np.asarray(truth, float)
    except (TypeError, ValueError):
        raise ValueError(f"The true {variable.name} is not an array of numbers.") from None
    if values.squeeze().shape == template.squeeze().shape:
        return values.reshape(template.shape)
    # A simulator has NaN for an occasion that was not sampled, and a fit leaves that out.
    known = values[~np.isnan(values)]
    if known.size and np.ptp(known) == 0:
        return np.full(template.shape, known[0])
    if values.ndim == 1 and known.shape == template.shape:
        return known
    raise ValueError(
        f"The true {variable.name} has the shape {values.shape}, and its posterior "
        f"{template.shape}, so they cannot be compared."
    )
