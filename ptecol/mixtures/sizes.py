"""Add the components' expected sizes, with or without a pool to draw them from."""

from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.population import add_intensity
from ptecol.mixtures.building import Mixture
from ptecol.mixtures.components import COMPONENT

# The paper adds this many empty histories. A larger survey gets twice its own number.
EMPTY_ROWS = 500


def choose_pool(pool: Any, histories: Histories, entry_prior: str) -> int | None:
    """None is a pool without limit, which costs no more than any other."""
    seen = histories.n_animals
    if pool is None:
        return seen + max(EMPTY_ROWS, 2 * seen) if entry_prior == "dorazio" else None
    if not isinstance(pool, Integral) or not seen < int(pool) <= 10**15:
        raise ModelError(
            f"pool must be a whole number above the {seen:,} animals seen, not {pool!r}. It counts "
            "those seen and all that might have been missed."
        )
    return int(pool)


def add_sizes(mixture: Mixture, pool: int | None, entry_prior: str, entry_differs: bool) -> None:
    """`entry_differs` says whether each component has its own entry."""
    scope, arguments = mixture.scope, mixture.arguments
    dims = (mixture.dims[COMPONENT],)
    if pool is not None:
        scope.choices["pool"], arguments["pool"] = str(pool), pool
    if entry_prior == "dorazio":
        # The paper's ρ[t] ~ Beta(1/T, 2 − t/T) leave the chance of ever entering uniform.
        of_pool = _add_shares(mixture, "pool_shares")
        inclusion = scope.learn("inclusion", pm.Beta.dist(1, 1), (0, 1), dims * entry_differs)
        arguments |= {"intensity": pool, "shares": of_pool, "inclusion": inclusion}
        sizes = np.float64(pool or 0) * of_pool * inclusion
        intensity = scope.deterministic("intensity", sizes.sum())
        shares = scope.deterministic("shares", sizes / sizes.sum(), dims)
    else:
        seen = np.array([mixture.histories.n_animals])
        intensity = add_intensity(scope, pt.as_tensor(np.ones(1)), seen, ())
        shares = _add_shares(mixture, "shares")
        arguments |= {"intensity": intensity, "shares": shares}
    mixture.record("intensity", intensity, np.zeros(1, int))
    mixture.record("shares", shares, np.arange(mixture.components)[:, None])


def _add_shares(mixture: Mixture, name: str) -> Any:
    if mixture.components == 1:
        return np.ones(1)
    dims = (mixture.dims[COMPONENT],)
    prior = mixture.scope.prior(name, pm.Dirichlet.dist(np.ones(mixture.components)), dims)
    if not isinstance(prior.owner.op, pm.Dirichlet):
        raise ModelError(f"The prior on {name!r} is a pm.Dirichlet.dist.")
    return mixture.scope.random(name, prior, dims)
