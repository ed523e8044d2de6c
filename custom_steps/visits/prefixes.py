"""Capture histories as a tree of their beginnings."""

from typing import Any, NamedTuple

import numpy as np

from custom_steps.backend.kernels import Ints1, inner


class Prefixes(NamedTuple):
    """A node is a list of captures. Node 0 is the empty list, and parents precede their children.

    A node's descendants follow it at once, so a pass needs to hold only one node of each depth.
    Siblings come latest first.

    Attributes
    ----------
    parent, depth : shape (nodes,)
    day : shape (nodes,)
        Of its last capture, or −1.
    reach : shape (nodes,)
        The latest day of it and its children.
    is_history : shape (nodes,)
        0 unless some history ends there.
    node : shape (histories,)
    """

    parent: Ints1
    depth: Ints1
    day: Ints1
    reach: Ints1
    is_history: Ints1
    node: Ints1


def list_prefixes(caught: Any) -> Prefixes:
    """`caught` is histories × days. Histories may repeat, and may be empty."""
    lists = [tuple(np.flatnonzero(row).tolist()) for row in np.asarray(caught) == 1]
    beginnings = {(), *(days[: k + 1] for days in set(lists) for k in range(len(days)))}
    nodes = sorted(beginnings, key=lambda days: [-day for day in days])
    number = {days: k for k, days in enumerate(nodes)}
    parent = np.array([number[days[:-1]] for days in nodes], np.int64)
    day = np.array([days[-1] if days else -1 for days in nodes], np.int64)
    reach = day.copy()
    np.maximum.at(reach, parent, day)
    depth = np.array([len(days) for days in nodes], np.int64)
    node = np.array([number[days] for days in lists], np.int64)
    return Prefixes(parent, depth, day, reach, np.bincount(node, minlength=len(nodes)), node)


@inner
def prune(prefixes: Prefixes, histories: Ints1) -> Prefixes:
    """The tree of some of its histories."""
    parent, day = prefixes.parent, prefixes.day
    ends, reach = np.zeros(len(day), np.int64), np.full(len(day), -2)
    for history in histories:
        node = prefixes.node[history]
        ends[node], reach[node] = 1, day[node]
    for node in range(len(day) - 1, 0, -1):
        if reach[node] > -2:
            reach[parent[node]] = max(reach[parent[node]], day[node])
    kept, number = np.flatnonzero(reach > -2), np.cumsum(reach > -2) - 1
    return Prefixes(
        number[parent[kept]],
        prefixes.depth[kept],
        day[kept],
        reach[kept],
        ends[kept],
        number[prefixes.node[histories]],
    )
