"""The labels of components, and values that users give for them."""

from typing import Any

import numpy as np

from ptecol.core.errors import ModelError

RESIDENCY = ("resident", "part-time", "transient")


def as_table(values: Any, shape: tuple[int, ...], name: str, rows: int, columns: int) -> Any:
    """An array or a tensor of that `shape`, as one that broadcasts to components × times."""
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
    return values.reshape(table)


def full_table(values: Any, name: str, rows: int, columns: int) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return np.broadcast_to(as_table(values, values.shape, name, rows, columns), (rows, columns))
