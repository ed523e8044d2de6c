"""Geweke's test: drawing surveys and sampling their posteriors in turn keeps the joint law.

Each chain starts from the prior, so it needs no burn-in, and the chains' means are independent.
Their spread is an honest error however slowly the sampler mixes.
"""

import numpy as np
from scipy import stats

# A right sampler fails one such test in ten thousand.
LEVEL = 1e-4


def departures(forward, rounds):
    """The z of the mean of each quantity's rank, and of every product of two; and its limit.

    `forward` has draws of each quantity from the joint law, and each round has one from each chain.
    """
    names, forward = list(forward), np.column_stack(list(forward.values()))
    ordered = np.sort(forward, axis=0).T.copy()

    def ranks(table):
        found = [np.searchsorted(*pair) for pair in zip(ordered, table.T, strict=True)]
        return np.column_stack([np.ones(len(table)), np.transpose(found) / len(forward) - 0.5])

    sums, count = 0, 0
    for quantities in rounds:
        each = ranks(np.column_stack([quantities[name] for name in names]))
        sums, count = sums + each[:, :, None] * each[:, None, :], count + 1
    means, each = sums / count, ranks(forward)
    expected = each.T @ each / len(each)
    variance = ((each**2).T @ each**2 / len(each) - expected**2) / len(each)
    error = np.sqrt(variance + means.var(axis=0, ddof=1) / len(means) + 1e-18)
    z, names = (means.mean(axis=0) - expected) / error, ["1", *names]
    pairs = list(zip(*np.triu_indices(len(names)), strict=True))[1:]
    found = {f"{names[i]} × {names[j]}": abs(z[i, j]) for i, j in pairs}
    return found, stats.t.isf(LEVEL / len(found) / 2, len(means) - 1)
