"""Set a simulator's true values beside the posterior's."""

from typing import Any

import numpy as np
import xarray as xr

# There are as many of these as of intervals, so an array without labels could be meant for either.
NEEDS_LABELS = {"age", "cohort"}


def true_values(truth: Any, variable: xr.DataArray) -> np.ndarray:
    """In the shape of one draw. Raises `ValueError`, in words, where that would be a guess."""
    template = variable.isel(chain=0, draw=0, drop=True)
    if isinstance(truth, xr.DataArray) and truth.ndim:
        return _by_label(truth, template)
    try:
        values = np.asarray(truth, float)
    except (TypeError, ValueError):
        raise ValueError(f"The true {variable.name} is not an array of numbers.") from None
    # A simulator has NaN for an occasion that was not sampled, and a fit leaves that out.
    known = values[~np.isnan(values)]
    if known.size and np.ptp(known) == 0:
        return np.full(template.shape, known[0])
    for dim in NEEDS_LABELS.intersection(template.dims):
        raise ValueError(f"To be compared by {dim}, the true {variable.name} must be a DataArray.")
    if values.squeeze().shape == template.squeeze().shape:
        return values.reshape(template.shape)
    if values.ndim == 1 and known.shape == template.shape:
        return known
    raise ValueError(
        f"The true {variable.name} has the shape {values.shape}, and its posterior "
        f"{template.shape}, so they cannot be compared."
    )


def _by_label(truth: xr.DataArray, template: xr.DataArray) -> np.ndarray:
    """The last age holds for all older ones."""
    if "age" in truth.dims and (own := f"{template.name}_age") in template.dims:
        template = template.rename({own: "age"})
    if "age" in truth.coords and "age" in template.coords:
        ages = np.union1d(truth["age"], template["age"])
        truth = truth.reindex(age=ages, method="ffill")
    for dim in truth.dims:
        labels = [set(x[dim].to_numpy().tolist()) for x in (truth, template) if dim in x.dims]
        if len(labels) == 1 or labels[0] != labels[1]:
            raise ValueError(
                f"The true {template.name} and its posterior differ in their labels of {dim}, so "
                "they cannot be compared."
            )
    return (
        truth.reindex_like(template).broadcast_like(template).transpose(*template.dims).to_numpy()
    )
