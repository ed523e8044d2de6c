"""Posterior draws as plain arrays."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from ptecol.core.errors import ModelError

# Numbers in one working array: small enough for the processor's cache to help.
CHUNK = 1_000_000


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
