"""The groups of a fit, and its draws as plain arrays, on either stack.

A fit is an ``InferenceData`` with PyMC 5 and ArviZ 0.23, and an ``xarray.DataTree`` with PyMC 6 and
ArviZ 1. Inside ptecol it is neither, but a dict of Datasets. The stacks differ only here.
"""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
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
# Numbers in one working array: small enough for the processor's cache to help.
CHUNK = 1_000_000


def groups_of(idata: Fit) -> dict[str, xr.Dataset]:
    """The groups of a fit by name, of which ``posterior`` must be one."""
    if isinstance(idata, xr.DataTree):
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
    elif callable(getattr(idata, "groups", None)):
        groups = {name: idata[name] for name in idata.groups()}
    else:
        given = type(idata).__name__
        raise ModelError(f"Expected a fit, as from ptecol.fit or ptecol.load, but got {given}.")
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


def n_draws(posterior: xr.Dataset) -> int:
    """The number of draws in all chains together."""
    return posterior.sizes["chain"] * posterior.sizes["draw"]


def flat_draws(posterior: xr.Dataset, name: str) -> np.ndarray:
    """A variable as (draws, values), chain after chain."""
    if name not in posterior:
        raise ModelError(
            f"The posterior has no variable {name!r}. It must come from this model, and be "
            "sampled without var_names, or with that name among them."
        )
    values = posterior[name].transpose("chain", "draw", ...).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], -1)


def as_dataset(
    variables: Mapping[str, tuple[Sequence[str], np.ndarray]],
    posterior: xr.Dataset,
    prefix: str,
    coords: Mapping[str, object],
) -> xr.Dataset:
    """Label arrays of shape (draws, ...) with the chains and draws of `posterior`.

    `variables` gives each name's own dimensions, and its draws in the order of `flat_draws`.
    """
    leading = (posterior.sizes["chain"], posterior.sizes["draw"])
    named = {
        prefix + name: (("chain", "draw", *dims), values.reshape(*leading, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    return xr.Dataset(named, {**coords, "chain": posterior.chain, "draw": posterior.draw})


def as_one_chain(posterior: xr.Dataset, most: int) -> xr.Dataset:
    """Thin to one chain of at most `most` draws, evenly spaced through all chains."""
    total = n_draws(posterior)
    chosen = np.linspace(0, total - 1, min(most, total)).astype(int)
    chain, draw = (xr.Variable("sample", i) for i in divmod(chosen, posterior.sizes["draw"]))
    picked = posterior.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"], errors="ignore")
    return picked.rename(sample="draw").expand_dims("chain")


def chunks(posterior: xr.Dataset, size_of_draw: int) -> Iterator[xr.Dataset]:
    """Split draws, in the order of `flat_draws`, so that working arrays stay small."""
    step = max(1, CHUNK // size_of_draw)
    for chain in range(posterior.sizes["chain"]):
        for start in range(0, posterior.sizes["draw"], step):
            yield posterior.isel(chain=[chain], draw=slice(start, start + step))
