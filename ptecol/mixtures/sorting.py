"""Give interchangeable components the same meaning in every draw."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ptecol.parameters.parameter import Parameter


def rising_order(name: str, rate: Parameter, posterior: xr.Dataset) -> np.ndarray:
    """Shape (chains, draws, components): by the rate's mean, or by the mean interval of entry."""
    table = rate.spread(rate.values(posterior))[:, :, 0]
    weights = np.arange(table.shape[2]) if name == "entry" else 1
    order = (table * weights).sum(axis=2).argsort(axis=1)
    return order.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def reordered(
    posterior: xr.Dataset, names: Iterable[str], dimension: str, order: np.ndarray
) -> dict[str, xr.DataArray]:
    """Those of the variables that were kept, with each draw's components in that order."""
    found = {}
    for name in (name for name in names if name in posterior):
        values = posterior[name].transpose("chain", "draw", dimension, ...)
        taken = order.reshape(order.shape + (1,) * (values.ndim - 3))
        values = values.copy(data=np.take_along_axis(values.to_numpy(), taken, 2))
        found[name] = values.transpose(*posterior[name].dims)
    return found
