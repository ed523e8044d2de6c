"""Cormack–Jolly–Seber with constant survival and capture, on sufficient statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from benchmarks.contenders.histories import first_and_last
from benchmarks.job import Arrays


def prepare(survey: Arrays) -> Arrays:
    """With constant rates, the m-array reduces to two totals and the last captures by occasion."""
    captures, freq = survey["captures"], survey["freq"]
    first, last = first_and_last(captures)
    return {
        "survived": freq @ (last - first),
        "recaught": freq @ captures.sum(axis=1, dtype=int) - freq.sum(),
        "last_caught": np.bincount(last, freq, captures.shape[1]).astype(int),
    }


def never_again(survival: jax.Array, capture: jax.Array, occasions: int) -> jax.Array:
    """χ[t], the probability of no capture after occasion t, as a geometric series."""
    missed = survival * (1 - capture)
    throughout = missed ** np.arange(occasions)[::-1]
    return throughout + (1 - survival) * (1 - throughout) / (1 - missed)


def model(
    survived: np.ndarray, recaught: np.ndarray, last_caught: np.ndarray
) -> tuple[jax.Array, jax.Array]:
    survival = numpyro.sample("survival", dist.Uniform(0, 1))
    capture = numpyro.sample("capture", dist.Uniform(0, 1))
    numpyro.factor(
        "after_first_capture",
        survived * jnp.log(survival)
        + recaught * jnp.log(capture)
        + (survived - recaught) * jnp.log1p(-capture)
        + last_caught @ jnp.log(never_again(survival, capture, len(last_caught))),
    )
    return survival, capture


def complete(draws: Arrays, rng: np.random.Generator, **statistics: np.ndarray) -> Arrays:
    """This model reports no latent quantity."""
    return draws
