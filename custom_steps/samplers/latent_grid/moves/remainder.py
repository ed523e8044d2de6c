"""Let the rest of the model veto a move.

A move that is reversible for the density without its remainder becomes right for the whole
density, if its outcome is kept with the Metropolis probability of the remainder alone.
"""

import numpy as np

from custom_steps.backend.kernels import borrowing, inner
from custom_steps.backend.linking import call_address
from custom_steps.core.numerics import accepts, copy_into
from custom_steps.samplers.latent_grid.moves.state import Chain


@inner
def spare(chain: Chain) -> Chain:
    """Room for a copy of a chain."""
    return Chain(
        np.empty(len(chain.position)),
        np.empty(len(chain.animals), np.int64),
        np.empty(len(chain.log_atoms)),
        np.empty(len(chain.model)),
        chain.scales,
        chain.memory,
        chain.pace,
        chain.callback,
    )


@borrowing
def copy_chain(target: Chain, source: Chain) -> None:
    copy_into(target.position, source.position)
    copy_into(target.animals, source.animals)
    copy_into(target.log_atoms, source.log_atoms)
    copy_into(target.model, source.model)


@borrowing
def store_animals(chain: Chain, place: int) -> None:
    for c in range(len(chain.animals)):
        chain.position[place + c] = chain.animals[c]


@inner
def keeps(
    chain: Chain, before: Chain, place: int, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Keep the chain's state, or go back. `log_ratio` is what else the decision must weigh."""
    store_animals(chain, place)
    call_address(chain.callback, chain.position, chain.model)
    kept = accepts(log_ratio + chain.model[-1] - before.model[-1], rng)
    if not kept:
        copy_chain(chain, before)
    return kept
