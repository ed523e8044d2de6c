"""One partition for a posterior of many, by Wade and Ghahramani's variation of information.

Animals with one history are alike in every draw, so they are placed together, as one *kind*.
"""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

# The search starts from the best cut of a dendrogram into at most so many clusters.
MOST_CUTS = 12


def expected_distance(labels: np.ndarray, together: np.ndarray, animals: np.ndarray) -> float:
    """Their lower bound on the expected variation of information, in bits.

    `together` is the probability that two different animals of each pair of kinds share a cluster,
    and `animals` counts each kind.
    """
    members = np.eye(labels.max() + 1)[labels] * animals[:, None]
    company = together @ members + (1 - together.diagonal())[:, None]
    everyone = together @ animals + 1 - together.diagonal()
    own = company[np.arange(len(labels)), labels]
    return float(
        np.average(np.log2(members.sum(axis=0)[labels] * everyone / own**2), weights=animals)
    )


def point_partition(together: np.ndarray, animals: np.ndarray) -> np.ndarray:
    """Each kind's cluster, from 0 for the largest. No move of one kind lowers the bound."""
    labels = np.zeros(len(animals), int)
    if len(animals) > 1:
        # Kinds that are equally in doubt belong together, however seldom they share a cluster.
        squares = np.add.outer(together.diagonal(), together.diagonal()) - 2 * together
        tree = linkage(np.sqrt(squareform(squares, checks=False).clip(0)), "average")
        cuts = (fcluster(tree, k, "maxclust") - 1 for k in range(1, MOST_CUTS + 1))
        labels = min(cuts, key=lambda cut: expected_distance(cut, together, animals))
    while _improve(labels, together, animals):
        pass
    order = np.argsort(-np.bincount(labels, animals), kind="stable")
    return np.argsort(order)[labels]


def _improve(labels: np.ndarray, together: np.ndarray, animals: np.ndarray) -> bool:
    """Move each kind in turn to its best cluster, which may be a new one. Say if any moved."""
    own = 1 - together.diagonal() + (together * (labels[:, None] == labels)) @ animals
    has_moved = False
    for kind, (weight, row) in enumerate(zip(animals, together, strict=True)):
        before, others, width = labels[kind], animals.astype(float), labels.max() + 2
        others[kind] = 0
        own -= weight * row * (labels == before)
        own[kind] = 1  # It has no weight among the others, but must have a logarithm.
        sizes = np.bincount(labels, others, width)
        company = np.bincount(labels, others * row, width) + 1 + (weight - 1) * row[kind]
        gains = np.bincount(labels, others * np.log1p(weight * row / own), width)
        costs = (sizes + weight) * np.log(sizes + weight) - sizes * np.log(np.maximum(sizes, 1))
        costs -= 2 * (gains + weight * np.log(company))
        if costs.min() < costs[before] - 1e-9:
            labels[kind], has_moved = costs.argmin(), True
        own += weight * row * (labels == labels[kind])
        own[kind] = company[labels[kind]]
    return has_moved
