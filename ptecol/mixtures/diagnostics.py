"""Reasons not to trust a mixture: label switching, a full pool, and confounded values."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ptecol.core.fits import as_one_chain, flat_draws, n_draws
from ptecol.grid.confounding import MAX_DIRECTIONS, find_confounded
from ptecol.grid.draws import Rates
from ptecol.mixtures.building import sampled_occasions
from ptecol.mixtures.checks import newly_marked
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import capture_axis, entry_axis, survival_axis

if TYPE_CHECKING:
    from ptecol.mixtures.results import MixtureModel

# Between two chains' probabilities that an animal is in a component.
MAX_GAP = 0.25
# A superpopulation that often takes up this share of its pool is held down by it.
FULL_POOL = 0.9
# Two components trade places if their order is reversed in this share of the draws, and putting
# each draw in order leaves this share of their scatter. Two that are merely alike keep over 0.8.
REVERSED, SCATTER_LEFT = 0.05, 0.5
_AXES = {"survival": survival_axis, "capture": capture_axis, "entry": entry_axis}
_FLAGGED_ALIKE = {
    "superpopulation": ("component_superpopulation", "intensity", "shares"),
    "abundance": ("component_abundance",),
    "entry": ("entries", "component_entries"),
    "exit": ("exits", "component_exits"),
}


def find_warnings(survey: MixtureModel, posterior: xr.Dataset) -> list[str]:
    """What a fit must warn of: a pool that is too small, or components with unstable labels."""
    found = [_full_pool(survey, posterior)]
    if len(survey.labels) > 1:
        found.append(_chains_disagree(survey, posterior))
        for name in ("survival", "capture"):
            levels = survey.rate_draws(name, posterior).mean(axis=2)
            found.append(label_switching(survey.prefix + name, levels, survey.labels))
    return list(filter(None, found))


def _full_pool(survey: MixtureModel, posterior: xr.Dataset) -> str | None:
    size, pool = posterior.get(survey.prefix + "superpopulation"), survey.pool
    if not pool or size is None or (size > FULL_POOL * pool).mean() <= 0.005:
        return None
    return (
        f"The {size.name} comes close to its pool of {pool:,}, which then holds it down. Fit again "
        "with a larger pool=."
    )


def _chains_disagree(survey: MixtureModel, posterior: xr.Dataset) -> str | None:
    chains = (posterior.isel(chain=[k]) for k in range(posterior.sizes["chain"]))
    gaps = np.ptp([survey.membership(as_one_chain(x, 250)) for x in chains], axis=0).max(axis=1)
    if not (animals := survey.distinct.freq[gaps > MAX_GAP].sum()):
        return None
    return (
        f"The chains disagree about the {survey.prefix}membership of {animals:,} of "
        f"the animals: their probabilities differ by up to {gaps.max():.2f}. Results by component "
        "cannot be trusted. Fit again with more draws, or with fewer components."
    )


def label_switching(name: str, levels: np.ndarray, labels: Sequence[int | str]) -> str | None:
    """A warning if components trade places in a rate's means over time, draws × components.

    Every chain may trade them as often as the others, and so R-hat need not show it.
    """
    for k, j in itertools.combinations(range(len(labels)), 2):
        pair = levels[:, [k, j]]
        share = min((pair[:, 0] < pair[:, 1]).mean(), (pair[:, 0] > pair[:, 1]).mean())
        if share >= REVERSED and _scatter(np.sort(pair)) < SCATTER_LEFT * _scatter(pair):
            return (
                f"Components {labels[k]} and {labels[j]} differ in {name}, but trade places in "
                f"{share:.0%} of the draws, so the results for each are a blend of both. Totals do "
                "not suffer. Use no more components than the data need, and give priors that tell "
                f"them apart, such as custom_steps.OrderedTruncatedBeta on {name}."
            )
    return None


def _scatter(draws: np.ndarray) -> float:
    return float(abs(draws - np.median(draws, axis=0)).mean())


def confounded_values(survey: MixtureModel, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Flag the values that the data could not separate even if each animal's component were known.

    Hiding the components can only confound more, so no flag is false. What is lost by hiding them
    is left to the findings on priors, unless it is all that tells them apart.
    """
    draws = as_one_chain(posterior, MAX_DIRECTIONS + 2)
    flags = _with_known_components(survey, draws)
    tables = {name: survey.rate_draws(name, draws) for name in survey.parameters}
    differing = {name for name, table in tables.items() if (table != table[:, :1]).any()}
    if differing - {"shares"} == {"entry"} and f"{survey.prefix}log_entry" in draws:
        # The data then see the sum of the components' entries, and nothing of how it divides.
        counts = (f"component_{x}" for x in ("superpopulation", "abundance", "entries", "exits"))
        flags |= dict.fromkeys(("shares", "entry", *counts), np.ones(1, bool))
    return {survey.prefix + name: values for name, values in flags.items()}


def _with_known_components(survey: MixtureModel, draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Search as in a model with a stratum for each component. The names lack the prefix."""
    parameters, prefix, schedule = survey.parameters, survey.prefix, survey.survey.schedule
    values = {name: _free_values(name, parameters[name], draws, prefix) for name in _AXES}
    # Entry by component makes the search slow, so it is spared where it could find nothing.
    sampled = np.logical_or.reduceat(sampled_occasions(survey.survey), schedule.starts)
    by_time = any(_varies_with_time(parameters[x], values[x]) for x in ("survival", "capture"))
    if not by_time and sampled.all() and len(sampled) > 2:
        return {}
    values["intensity"] = parameters["intensity"].values(draws) * parameters["shares"].values(draws)
    components, released = len(survey.labels), newly_marked(survey.distinct) > 0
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
