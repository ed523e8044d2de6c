"""POPAN Jolly–Seber with constant survival and capture, and entry by time.

Under a prior flat on its logarithm, the intensity integrates out and leaves the likelihood
conditional on being seen. It is drawn afterwards, with the latent counts.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from benchmarks.contenders.histories import first_and_last, known_alive
from benchmarks.contenders.numpyro import cjs
from benchmarks.job import Arrays


def prepare(survey: Arrays) -> Arrays:
    captures, freq = survey["captures"], survey["freq"]
    first, _ = first_and_last(captures)
    return {
        **cjs.prepare(survey),
        "first_caught": np.bincount(first, freq, captures.shape[1]).astype(int),
        "known": freq @ known_alive(captures),
    }


def model(first_caught: np.ndarray, known: np.ndarray, **recaptures: np.ndarray) -> None:
    occasions = len(first_caught)
    survival, capture = cjs.model(**recaptures)
    entry = numpyro.sample("entry", dist.Dirichlet(np.ones(occasions)))
    lag = np.subtract.outer(np.arange(occasions), np.arange(occasions))
    missed_since = ((survival * (1 - capture)) ** np.arange(occasions))[np.abs(lag)] * (lag >= 0)
    # The probability of being present, and not caught before.
    unmarked = numpyro.deterministic("unmarked", missed_since @ entry)
    numpyro.factor("first_capture", first_caught @ jnp.log(unmarked / unmarked.sum()))


def complete(
    draws: Arrays,
    rng: np.random.Generator,
    first_caught: np.ndarray,
    last_caught: np.ndarray,
    known: np.ndarray,
    **totals: np.ndarray,
) -> Arrays:
    """Draw superpopulation and abundance exactly, for all chains and draws at once."""
    survival, capture, unmarked = (draws[name] for name in ("survival", "capture", "unmarked"))
    missed = survival * (1 - capture)
    occasions, seen = len(known), first_caught.sum()
    intensity = rng.gamma(seen, 1 / (capture * unmarked.sum(axis=-1)))

    # Animals never caught, by the last occasion on which they were present.
    leaving = (intensity * (1 - capture))[..., None] * unmarked
    leaving[..., :-1] *= 1 - survival[..., None]
    unseen = rng.poisson(leaving)

    # Backwards: those present and not yet caught.
    hidden = unseen.copy()
    for t in reversed(range(occasions - 1)):
        carried = np.minimum(unmarked[..., t] * missed / unmarked[..., t + 1], 1)
        hidden[..., t] += rng.binomial(hidden[..., t + 1] + first_caught[t + 1], carried)

    # Forwards: those present after their last capture.
    chi = cjs.never_again(survival[..., None], capture[..., None], occasions)
    lingering = np.zeros_like(hidden)
    for t in range(occasions - 1):
        stays = missed * chi[..., t + 1] / chi[..., t]
        lingering[..., t + 1] = rng.binomial(lingering[..., t] + last_caught[t], stays)

    return {
        **draws,
        "superpopulation": seen + unseen.sum(axis=-1),
        "abundance": known + hidden + lingering,
    }
