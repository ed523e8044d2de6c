"""A mixture's own reasons not to trust a fit. Each is a finding, or None."""


import numpy as np
import xarray as xr

# Between two chains' probabilities that an animal is in a component.
MAX_GAP = 0.25
# A superpopulation that often takes up this share of its pool is held down by it.
FULL = 0.9


def unsettled_labels(membership: np.ndarray, freq: np.ndarray, prefix: str) -> str | None:
    """`membership` is chains × histories × components."""
    gaps = np.ptp(membership, axis=0).max(axis=1)
    if not (gaps > MAX_GAP).any():
        return None
    return (
        f"The chains disagree about the {prefix}membership of {freq[gaps > MAX_GAP].sum():,} of "
        f"the animals: their probabilities differ by up to {gaps.max():.2f}. Results by component "
        "cannot be trusted. Fit again with more draws, or with fewer components."
    )


def crowded_pool(posterior: xr.Dataset, prefix: str, pool: int | None) -> str | None:
    size = posterior.get(prefix + "superpopulation")
    if not pool or size is None or (size > FULL * pool).mean() <= 0.005:
        return None
    return (
        f"The {size.name} comes close to its pool of {pool:,}, which then holds it down. Fit again "
        "with a larger pool=."
    )
