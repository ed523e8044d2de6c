"""Captures given their activity centres, or with those summed out, as kernels and PyMC variables.

Slopes are in log p₀ and log σ. The nodes of a region are a `StripIndex` whose third column is area.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.spatial import KDTree

from custom_steps.backend import ops
from custom_steps.backend.internals import check_parameters
from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Kernel,
    borrowing,
    inlined,
    inner,
)
from custom_steps.backend.simd import LANES, Vector, if_less, load, square_root, total, zeros
from custom_steps.core.numerics import draw_poisson
from custom_steps.core.tensors import joint_variable, tag_ancestors, with_static_shape
from custom_steps.likelihoods.traps.layout import (
    CEILING,
    COUNT,
    END,
    EXPOSURE,
    FIRST,
    RIVALS,
    SCATTER,
    SPECIES,
    TIMES,
    USAGE,
    StripIndex,
    TrapData,
    places_near,
    strips_near,
    to_arrays,
)

# Traps further than this many σ hold under 2e-8 of an animal's hazard.
REACH = 6.0
LARGEST_BASELINE = 1 - 1e-12


@inlined
def _hazard_over_chance(chance: float) -> float:
    """The hazard over the probability."""
    if chance < 0.02:
        return 1 + chance * (1 / 2 + chance * (1 / 3 + chance * (1 / 4 + chance / 5)))
    return -math.log(1 - chance) / chance


@inlined
def _half_normal(squared: Vector) -> Vector:
    """exp(−squared / 2) within `REACH`, and 0 beyond."""
    z = squared * (-1 / 128)
    power = 1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040)))
    power = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * power)))
    for _ in range(6):
        power = power * power
    return if_less(squared, REACH * REACH, power, 0.0)


@inlined
def _hazards(chance: Vector, roots: int) -> Vector:
    """−log(1 − chance), by a series that is good to 1e-9 up to ½. Each square root extends that."""
    for _ in range(roots):
        chance = chance / (1 + square_root(1 - chance))
    z = chance / (2 - chance)
    u = z * z
    series = 1 / 9 + u * (1 / 11 + u * (1 / 13 + u * (1 / 15)))
    return (2 << roots) * z * (1 + u * (1 / 3 + u * (1 / 5 + u * (1 / 7 + u * series))))


@inlined
def sum_hazards(
    catches: TrapData,
    x: float,
    y: float,
    baseline: float,
    scale: float,
    totals: Floats2,
    slopes: bool,
) -> None:
    """Fill in `totals`, shape (efforts, 3): the hazard at (x, y), and if asked its two slopes."""
    traps, blocks, reach, sharpness = catches.traps, catches.blocks, REACH * scale, 1 / scale**2
    baseline, efforts, columns = min(baseline, LARGEST_BASELINE), len(totals), traps.table.shape[1]
    roots, missed = 0, 1 - baseline
    while missed < 0.5:
        roots, missed = roots + 1, math.sqrt(missed)
    for effort in range(efforts):
        totals[effort, 0] = totals[effort, 1] = totals[effort, 2] = 0.0
    summed = by_baseline = by_scale = zeros()
    low, high = strips_near(traps, y, reach)
    for strip in range(low, high):
        first, end = places_near(traps, strip, x, y, reach)
        for block in range(first // LANES, (end + LANES - 1) // LANES):
            row = block * columns
            dx, dy, used = load(blocks, row) - x, load(blocks, row + 1) - y, load(blocks, row + 2)
            squared = (dx * dx + dy * dy) * sharpness
            chance = baseline * _half_normal(squared)
            hazard, odds = _hazards(chance, roots), zeros()
            summed += used * hazard
            if slopes:
                odds = chance / (1 - chance)
                by_baseline += used * odds
                by_scale += used * odds * squared
            for effort in range(1, efforts):
                used = load(blocks, row + 2 + effort)
                totals[effort, 0] += total(used * hazard)
                if slopes:
                    totals[effort, 1] += total(used * odds)
                    totals[effort, 2] += total(used * odds * squared)
    totals[0, 0], totals[0, 1], totals[0, 2] = total(summed), total(by_baseline), total(by_scale)


@borrowing
def log_history(
    catches: TrapData,
    animal: int,
    x: float,
    y: float,
    baseline: float,
    scale: float,
    totals: Floats2,
) -> tuple[float, float, float]:
    """The log-probability of a history at (x, y) and its two slopes, after `sum_hazards`.

    It is the chance of never being caught, times the odds of each capture.
    """
    own, captures, baseline = (
        catches.animals[animal],
        catches.captures,
        min(baseline, LARGEST_BASELINE),
    )
    exposure, sharpness, top = int(own[EXPOSURE]), 1 / (scale * scale), math.log(baseline)
    value, by_baseline, by_scale = -totals[exposure, 0], -totals[exposure, 1], -totals[exposure, 2]
    for k in range(int(own[FIRST]), int(own[END])):
        times, usage, rivals = captures[k, TIMES], captures[k, USAGE], int(captures[k, RIVALS])
        squared = ((captures[k, 0] - x) ** 2 + (captures[k, 1] - y) ** 2) * sharpness
        chance = baseline * math.exp(-0.5 * squared)
        ratio, inverse = _hazard_over_chance(chance), 1 / (1 - chance)
        risk, slope, first, second = usage * chance * ratio, inverse, 0.0, 0.0
        if rivals >= 0 or usage != 1:
            risk = totals[rivals, 0] if rivals >= 0 else risk
            caught = -math.expm1(-risk) / risk if risk > 1e-6 else 1 - risk / 2
            bend = (1 / caught - 1) / risk if risk > 1e-6 else 0.5
            value += times * math.log(usage * ratio * caught)
            slope = inverse / ratio
            if rivals >= 0:
                first, second = bend * totals[rivals, 1], bend * totals[rivals, 2]
            else:
                slope += bend * usage * chance * inverse
        value += times * (top - 0.5 * squared + risk)
        by_baseline += times * (slope + first)
        by_scale += times * (slope * squared + second)
    return value, by_baseline, by_scale


@borrowing
def animal_logp(
    catches: TrapData, row: int, x: float, y: float, baseline: float, scale: float, totals: Floats2
) -> float:
    """The log-probability of one row of a pattern. Those seen come first; others were missed."""
    if row >= len(catches.animals):
        sum_hazards(catches, x, y, baseline, scale, totals[:1], False)
        return -totals[0, 0]
    sum_hazards(catches, x, y, baseline, scale, totals, False)
    return log_history(catches, row, x, y, baseline, scale, totals)[0]


@inner
def new_totals(catches: TrapData) -> Floats2:
    return np.zeros((catches.traps.table.shape[1] - 2, 3))


@inner
def from_arrays(
    traps: Floats2,
    starts: Ints1,
    frame: Floats1,
    blocks: Floats2,
    captures: Floats2,
    animals: Floats2,
) -> TrapData:
    """The inverse of `to_arrays`. Copies are contiguous, whatever a graph made of the arrays."""
    strips = StripIndex(traps.copy(), starts.copy(), frame.copy())
    return TrapData(strips, blocks.copy(), captures.copy(), animals.copy())


@Kernel
def pattern_logp(
    points: Floats2,
    baseline: Floats1,
    scale: Floats1,
    traps: Floats2,
    starts: Ints1,
    frame: Floats1,
    blocks: Floats2,
    captures: Floats2,
    animals: Floats2,
) -> Floats1:
    """The log-probability of each row's history, and 0 for the rows not in use."""
    catches = from_arrays(traps, starts, frame, blocks, captures, animals)
    logps, totals = np.zeros(len(points)), new_totals(catches)
    for row in range(len(points)):
        kind = int(points[row, 2])
        if kind < 0:
            break
        if not (0 < baseline[kind] <= 1 and 1e-50 < scale[kind] < 1e50):
            logps[row] = -np.inf
            break
        x, y = points[row, 0], points[row, 1]
        logps[row] = animal_logp(catches, row, x, y, baseline[kind], scale[kind], totals)
    return logps


# A node is passed over if it must be less likely than the animal's home by this logarithm.
SLACK = 14.0


def nearest_nodes(catches: TrapData, nodes: StripIndex) -> np.ndarray:
    """The node nearest to the middle of each animal's captures."""
    return KDTree(nodes.table[:, :2]).query(catches.animals[:, :2])[1].astype(np.int64)


@inner
def node_hazards(catches: TrapData, nodes: StripIndex, baseline: float, scale: float) -> Floats3:
    table = np.empty((len(nodes.table), catches.traps.table.shape[1] - 2, 3))
    _fill_hazards(catches, nodes.table, baseline, scale, table)
    return table


@borrowing
def _fill_hazards(
    catches: TrapData, nodes: Floats2, baseline: float, scale: float, table: Floats3
) -> None:
    for k in range(len(nodes)):
        sum_hazards(catches, nodes[k, 0], nodes[k, 1], baseline, scale, table[k], True)


@borrowing
def likely_nodes(
    catches: TrapData,
    animal: int,
    home: int,
    nodes: StripIndex,
    baseline: float,
    scale: float,
    hazards: Floats3,
    found: Floats2,
) -> tuple[int, float]:
    """List each node that matters, its area times the likelihood, and the two slopes of its log.

    Returns their number, and the logarithm of the factor that was taken out. No capture is likelier
    than g times its usage, which bounds the likelihood by a bell about the captures' middle.
    """
    own, table, count = catches.animals[animal], nodes.table, 0
    x, y = table[home, 0], table[home, 1]
    best = log_history(catches, animal, x, y, baseline, scale, hazards[home])[0]
    peak = own[CEILING] + own[COUNT] * math.log(baseline) - own[SCATTER] / (2 * scale * scale)
    reach = scale * math.sqrt(2 * (max(peak - best, 0.0) + SLACK) / own[COUNT])
    reach = max(reach, 1.001 * math.hypot(x - own[0], y - own[1]) + 1e-9)
    low, high = strips_near(nodes, own[1], reach)
    for strip in range(low, high):
        first, end = places_near(nodes, strip, own[0], own[1], reach)
        for k in range(first, end):
            x, y = table[k, 0], table[k, 1]
            found[count, 1], found[count, 2], found[count, 3] = log_history(
                catches, animal, x, y, baseline, scale, hazards[k]
            )
            found[count, 0], best = k, max(best, found[count, 1])
            count += 1
    for k in range(count):
        found[k, 1] = table[int(found[k, 0]), 2] * math.exp(found[k, 1] - best)
    return count, best


@Kernel
def log_integrals(
    log_baseline: Floats1,
    log_scale: Floats1,
    traps: Floats2,
    starts: Ints1,
    frame: Floats1,
    blocks: Floats2,
    captures: Floats2,
    animals: Floats2,
    node_table: Floats2,
    node_starts: Ints1,
    node_frame: Floats1,
    homes: Ints1,
) -> Floats2:
    """Logarithms of integrals over the region, each with its slopes in log p₀ and log σ.

    First comes that of each animal's history, and then for each species that of being seen.
    """
    catches = from_arrays(traps, starts, frame, blocks, captures, animals)
    nodes = StripIndex(node_table.copy(), node_starts.copy(), node_frame.copy())
    result = np.zeros((len(animals) + len(log_scale), 3))
    found, hazards, before = np.empty((len(node_table), 4)), np.empty((0, 0, 0)), (0.0, 0.0)
    for kind in range(len(log_scale)):
        baseline, scale = math.exp(log_baseline[kind]), math.exp(log_scale[kind])
        if not (1e-100 < baseline <= 1 and 1e-50 < scale < 1e50):
            result[:] = np.nan
            return result
        if (baseline, scale) != before:
            hazards, before = node_hazards(catches, nodes, baseline, scale), (baseline, scale)
        for animal in range(len(animals)):
            if animals[animal, SPECIES] == kind:
                count, shift = likely_nodes(
                    catches, animal, homes[animal], nodes, baseline, scale, hazards, found
                )
                total = first = second = 0.0
                for k in range(count):
                    total += found[k, 1]
                    first += found[k, 1] * found[k, 2]
                    second += found[k, 1] * found[k, 3]
                _store_log(result[animal], total, first, second, shift)
        total, first, second = 1e-300, 0.0, 0.0
        for k in range(len(node_table)):
            area, seen = node_table[k, 2], -math.expm1(-hazards[k, 0, 0])
            total += area * seen
            first += area * (1 - seen) * hazards[k, 0, 1]
            second += area * (1 - seen) * hazards[k, 0, 2]
        _store_log(result[len(animals) + kind], total, first, second, 0.0)
    return result


@borrowing
def _store_log(row: Floats1, total: float, first: float, second: float, shift: float) -> None:
    row[0], row[1], row[2] = math.log(total) + shift, first / total, second / total


@Kernel
def centre_posterior(
    catches: TrapData,
    nodes: StripIndex,
    homes: Ints1,
    rates: Floats1,
    baseline: Floats1,
    scale: Floats1,
) -> tuple[Floats2, Floats2]:
    """The animals of each species expected at each node, and E[x, y, x², y²] of each one seen."""
    table, animals = nodes.table, catches.animals
    expected, moments = np.zeros((len(rates), len(table))), np.zeros((len(animals), 4))
    found = np.empty((len(table), 4))
    for kind in range(len(rates)):
        hazards = node_hazards(catches, nodes, baseline[kind], scale[kind])
        for k in range(len(table)):
            expected[kind, k] = rates[kind] * table[k, 2] * math.exp(-hazards[k, 0, 0])
        for animal in range(len(animals)):
            if animals[animal, SPECIES] == kind:
                home = homes[animal]
                count, _ = likely_nodes(
                    catches, animal, home, nodes, baseline[kind], scale[kind], hazards, found
                )
                total = 0.0
                for k in range(count):
                    total += found[k, 1]
                for k in range(count):
                    node, share = int(found[k, 0]), found[k, 1] / total
                    expected[kind, node] += share
                    for axis in range(2):
                        moments[animal, axis] += share * table[node, axis]
                        moments[animal, 2 + axis] += share * table[node, axis] ** 2
    return expected, moments


class Integrals(NamedTuple):
    """Logarithms of integrals over the region: of each history, and of each species' being seen."""

    histories: TensorVariable
    seen: TensorVariable


def integrals(
    catches: TrapData, nodes: StripIndex, baseline: TensorLike, scale: TensorLike
) -> Integrals:
    """The log integrals as tensors, for `baseline` and `scale` of shape (species,)."""
    logs = [pt.log(with_static_shape(each)) for each in (baseline, scale)]
    animals, kinds = len(catches.animals), logs[0].type.shape[0]
    data = [*to_arrays(catches), *nodes, nearest_nodes(catches, nodes)]
    species = np.append(catches.animals[:, SPECIES], np.arange(kinds)).tolist()
    values = ops.with_slopes(log_integrals, logs, data, species)
    return Integrals(values[:animals], values[animals:])


def observe_integrated(
    name: str, catches: TrapData, found: Integrals, rates: TensorVariable, history: np.ndarray
) -> TensorVariable:
    """Count each distinct `history`, and then, as 0, any other. `rates` are Poisson densities."""
    _, first, counts = np.unique(history, return_index=True, return_counts=True)
    species = catches.animals[first, SPECIES].astype(np.int64)
    logs = with_static_shape(found.histories[first] + pt.log(rates)[species])
    data = np.append(counts, 0)
    total = (rates * pt.exp(found.seen)).sum()
    options = {"observed": data, "class_name": "TrapCaptures"}
    return joint_variable(name, [logs, total], 0 * data, _counts_logp, _draw_counts, **options)


def observe_centres(
    name: str, catches: TrapData, centres: TensorVariable, baseline: TensorLike, scale: TensorLike
) -> TensorVariable:
    """The first rows of `centres` are the animals seen. The data are their numbers of captures."""
    inputs = [centres, with_static_shape(baseline), with_static_shape(scale)]
    data = catches.animals[:, COUNT].astype(np.int64)
    logp, options = partial(_centres_logp, catches), {"class_name": "TrapCaptures"}
    variable = joint_variable(name, inputs, data, logp, _refuse_to_draw, observed=data, **options)
    type(variable.owner.op).trap_catches = catches
    tag_ancestors(inputs, "points_model")
    return variable


def catches_of(variable: TensorVariable) -> TrapData | None:
    return getattr(variable.owner.op, "trap_catches", None)


def _counts_logp(
    value: TensorVariable, logs: TensorVariable, total: TensorVariable, _: TensorVariable
) -> TensorVariable:
    density = (value[:-1] * logs).sum() - total - pt.gammaln(value + np.float64(1)).sum()
    return check_parameters(density, pt.eq(value[-1], 0), msg="every history is listed")


def _draw_counts(
    logs: np.ndarray,
    total: np.ndarray,
    _: np.ndarray,
    rng: np.random.Generator,
    size: Sequence[int] | None,
) -> np.ndarray:
    listed = np.exp(logs)
    return draw_poisson(np.append(listed, total - listed.sum()), rng)


def _centres_logp(
    catches: TrapData, value: TensorVariable, *parameters: TensorVariable
) -> TensorVariable:
    *given, data = parameters
    shape = given[0].type.shape[:1]
    density = ops.evaluate(pattern_logp, [*given, *to_arrays(catches)], shape).sum()
    return check_parameters(density, pt.eq(value, data).all(), msg="the captures are those given")


def _refuse_to_draw(*_: object, **__: object) -> NoReturn:
    raise NotImplementedError(
        "The centres are arranged by who was caught, so these captures have no predictive draws. "
        "ptecol.check simulates whole surveys."
    )
