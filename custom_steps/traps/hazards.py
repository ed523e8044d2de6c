"""The log-probability of a history at one centre, with its slopes in log p₀ and log σ."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Kernel, borrowing, inlined, inner
from custom_steps.backend.simd import LANES, Vector, if_less, load, square_root, total, zeros
from custom_steps.traps.bands import Bands, bands_near, places_near
from custom_steps.traps.layout import END, EXPOSURE, FIRST, RIVALS, TIMES, USAGE, Catches

# Traps further than this many σ hold under 2e-8 of an animal's hazard.
REACH = 6.0
SUREST = 1 - 1e-12


@inlined
def _per_chance(chance: float) -> float:
    """The hazard over the probability."""
    if chance < 0.02:
        return 1 + chance * (1 / 2 + chance * (1 / 3 + chance * (1 / 4 + chance / 5)))
    return -math.log(1 - chance) / chance


@inlined
def _bell(squared: Vector) -> Vector:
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
    catches: Catches,
    x: float,
    y: float,
    baseline: float,
    scale: float,
    totals: Floats2,
    slopes: bool,
) -> None:
    """Fill in each effort's hazard, and if asked its two slopes."""
    traps, lanes, reach, sharpness = catches.traps, catches.lanes, REACH * scale, 1 / scale**2
    baseline, efforts, columns = min(baseline, SUREST), len(totals), traps.table.shape[1]
    roots, missed = 0, 1 - baseline
    while missed < 0.5:
        roots, missed = roots + 1, math.sqrt(missed)
    for effort in range(efforts):
        totals[effort, 0] = totals[effort, 1] = totals[effort, 2] = 0.0
    whole = by_baseline = by_scale = zeros()
    low, high = bands_near(traps, y, reach)
    for band in range(low, high):
        first, end = places_near(traps, band, x, y, reach)
        for block in range(first // LANES, (end + LANES - 1) // LANES):
            row = block * columns
            dx, dy, used = load(lanes, row) - x, load(lanes, row + 1) - y, load(lanes, row + 2)
            squared = (dx * dx + dy * dy) * sharpness
            chance = baseline * _bell(squared)
            hazard, odds = _hazards(chance, roots), zeros()
            whole += used * hazard
            if slopes:
                odds = chance / (1 - chance)
                by_baseline += used * odds
                by_scale += used * odds * squared
            for effort in range(1, efforts):
                used = load(lanes, row + 2 + effort)
                totals[effort, 0] += total(used * hazard)
                if slopes:
                    totals[effort, 1] += total(used * odds)
                    totals[effort, 2] += total(used * odds * squared)
    totals[0, 0], totals[0, 1], totals[0, 2] = total(whole), total(by_baseline), total(by_scale)


@borrowing
def log_history(
    catches: Catches,
    animal: int,
    x: float,
    y: float,
    baseline: float,
    scale: float,
    totals: Floats2,
) -> tuple[float, float, float]:
    """Never being caught, times the odds of each capture. `totals` are from `sum_hazards`."""
    own, captures, baseline = catches.animals[animal], catches.captures, min(baseline, SUREST)
    exposure, sharpness, top = int(own[EXPOSURE]), 1 / (scale * scale), math.log(baseline)
    value, by_baseline, by_scale = -totals[exposure, 0], -totals[exposure, 1], -totals[exposure, 2]
    for k in range(int(own[FIRST]), int(own[END])):
        times, usage, rivals = captures[k, TIMES], captures[k, USAGE], int(captures[k, RIVALS])
        squared = ((captures[k, 0] - x) ** 2 + (captures[k, 1] - y) ** 2) * sharpness
        chance = baseline * math.exp(-0.5 * squared)
        ratio, inverse = _per_chance(chance), 1 / (1 - chance)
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
def score(
    catches: Catches, row: int, x: float, y: float, baseline: float, scale: float, totals: Floats2
) -> float:
    """Of the animal in a row of a pattern. Those seen come first, and the others were missed."""
    if row >= len(catches.animals):
        sum_hazards(catches, x, y, baseline, scale, totals[:1], False)
        return -totals[0, 0]
    sum_hazards(catches, x, y, baseline, scale, totals, False)
    return log_history(catches, row, x, y, baseline, scale, totals)[0]


@inner
def new_totals(catches: Catches) -> Floats2:
    return np.zeros((catches.traps.table.shape[1] - 2, 3))


@inner
def joined(
    traps: Floats2,
    starts: Ints1,
    frame: Floats1,
    lanes: Floats2,
    captures: Floats2,
    animals: Floats2,
) -> Catches:
    """The inverse of `arrays_of`. Copies are contiguous, whatever a graph made of the arrays."""
    return Catches(
        Bands(traps.copy(), starts.copy(), frame.copy()),
        lanes.copy(),
        captures.copy(),
        animals.copy(),
    )


@Kernel
def score_pattern(
    points: Floats2,
    baseline: Floats1,
    scale: Floats1,
    traps: Floats2,
    starts: Ints1,
    frame: Floats1,
    lanes: Floats2,
    captures: Floats2,
    animals: Floats2,
) -> Floats1:
    """The log-probability of each row's history, and 0 for the rows not in use."""
    catches = joined(traps, starts, frame, lanes, captures, animals)
    scores, totals = np.zeros(len(points)), new_totals(catches)
    for row in range(len(points)):
        kind = int(points[row, 2])
        if kind < 0:
            break
        if not (0 < baseline[kind] <= 1 and 1e-50 < scale[kind] < 1e50):
            scores[row] = -np.inf
            break
        x, y = points[row, 0], points[row, 1]
        scores[row] = score(catches, row, x, y, baseline[kind], scale[kind], totals)
    return scores
