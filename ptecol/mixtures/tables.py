"""Draws of a mixture's parameters, by component and time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from ptecol.core.draws import CHUNK, n_draws
from ptecol.data.surveys import Schedule
from ptecol.parameters.parameter import Parameter


class Tables(NamedTuple):
    """As the kernels take them. Each is draws × components, and then × periods or occasions.

    `log_survival` is over each whole interval between periods. `capture` allows for absence, and
    is 0 on an occasion that was not sampled.
    """

    log_sizes: np.ndarray
    entry: np.ndarray
    log_survival: np.ndarray
    capture: np.ndarray


def tables_in_chunks(
    parameters: dict[str, Parameter], schedule: Schedule, posterior: xr.Dataset, size_of_result: int
) -> Iterator[Tables]:
    """In the order of `flat_draws`, so few at a time that a result of that size a draw is small."""
    values = {name: parameter.values(posterior) for name, parameter in parameters.items()}
    step = max(1, CHUNK // max(size_of_result, parameters["capture"].index.size))
    for start in range(0, n_draws(posterior), step):
        yield as_tables(
            parameters, schedule, {k: x[start : start + step] for k, x in values.items()}
        )


def as_tables(
    parameters: dict[str, Parameter], schedule: Schedule, values: dict[str, np.ndarray]
) -> Tables:
    """From each parameter's values, shape (draws, values)."""
    spread = {name: parameters[name].spread(x)[:, :, 0] for name, x in values.items()}
    with np.errstate(divide="ignore"):
        return Tables(
            np.log(np.maximum(spread["intensity"] * spread["shares"], 1e-300))[..., 0],
            spread["entry"],
            schedule.intervals * np.log(spread["survival"]),
            spread["capture"] * (1 - spread.get("absence", 0)),
        )
