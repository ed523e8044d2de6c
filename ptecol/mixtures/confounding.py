"""Find the values that the data could not separate even if each animal's component were known.

Hiding the components can only confound more, so no flag is false. What is lost by hiding them is
left to the findings on priors, unless it is all that tells them apart.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ptecol.core.draws import as_one_chain, flat_draws, n_draws
from ptecol.data.surveys import Histories
from ptecol.grid.confounding import MAX_DIRECTIONS, find_confounded
from ptecol.grid.draws import Rates
from ptecol.mixtures.building import sampled_occasions
from ptecol.mixtures.numbers import COUNTS
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import capture_axis, entry_axis, survival_axis

_AXES = {"survival": survival_axis, "capture": capture_axis, "entry": entry_axis}
_FLAGGED_ALIKE = {
    "superpopulation": ("component_superpopulation", "intensity", "shares"),
    "abundance": ("component_abundance",),
    "entry": ("entries", "component_entries"),
    "exit": ("exits", "component_exits"),
}
_BY_COMPONENT = ("shares", "entry", *(f"component_{name}" for name in COUNTS))


def confounded_values(
    parameters: Mapping[str, Parameter],
    posterior: xr.Dataset,
    prefix: str,
    histories: Histories,
    released: np.ndarray,
) -> dict[str, np.ndarray]:
    """Flags by name, without the prefix. `released` is whether any new animal was, by occasion."""
    draws = as_one_chain(posterior, MAX_DIRECTIONS + 2)
    flags = _though_components_were_known(parameters, draws, prefix, histories, released)
    if _differ_only_in_free_entry(parameters, draws, prefix):
        flags |= dict.fromkeys(_BY_COMPONENT, np.ones(1, bool))
    return flags


def _differ_only_in_free_entry(
    parameters: Mapping[str, Parameter], draws: xr.Dataset, prefix: str
) -> bool:
    """The data then see the sum of the components' entries, and nothing of how it divides."""
    tables = {name: rate.spread(rate.values(draws)) for name, rate in parameters.items()}
    differing = {name for name, table in tables.items() if (table != table[:, :1]).any()}
    return differing - {"shares"} == {"entry"} and f"{prefix}log_entry" in draws


def _though_components_were_known(
    parameters: Mapping[str, Parameter],
    draws: xr.Dataset,
    prefix: str,
    histories: Histories,
    released: np.ndarray,
) -> dict[str, np.ndarray]:
    schedule = histories.schedule
    values = {name: _free_values(name, parameters[name], draws, prefix) for name in _AXES}
    # Entry by component makes the search slow, so it is spared where it could find nothing.
    sampled = np.logical_or.reduceat(sampled_occasions(histories), schedule.starts)
    by_time = any(_varies_with_time(parameters[x], values[x]) for x in ("survival", "capture"))
    if not by_time and sampled.all() and len(sampled) > 2:
        return {}
    values["intensity"] = parameters["intensity"].values(draws) * parameters["shares"].values(draws)
    components = len(parameters["shares"].index)
    strata = {"intensity": Parameter(parameters["shares"].index, np.ones(1), "intensity")}
    for name, axis in ((name, make(schedule)) for name, make in _AXES.items()):
        index = np.full((components, 1, len(axis.power)), -1)
        index[..., axis.slots] = parameters[name].index
        strata[name] = Parameter(index, axis.power, name)
    free = xr.Dataset({k: (("chain", "draw", f"{k}_value"), x[None]) for k, x in values.items()})
    flags = find_confounded(Rates, strata, free, schedule, np.tile(released, (components, 1)))
    if not flags:
        return {}
    for name in ("survival", "capture"):
        if (mean := f"{prefix}{name}_mean") in draws:
            levels = flat_draws(draws, mean).shape[1]
            flags[f"{name}_mean"] = np.asarray(flags[name].reshape(levels, -1).all(axis=1))
    flags["period_abundance"] = flags["abundance"]
    flags["abundance"] = flags["abundance"][schedule.period]
    flags |= {copy: flags[name] for name, copies in _FLAGGED_ALIKE.items() for copy in copies}
    return {name: found for name, found in flags.items() if name not in ("exit", "stay")}


def _varies_with_time(rate: Parameter, values: np.ndarray) -> bool:
    rows = (values[:, row[row >= 0]] for row in rate.index[:, 0])
    return rate.fixed is None and any((row != row[:, :1]).any() for row in rows)


def _free_values(name: str, rate: Parameter, draws: xr.Dataset, prefix: str) -> np.ndarray:
    """Draws that vary in the directions in which the rate is free, shape (draws, values).

    Effects of time are not free: their prior pulls them together, so that each occasion borrows
    from the rest. They are held at zero.
    """
    values = rate.values(draws)
    if name == "entry" and f"{prefix}log_entry" in draws:
        # A spiky Dirichlet's own draws are too near zero for their slopes to show.
        return np.random.default_rng(0).uniform(0.5, 1.5, values.shape) / rate.index.shape[2]
    if f"{prefix}{name}_time_effect" not in draws:
        return values
    level = prefix + ("entry_hazard" if name == "entry" else f"{name}_mean")
    if level not in draws:  # It was set with pm.do or pm.observe, so nothing is free.
        return np.broadcast_to(values[0], values.shape)
    mean = flat_draws(draws, level)
    if name == "entry":
        weights = (1 - mean[..., None]) ** np.arange(rate.index.shape[2])
        return (weights / weights.sum(axis=2, keepdims=True)).reshape(n_draws(draws), -1)
    return mean.repeat(values.shape[1] // mean.shape[1], axis=1)
