"""The differences between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1.

A fit is an ``InferenceData`` on the first and an ``xarray.DataTree`` on the second. Inside
ptecol it is neither, but a dict of Datasets.
"""

import warnings
from collections.abc import Hashable, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import xarray as xr

from ptecol.core.errors import ModelError

if TYPE_CHECKING:
    from arviz import InferenceData

# By name, since ArviZ is slow to import, and ArviZ 1 has no such class.
Fit: TypeAlias = Union["InferenceData", xr.DataTree]
ARVIZ_1 = not version("arviz").startswith("0.")


def groups_of(idata: Fit) -> dict[str, xr.Dataset]:
    """The groups of a fit by name, of which ``posterior`` must be one."""
    if isinstance(idata, xr.DataTree):
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
    elif callable(getattr(idata, "groups", None)):
        groups = {name: idata[name] for name in idata.groups()}
    else:
        raise ModelError(
            f"Expected a fit, as from ptecol.fit or ptecol.load, but got {type(idata).__name__}."
        )
    if "posterior" not in groups:
        raise ModelError("These draws have no posterior group.")
    return groups


def fit_from(
    groups: Mapping[str, xr.Dataset],
    attrs: Mapping[Hashable, object] | Mapping[str, object] | None = None,
) -> Fit:
    """What `pm.sample` returns on the installed PyMC."""
    if ARVIZ_1:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    import arviz as az

    return az.InferenceData(attrs=attrs, **groups)


def set_groups(idata: Fit, groups: Mapping[str, xr.Dataset | None]) -> None:
    """Replace groups in place, or remove those given as None."""
    for name, dataset in groups.items():
        if isinstance(idata, xr.DataTree):
            if name in idata.children:
                del idata[name]
            if dataset is not None:
                idata[name] = dataset
        else:
            if name in idata.groups():
                delattr(idata, name)
            if dataset is not None:
                idata.extend(fit_from({name: dataset}))


def effective_sizes(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of each mean, from (chains, draws, values). NaN for a constant."""
    import arviz as az

    # Scaled, since ArviZ takes values that differ by under 1e-15 for constant.
    ranges = np.ptp(draws, axis=(0, 1))
    values = xr.Dataset({"x": (("chain", "draw", "value"), draws / np.where(ranges, ranges, 1))})
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.where(ranges > 0, az.ess(values, method="mean")["x"], np.nan)


def pointwise_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's PSIS-LOO score and Pareto k, from (chains, draws, units)."""
    import arviz as az

    values = xr.Dataset({"unit_score": (("chain", "draw", "unit"), log_likelihood)})
    fit = fit_from({"posterior": values, "log_likelihood": values})
    sizes = effective_sizes(np.exp(log_likelihood - log_likelihood.max(axis=(0, 1))))
    efficiency = float(np.nan_to_num(sizes / np.prod(log_likelihood.shape[:2]), nan=1).mean())
    result = az.loo(fit, pointwise=True, reff=efficiency)
    return np.asarray(result.elpd_i if ARVIZ_1 else result.loo_i), np.asarray(result.pareto_k)
