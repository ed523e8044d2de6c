"""Metropolis–Hastings on a pattern by births, deaths and moves, with or without traps.

Each step picks its kind at random, so any number of steps is reversible.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_steps.backend.kernels import (
    Floats1,
    Floats2,
    Floats3,
    Kernel,
    borrowing,
    inlined,
    inner,
)
from custom_steps.core.numerics import copy_into
from custom_steps.likelihoods.traps.layout import COUNT, TrapData
from custom_steps.likelihoods.traps.likelihood import animal_logp, new_totals
from custom_steps.samplers.points.cells import Cells, link, new_cells, unlink
from custom_steps.samplers.points.neighbours import (
    Forces,
    new_forces,
    room,
    room_without,
    used_rows,
)
from custom_steps.samplers.points.window import Pixels, anywhere, area_of, is_inside

# How often the points are replaced, on average, between the copies of a paced chain.
LIFETIMES = 1.0
# A point that no trap saw moves within about this share of the area that each of its species has.
RANGE = 0.2


class Chain(NamedTuple):
    """Attributes
    ----------
    points : ndarray
        Changed in place. The animals seen come first, and only move.
    kept : ndarray, shape (copies, rows, 3)
        Gets the pattern after every so many `steps`. Only the first unused row is marked.
    masses : ndarray, shape (species,)
        β times the area.
    shares : ndarray, shape (species,)
        Of the births that are proposed.
    moving : float
        The share of the steps that are moves.
    """

    points: Floats2
    kept: Floats3
    masses: Floats1
    shares: Floats1
    steps: int
    moving: float


class Watch(NamedTuple):
    """Traps, if there are any. `scores` are from `score_pattern`, and are kept up to date."""

    catches: TrapData
    baseline: Floats1
    scale: Floats1
    scores: Floats1


@Kernel
def birth_death(
    chain: Chain, pixels: Pixels, forces: Forces, watch: Watch, rng: np.random.Generator
) -> tuple[int, int]:
    """Returns the number of points, and how many were born or died."""
    return _simulate(chain, pixels, forces, watch, rng)


@Kernel
def paced_copies(
    start: Floats2,
    rows: int,
    copies: int,
    rates: Floats1,
    strength: Floats1,
    radius: Floats1,
    is_soft: bool,
    pixels: Pixels,
    watch: Watch,
    rng: np.random.Generator,
) -> Floats3:
    """Nearly independent patterns of so many rows, by births and deaths from `start`."""
    forces, used = new_forces(len(rates), strength, radius, is_soft), used_rows(start)
    area = area_of(pixels)
    points, masses, shares = np.zeros((rows, 3)), np.empty(len(rates)), np.full(len(rates), 2.0)
    for row in range(rows):
        points[row, 2] = -1
        if row < used:
            copy_into(points[row], start[row])
            shares[int(start[row, 2])] += 1
    lifetime = 2 * (used + 2 * len(rates))
    for kind in range(len(rates)):
        masses[kind], shares[kind] = rates[kind] * area, 2 * shares[kind] / lifetime
    # This run lets the points follow the parameters, and shows how many steps a lifetime takes.
    trial = Chain(points, np.empty((0, rows, 3)), masses, shares, lifetime, 0.0)
    turnover = _simulate(trial, pixels, forces, watch, rng)[1] / lifetime
    kept, steps = np.empty((copies, rows, 3)), int(LIFETIMES * lifetime / max(turnover, 0.1))
    _simulate(Chain(points, kept, masses, shares, steps, 0.0), pixels, forces, watch, rng)
    return kept


@inner
def _simulate(
    chain: Chain, pixels: Pixels, forces: Forces, watch: Watch, rng: np.random.Generator
) -> tuple[int, int]:
    points, count, changes = chain.points, used_rows(chain.points), 0
    area = area_of(pixels)
    # From an empty start, the lists must suit the points to come.
    expected = count if count else min(chain.masses.sum(), len(points))
    cells, totals = (
        new_cells(len(chain.masses), len(points), expected, area),
        new_totals(watch.catches),
    )
    for row in range(count):
        link(cells, points, row)
    for copy in range(max(len(chain.kept), 1)):
        count, changed = _run(chain, pixels, forces, watch, cells, totals, count, rng)
        changes += changed
        if len(chain.kept):
            for row in range(min(count + 1, len(points))):
                for column in range(3):
                    chain.kept[copy, row, column] = points[row, column]
    return count, changes


@borrowing
def _run(
    chain: Chain,
    pixels: Pixels,
    forces: Forces,
    watch: Watch,
    cells: Cells,
    totals: Floats2,
    count: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    points, seen, changes = chain.points, len(watch.catches.animals), 0
    is_watched = len(watch.scores) > 0
    for _ in range(chain.steps):
        choice = rng.random()
        if choice < chain.moving:
            if count:
                row = int(rng.random() * (seen if seen else count))
                _move(points, pixels, forces, watch, cells, totals, row, count, rng)
        elif choice < (1 + chain.moving) / 2:
            if count == len(points):
                continue
            kind, (x, y) = _pick(chain.shares, rng), anywhere(pixels, rng)
            needed = rng.random() * (count - seen + 1) * chain.shares[kind] / chain.masses[kind]
            if needed >= 1:
                continue
            space = room(cells, forces, x, y, kind)
            if space > needed and is_watched:
                watch.scores[count] = _score(watch, count, x, y, kind, totals)
                space *= math.exp(watch.scores[count])
            if space > needed:
                points[count, 0], points[count, 1], points[count, 2] = x, y, kind
                link(cells, points, count)
                count, changes = count + 1, changes + 1
            elif is_watched:
                watch.scores[count] = 0.0
        elif count > seen:
            row = seen + int(rng.random() * (count - seen))
            x, y, kind = points[row, 0], points[row, 1], int(points[row, 2])
            hold = rng.random() * chain.masses[kind] / chain.shares[kind]
            most = (count - seen) / (hold * math.exp(watch.scores[row]) if is_watched else hold)
            if most > 1 or room_without(cells, forces, points, row, x, y) < most:
                count, changes = count - 1, changes + 1
                _replace(points, cells, row, count)
                if is_watched:
                    watch.scores[row] = watch.scores[count]
                    watch.scores[count] = 0.0
    return count, changes


@borrowing
def _move(
    points: Floats2,
    pixels: Pixels,
    forces: Forces,
    watch: Watch,
    cells: Cells,
    totals: Floats2,
    row: int,
    count: int,
    rng: np.random.Generator,
) -> None:
    old_x, old_y, kind = points[row, 0], points[row, 1], int(points[row, 2])
    animals, is_jump, gain = watch.catches.animals, rng.random() < 0.5, 0.0
    is_seen = row < len(animals)
    if is_seen:
        spread = watch.scale[kind] / math.sqrt(animals[row, COUNT])
    else:  # A move keeps the count, so the way back has the same spread.
        spread = math.sqrt(RANGE * area_of(pixels) / max(count / len(forces.reach), 5.0))
    if not is_jump:
        stride = spread * 3 * 0.1 ** rng.random()
        x, y = old_x + stride * rng.standard_normal(), old_y + stride * rng.standard_normal()
    elif is_seen:
        across, up = rng.standard_normal(), rng.standard_normal()
        x, y = animals[row, 0] + 1.2 * spread * across, animals[row, 1] + 1.2 * spread * up
        before = (old_x - animals[row, 0]) ** 2 + (old_y - animals[row, 1]) ** 2
        gain = (across**2 + up**2 - before / (1.2 * spread) ** 2) / 2
    else:
        x, y = anywhere(pixels, rng)
    if not is_inside(pixels, x, y):
        return
    new = _score(watch, row, x, y, kind, totals) if len(watch.scores) else 0.0
    gain += new - watch.scores[row] if len(watch.scores) else 0.0
    needed = rng.random() * math.exp(-gain) * room_without(cells, forces, points, row, old_x, old_y)
    if needed < 1 and room_without(cells, forces, points, row, x, y) >= needed:
        unlink(cells, points, row)
        points[row, 0], points[row, 1] = x, y
        link(cells, points, row)
        if len(watch.scores):
            watch.scores[row] = new


@inlined
def _score(watch: Watch, row: int, x: float, y: float, kind: int, totals: Floats2) -> float:
    return animal_logp(watch.catches, row, x, y, watch.baseline[kind], watch.scale[kind], totals)


@inlined
def _pick(shares: Floats1, rng: np.random.Generator) -> int:
    left, kind = rng.random() - shares[0], 0
    while left >= 0 and kind < len(shares) - 1:
        kind += 1
        left -= shares[kind]
    return kind


@inlined
def _replace(points: Floats2, cells: Cells, row: int, last: int) -> None:
    """Delete a row by putting the last in its place."""
    unlink(cells, points, row)
    if row != last:
        unlink(cells, points, last)
        for column in range(3):
            points[row, column] = points[last, column]
        link(cells, points, row)
    points[last, 0], points[last, 1], points[last, 2] = 0.0, 0.0, -1.0
