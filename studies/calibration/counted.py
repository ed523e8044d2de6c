"""The models of counts."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy import special, stats

import ptecol
from ptecol import simulate
from studies.calibration.case import DESIGN, RATES, SIZE, Case, population
from tests import count_oracles as oracles

TIMES, DEPTH = np.array([0, 1, 3, 3.5, 5, 6]), np.array([1.0, 4, 2])
PRIORS = {"capture": RATES["capture"], **SIZE}
# Two years of two periods, each of three days.
YEARS, PERIODS, DAYS, STOP = 2, 2, 3, 0.5


def of_the_counts(values: dict[str, np.ndarray], counts: ptecol.Counts) -> np.ndarray:
    """Their log-likelihood, given the animals present."""
    draws = len(values["capture"])
    present = values["abundance"].reshape(draws, *counts.matrix.shape)
    logs = stats.binom.logpmf(counts.matrix, present, values["capture"].reshape(draws, -1, 1))
    return np.nansum(logs, axis=(1, 2))


def open_counts(random_seed: Generator) -> Any:
    """The default tree, with the curves' parameters drawn from their default priors."""
    rng = random_seed
    curves, (grid,) = oracles.season_grids(TIMES, 1, rng)
    capture = np.where(TIMES == 3, np.nan, rng.beta(4, 5))
    data, truth = simulate.open_counts(
        rng.gamma(20, 5), grid=grid, capture=capture, times=TIMES, random_seed=rng
    )
    # An entry that underflows to zero ties with too many draws to be ranked.
    del truth["entry"]
    return data, truth | {name: value[0] for name, value in curves.items()}


def constant_survival(random_seed: Generator) -> Any:
    return simulate.open_counts(**population(random_seed), **DESIGN)


def captures_and_counts(random_seed: Generator) -> Any:
    settings = {"detection": random_seed.beta(5, 3), **population(random_seed), **DESIGN}
    return simulate.captures_and_counts(**settings)


def resightings_and_counts(random_seed: Generator) -> Any:
    rng = random_seed
    capture = {"camera": rng.beta(4, 5), "nest": rng.beta(4, 5)}
    settings = population(rng) | {"intensity": rng.gamma(20, 5, 2), "capture": capture}
    return simulate.resightings_and_counts(**settings, counted_by="nest", **DESIGN)


def hierarchical_counts(random_seed: Generator) -> Any:
    rng = random_seed
    truth, hazards = oracles.related_series(TIMES, DEPTH, 1, rng)
    truth |= {"intensity": rng.gamma(20, 5, (1, 3)), "capture": rng.beta(4, 5, (1, 3))}
    truth |= oracles.come_and_go(truth["intensity"], hazards, rng)
    counts = rng.binomial(truth["abundance"][0], truth["capture"].T)
    return ptecol.Counts(counts, times=TIMES), truth


def long_series_counts(random_seed: Generator) -> Any:
    """The default priors on the spreads, about a flat centre."""
    rng = random_seed
    truth: dict[str, Any] = {"intensity": rng.gamma(20, 2, YEARS), "capture": rng.beta(4, 5)}
    truth |= {"typical_stay": rng.gamma(8, 0.5), "exit_spread": rng.gamma(3, 0.1 / 3)}
    truth["exit_spread_between"] = rng.gamma(3, 0.1 / 3)
    truth["entry_spread"] = rng.lognormal(np.log([0.9, 0.15]), [0.6, 1.3])
    truth["entry_spread_between"] = rng.lognormal(np.log([0.4, 0.15]), [0.6, 1.3])
    top, within = {}, {}
    for role in ("entry", "exit"):
        spreads = np.array([truth[f"{role}_spread{x}"] * np.ones(2) for x in ("", "_between")])
        truth[f"{role}_split"] = rng.random(PERIODS) >= STOP
        top[role] = 2 * _logits(PERIODS, *spreads[:, 0], rng)
        within[role] = np.stack([_logits(DAYS, *spreads[:, 1], rng) for _ in range(PERIODS)], 1)
    # The quadratic spline goes from the first logit to the second, and is level at both ends.
    second = np.array([1, 9, 25, 47, 63, 71]) / 72
    smooth = (top["entry"] @ [1 - second, second]).reshape(YEARS, PERIODS, DAYS)
    entering = special.softmax(truth["entry_split"][:, None] * (smooth + within["entry"]), 2)
    entry = special.softmax(smooth, (1, 2)).sum(axis=2, keepdims=True) * entering
    leaving = DAYS * special.softmax(truth["exit_split"][:, None] * within["exit"], 2)
    hazard = np.exp(top["exit"])[..., None] / truth["typical_stay"] * leaving
    entry, hazard = entry.reshape(YEARS, -1), hazard.reshape(YEARS, -1)
    arriving, present, abundance = rng.poisson(truth["intensity"][:, None] * entry), 0, []
    for day in range(PERIODS * DAYS):
        present = arriving[:, day] + rng.binomial(present, np.exp(-hazard[:, day]))
        abundance.append(present)
    truth |= {"abundance": np.transpose(abundance), "superpopulation": arriving.sum(axis=1)}
    truth["survival"] = np.exp(-hazard[:, 1:])
    return ptecol.Counts(rng.binomial(truth["abundance"], truth["capture"])), truth


def _logits(parts: int, shared: float, between: float, rng: Generator) -> np.ndarray:
    """Years × parts."""
    apart = np.subtract.outer(np.arange(parts), np.arange(parts))
    common = rng.multivariate_normal(
        np.zeros(parts), np.where(apart, 0.99 * np.exp(-(apart**2.0)), 1)
    )
    return shared * common + between * rng.normal(size=(YEARS, parts))


_COUNTED = {"quantities": {"log_likelihood": of_the_counts}}
_YEARLY = {"capture": RATES["capture"], "intensity": pm.Gamma.dist(20, 0.5)}
_YEARLY["typical_stay"] = pm.Gamma.dist(8, 2)
_BY_GROUP = {"intensity": pm.Gamma.dist(20, 0.2, shape=2)}
_JOINT = RATES | SIZE | {"detection": pm.Beta.dist(5, 3)}
CASES = {
    "open_counts": Case(
        partial(ptecol.open_counts, priors=PRIORS), open_counts, "`LatentGridStep`", _COUNTED
    ),
    "captures_and_counts": Case(
        partial(ptecol.captures_and_counts, priors=_JOINT), captures_and_counts, "`LatentGridStep`"
    ),
    "resightings_and_counts": Case(
        partial(ptecol.resightings_and_counts, counted_by="nest", priors=RATES | _BY_GROUP),
        resightings_and_counts,
        "`LatentGridStep`",
    ),
    "hierarchical_counts": Case(
        partial(ptecol.hierarchical_counts, covariates={"depth": DEPTH}, priors=PRIORS),
        hierarchical_counts,
        "NUTS",
        _COUNTED,
    ),
    "long_series_counts": Case(
        partial(
            ptecol.long_series_counts,
            periods=(PERIODS, DAYS),
            stop=STOP,
            centre=None,
            priors=_YEARLY,
        ),
        long_series_counts,
        "`OptionalTreeStep`, and HMC",
        _COUNTED | {"draws": 200, "tune": 150},
    ),
    "constant_survival": Case(
        partial(ptecol.open_counts, survival="constant", priors=RATES | SIZE),
        constant_survival,
        "`LatentGridStep`",
        _COUNTED,
    ),
}
