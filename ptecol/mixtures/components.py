"""The labels of components, and values that users give for them."""

import numpy as np
from numpy.typing import ArrayLike

from ptecol.core.errors import ModelError

COMPONENT = "component"
RESIDENCY = ("resident", "part-time", "transient")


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
