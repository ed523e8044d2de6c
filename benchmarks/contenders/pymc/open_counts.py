"""Counts under the default tree, with its splits integrated out as `season` describes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import binomln

from benchmarks.contenders import season
from benchmarks.job import Arrays, Job
from custom_steps.backend.internals import betaln


def model(job: Job, survey: Arrays) -> pm.Model:
    known = season.constants(job, survey)
    occasions = len(known["counts"])
    with pm.Model() as counts:
        capture = pm.Beta("capture", *known["capture_prior"])
        location = pm.Normal("location", known["location_mean"], known["location_sd"])
        scale = pm.Gamma("scale", *known["scale_prior"], shape=2)
        entry, exit_ = (_masses(location[c], scale[c], occasions) for c in range(2))

        arrivals, present, stayed = ANIMALS[job.settings["form"]](occasions)
        total = pm.Deterministic("superpopulation", arrivals.sum())
        shape, rate = known["intensity_prior"]
        pm.Potential("size", pt.gammaln(shape + total) - total * np.log1p(rate))
        pm.Potential("entry", _splits(entry[:-1], arrivals[:-1], total - arrivals.cumsum()[:-1]))
        pm.Potential("exit", _splits(exit_[1:], present[:-1] - stayed, stayed))
        pm.Binomial("counts", present, capture, observed=known["counts"])
    return counts


def inits(job: Job, survey: Arrays, rng: np.random.Generator) -> Arrays:
    start = season.start(job, survey["counts"], rng)
    start["grid"] = start["grid"][np.triu_indices(len(survey["counts"]))]
    return {name: start[name] for name in season.VARIABLES[job.settings["form"]]}


# In both forms a Poisson(1) gives the 1/n! of a Poisson count, and the potentials give the rest.
def _compact(occasions: int) -> tuple[Any, Any, Any]:
    arrivals = pm.Poisson("arrivals", 1, shape=occasions)
    stayed = pm.DiscreteUniform("stayed", 0, 10**9, shape=occasions - 1)
    present = arrivals + pt.concatenate([[0], stayed])
    pm.Potential("ways", pt.where(stayed <= present[:-1], binomln(present[:-1], stayed), -np.inf))
    return arrivals, present, stayed


def _grid(occasions: int) -> tuple[Any, Any, Any]:
    first, last = np.triu_indices(occasions)
    grid = pm.Poisson("grid", 1, shape=len(first))
    arrivals, departures = (pt.zeros(occasions, "int64")[at].inc(grid) for at in (first, last))
    stayed = (arrivals - departures).cumsum()
    return arrivals, stayed + departures, stayed[:-1]


ANIMALS = {"compact": _compact, "grid": _grid}


def _masses(location: Any, scale: Any, occasions: int) -> Any:
    """A Laplace curve's mass in each interval, by differences in whichever tail is small."""
    z = (np.arange(1, occasions + 1) - location) / scale
    tail = pt.exp(-pt.abs(z)) / 2
    below, above = pt.where(z < 0, tail, 1 - tail), pt.where(z < 0, 1 - tail, tail)
    between = pt.where(z[1:] < 0, below[1:] - below[:-1], above[:-1] - above[1:])
    return pt.maximum(pt.concatenate([below[:1], between, above[-1:]]), season.LEAST_MASS)


def _splits(masses: Any, stopped: Any, passed: Any) -> Any:
    """The log-probability that these animals stop at each split, and those pass it."""
    rest = masses[::-1].cumsum()[::-1]
    a, b = (
        season.CONCENTRATION * pt.maximum(part / rest[:-1], season.LEAST_SHARE)
        for part in (masses[:-1], rest[1:])
    )
    return betaln(a + stopped, b + passed) - betaln(a, b)
