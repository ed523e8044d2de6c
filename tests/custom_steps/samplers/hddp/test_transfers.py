"""The move alone, since the rest of a sweep would mend much of what it got wrong.

Given the shapes, sites are independent. So each is a replicate: its weights come from the prior and
its counts from those, and the move must keep the law of the two together.
"""

import numba
import numpy as np
from scipy import stats

from custom_steps.samplers.hddp.gibbs import ALPHA, EFFECT, HDDPChain
from custom_steps.samplers.hddp.weight_moves import SLIGHT, Captures, transfer_weights
from tests.custom_steps.likelihoods.stopover.lives import every_history
from tests.custom_steps.samplers.hddp.worlds import log_dirichlet
from tests.geweke import LEVEL

SITES, KEPT, SHAPES = 8000, 0.6, np.array([3.0, 0.8, 0.3, 0.05])


@numba.njit
def transfer(state, data, layout, listed, rng):
    transfer_weights(state, data, layout, listed, rng)


def moved(believed):
    """Weights before and after, and the log-likelihood's slope in each at their prior means."""
    rng, count = np.random.default_rng(1), len(SHAPES)
    layout = every_history({(y, j): [0, 2] for y in range(2) for j in range(SITES)}).layout
    site, intensity = layout.spans[:, 2], rng.uniform(5, 30, SITES)
    chances = rng.dirichlet(np.ones(4), (count, 2 * SITES))[..., :3]
    columns = np.hstack([chances.reshape(count, -1), chances.sum(axis=2)])
    logs = log_dirichlet(np.tile(SHAPES, (SITES, 1)), rng)
    before, means = np.exp(logs), KEPT * intensity[site] * columns[:, : len(site)]
    counts = rng.poisson((before[site].T * means).sum(axis=0))

    result, ints = np.full(EFFECT, 1.0), np.zeros(count, np.int64)
    result[ALPHA], unused = believed.sum(), np.zeros((0, 0, 0))
    shares = np.log(believed / believed.sum())
    state = HDDPChain(
        intensity, result, shares, logs, unused, unused, ints[None], ints, ints, result
    )
    places = np.full(SITES, 2.0), np.arange(SITES), ints
    data = Captures(counts, result, result, KEPT, -1, *places, columns, ints)
    transfer(state, data, layout, np.arange(count), rng)
    slopes = means * (counts / (SHAPES / SHAPES.sum() @ means) - 1)
    return before, np.exp(logs), np.column_stack([np.bincount(site, row) for row in slopes])


def has_drifted(before, after, slopes):
    def quantities(weights):
        return np.hstack([weights, weights**2, weights > SLIGHT, weights > 1e-3, weights * slopes])

    changes = quantities(after) - quantities(before)
    z = changes.mean(axis=0) / (stats.sem(changes) + 1e-12)
    return abs(z).max() > stats.norm.isf(LEVEL / 2 / len(z))


def test_transfers_keep_the_joint_law_of_weights_and_counts():
    before, after, slopes = moved(SHAPES)
    np.testing.assert_allclose(after.sum(axis=1), 1)
    crossed = (before > SLIGHT) != (after > SLIGHT)
    assert crossed[:, 1:].sum(axis=0).min() > 500
    assert not has_drifted(before, after, slopes)


def test_they_do_not_if_a_rare_components_shape_is_misjudged():
    assert has_drifted(*moved(SHAPES * [1, 1, 1.3, 1]))
