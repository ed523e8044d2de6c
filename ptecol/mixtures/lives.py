"""Catch the animals of several components, and shuffle them into one survey."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories, Schedule
from ptecol.grid.simulate import Trapping, Truth, probabilities


def checked_shares(shares: Any) -> np.ndarray:
    shares = probabilities(shares, "shares", (np.size(shares),))
    if not np.isclose(shares.sum(), 1):
        raise ModelError(f"shares must add up to 1, but add up to {shares.sum():g}.")
    return shares / shares.sum()


def pooled_survey(
    trappings: Sequence[Trapping],
    labels: Sequence[Any],
    schedule: Schedule,
    rng: np.random.Generator,
) -> tuple[Histories, Truth]:
    """The histories of those seen. The truth's `component` is the label of each."""
    caught = np.vstack([each.caught for each in trappings])
    removed = np.concatenate([each.removed for each in trappings])
    component = np.repeat(np.arange(len(trappings)), [len(each.caught) for each in trappings])
    seen = rng.permutation(np.flatnonzero(caught.any(axis=1)))
    captures = trappings[0].with_gaps(caught[seen])
    sizes = [each.sizes() for each in trappings]
    truth: Truth = {
        "component": np.array(labels)[component[seen]],
        "membership": np.eye(len(trappings))[component[seen]],
    }
    for name in ("superpopulation", "abundance"):
        truth[f"component_{name}"] = np.array([each[name] for each in sizes])
        truth[name] = truth[f"component_{name}"].sum(axis=0)
    return Histories(captures, lost=removed[seen], **schedule.keywords()), truth
