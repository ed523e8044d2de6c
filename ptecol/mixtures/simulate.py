"""What the simulators of mixtures share: values by component, and one survey of all components."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories, Schedule
from ptecol.grid.simulate import Trapping, Truth, probabilities

# Components have names, or are counted from 1.
Labels = Sequence[int | str]


def full_table(values: ArrayLike, name: str, rows: int, columns: int) -> np.ndarray:
    """A simulator's values, by component or time or both, as components × times."""
    values = np.asarray(values, dtype=float)
    shape = values.shape
    if shape == (rows,) == (columns,) and rows > 1:
        raise ModelError(
            f"{name} has {rows} values, which could be one per component or one per time. Give "
            f"it the shape ({rows}, 1) for components, or (1, {rows}) for times."
        )
    table = (rows, 1) if shape == (rows,) else (1, 1, *shape)[-max(len(shape), 2) :]
    if len(table) != 2 or table[0] not in (1, rows) or table[1] not in (1, columns):
        raise ModelError(
            f"{name} has shape {shape}. Give one value, one per component ({rows}), one per time "
            f"({columns}), or a table of both."
        )
    return np.broadcast_to(values.reshape(table), (rows, columns))


def checked_shares(shares: ArrayLike) -> np.ndarray:
    shares = probabilities(shares, "shares", (np.size(shares),))
    if not np.isclose(shares.sum(), 1):
        raise ModelError(f"shares must add up to 1, but add up to {shares.sum():g}.")
    return shares / shares.sum()


def pooled_survey(
    trappings: Sequence[Trapping], labels: Labels, schedule: Schedule, rng: np.random.Generator
) -> tuple[Histories, Truth]:
    """Shuffle the animals seen into one survey. The truth's `component` is the label of each."""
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
