"""Observe a population with every animal's entry and exit summed out.

Jolly–Seber, batch marks and removals share the first captures, and differ in what follows them.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Floats2, Kernel
from custom_steps.core.numerics import draw_poisson
from ptecol.grid import likelihood
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.likelihood import FIRST, LOST, RECAPTURED, RELEASED_FOR_GOOD, recapture_density
from ptecol.grid.population import Population
from ptecol.parameters.scope import Scope


class FirstCaptures(NamedTuple):
    """The observed variable, and the rates after it, with survival by cohort of first capture."""

    observed: TensorVariable
    survival: TensorVariable
    capture: TensorVariable


def add_first_captures(population: Population, caught: np.ndarray) -> FirstCaptures:
    """Observe `caught`, the first captures by stratum and occasion, as Poisson counts."""
    entry, survival, capture = map(population.tensor, ("entry", "survival", "capture"))
    entry = entry[:, 0]
    if survival.type.shape[1] > 1:
        kernels = likelihood.marked_survival, likelihood.marked_survival_pullback
        survival = ops.transform(*kernels, [entry, survival, capture], [], survival.type.shape)
    kernels = likelihood.log_first_capture, likelihood.log_first_capture_pullback
    log_first = ops.transform(*kernels, [entry, survival, capture], [], caught.shape)
    intensity = population.add_sizes(pt.exp(log_first).sum(axis=1), caught.sum(axis=1))
    log_expected = pt.log(intensity).reshape((population.strata, 1)) + log_first
    observed = observe_first_captures(population.scope, log_expected, caught)
    return FirstCaptures(observed, survival, capture)


def observe_first_captures(
    scope: Scope, log_expected: TensorVariable, caught: np.ndarray
) -> TensorVariable:
    return pm.CustomDist(
        scope.new_name("first_captures"),
        log_expected,
        logp=_first_captures_logp,
        random=_draw_first_captures,
        signature="(s,t)->(s,t)",
        dtype="int64",
        class_name="FirstCaptures",
        observed=caught,
    )


def _first_captures_logp(value: TensorVariable, log_expected: TensorVariable) -> TensorVariable:
    return ops.log_density(likelihood.first_capture_density, [log_expected], [value])


def _draw_first_captures(
    log_expected: np.ndarray, rng: np.random.Generator, size: object
) -> np.ndarray:
    return draw_poisson(np.exp(log_expected), rng)


def add_recaptures(
    scope: Scope,
    distinct: DistinctHistories,
    first_captures: TensorVariable,
    survival: TensorVariable,
    capture: TensorVariable,
) -> TensorVariable:
    """Observe the histories' tallies, with Σ log P(history | first capture) as their density."""
    tallies = distinct.tallies(max(survival.type.shape[1], capture.type.shape[1]))
    by_occasion = tallies.sum(axis=(0, 1))
    caught = by_occasion[:, FIRST] + by_occasion[:, RECAPTURED]
    loss = by_occasion[:, LOST] / np.maximum(caught, 1)
    return pm.CustomDist(
        scope.new_name("recaptures"),
        first_captures,
        survival,
        capture,
        np.broadcast_to(loss[:, None], tallies.shape[1:]),
        logp=_recaptures_logp,
        random=_draw_recaptures,
        signature="(s,t),(s,a,u),(s,b,t),(c,t,k)->(s,c,t,k)",
        dtype="int64",
        class_name="Recaptures",
        observed=tallies,
    )


def _recaptures_logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
    _, survival, capture, _ = parameters
    return ops.log_density(recapture_density, [survival, capture], [value])


def _draw_recaptures(
    first_captures: np.ndarray,
    survival: np.ndarray,
    capture: np.ndarray,
    loss: np.ndarray,
    rng: np.random.Generator,
    size: object,
) -> np.ndarray:
    """New tallies for the same first captures, with losses at the rates that were observed."""
    cohorts, occasions, _ = loss.shape
    tallies = np.zeros((len(first_captures), *loss.shape), np.int64)
    of_cohort = np.eye(occasions, dtype=int) if cohorts > 1 else 1
    tallies[..., FIRST] = first_captures[:, None] * of_cohort
    # Animals at large, by the occasion of their latest release.
    at_large = np.zeros(tallies.shape[:3], np.int64)
    for t in range(occasions):
        if t > 0:
            at_large = rng.binomial(at_large, survival[:, :, t - 1, None])
            caught = rng.binomial(at_large, capture[:, :, t, None])
            at_large -= caught
            tallies[..., RELEASED_FOR_GOOD] -= caught
            tallies[:, :, t, RECAPTURED] = caught.sum(axis=2)
        in_hand = tallies[:, :, t, FIRST] + tallies[:, :, t, RECAPTURED]
        tallies[:, :, t, LOST] = rng.binomial(in_hand, loss[:, t, 0])
        at_large[:, :, t] = tallies[:, :, t, RELEASED_FOR_GOOD] = in_hand - tallies[:, :, t, LOST]
    return tallies


def add_intensity_of_counts(
    population: Population,
    entry: TensorVariable,
    survival: TensorVariable,
    capture: TensorVariable,
    counts: np.ndarray,
) -> TensorVariable:
    """Add the intensity, shape (series, 1), sampled as the expected sum of the counts."""
    rates = [entry, survival, capture]
    times = ops.transform(_times_counted, _times_counted_pullback, rates, [], (len(counts),))
    return population.add_sizes(times, np.nansum(counts, axis=1)).reshape((len(counts), 1))


@Kernel
def _times_counted(entry: Floats2, survival: Floats2, capture: Floats2) -> Floats1:
    """How often an animal is expected to be counted."""
    times = np.full(len(entry), 1e-300)
    for s in range(len(entry)):
        present = 0.0
        for t in range(entry.shape[1]):
            present = entry[s, t] + (present * survival[s, t - 1] if t else 0.0)
            times[s] += present * capture[s, t]
    return times


@Kernel
def _times_counted_pullback(
    entry: Floats2, survival: Floats2, capture: Floats2, cotangent: Floats1
) -> tuple[Floats2, Floats2, Floats2]:
    size = entry.shape[1]
    by_entry, by_survival = np.empty(entry.shape), np.empty(survival.shape)
    by_capture = np.empty(entry.shape)
    for s in range(len(entry)):
        later = present = 0.0
        for t in range(size - 1, -1, -1):
            later = capture[s, t] + (later * survival[s, t] if t + 1 < size else 0.0)
            by_entry[s, t] = later * cotangent[s]
        for t in range(size):
            if t:
                by_survival[s, t - 1] = present * by_entry[s, t]
            present = entry[s, t] + (present * survival[s, t - 1] if t else 0.0)
            by_capture[s, t] = present * cotangent[s]
    return by_entry, by_survival, by_capture
