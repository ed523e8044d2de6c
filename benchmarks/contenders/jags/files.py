"""The formats that JAGS reads and writes."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.job import Arrays


def write_dump(path: Path, variables: dict[str, Any]) -> None:
    """Write R's dump format. NaN becomes NA."""
    path.write_text("".join(f'"{name}" <- {_r(value)}\n' for name, value in variables.items()))


def read_coda(index: Path, chain: Path) -> Arrays:
    """Read one chain's scalars as (draw,) and its vectors as (draw, element)."""
    values = np.loadtxt(chain, usecols=1)
    columns: dict[str, list[np.ndarray]] = {}
    for line in index.read_text().splitlines():
        label, first, last = line.split()
        columns.setdefault(label.partition("[")[0], []).append(values[int(first) - 1 : int(last)])
    return {
        name: series[0] if len(series) == 1 else np.column_stack(series)
        for name, series in columns.items()
    }


def _r(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    array = np.asarray(value, dtype=float)
    cells = ",".join(f"{cell:.15g}" for cell in array.ravel(order="F").tolist())
    vector = f"c({cells.replace('nan', 'NA')})"
    if array.ndim < 2:
        return vector
    return f"structure({vector}, .Dim=c({','.join(map(str, array.shape))}))"
