"""Simulation of a pattern: by Metropolis–Hastings births, deaths and moves, or exactly."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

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
from custom_steps.core.numerics import copy_into
from custom_steps.likelihoods.traps.layout import COUNT, TrapData
from custom_steps.likelihoods.traps.likelihood import animal_logp, new_totals
from custom_steps.samplers.points.neighbours import (
    Cells,
    Repulsion,
    link,
    new_cells,
    new_repulsion,
    pair_product,
    pair_product_without,
    unlink,
    used_rows,
)
from custom_steps.samplers.points.window import Pixels, Window, is_inside, uniform_point

# How often the points are replaced, on average, between the copies of a thinned chain.
LIFETIMES = 1.0
# A point that no trap saw moves within about this share of the area that each of its species has.
RANGE = 0.2
BIRTH, DEATH, MARK = 3, 4, 5
REJECTED, UNDECIDED, ACCEPTED = range(3)
MOST_LIVES = 2_000_000


class PatternChain(NamedTuple):
    """A run of births, deaths and moves."""

    points: Floats2  # Changed in place. The animals seen come first, and only move.
    kept: Floats3  # (copies, rows, 3): the pattern every `steps`, up to its first unused row.
    masses: Floats1  # (species,): β times the area.
    shares: Floats1  # (species,): of the births that are proposed.
    steps: int
    moving: float  # The share of the steps that are moves.


class Detection(NamedTuple):
    """Traps, if there are any. `scores` are from `score_pattern`, and are kept up to date."""

    catches: TrapData
    baseline: Floats1
    scale: Floats1
    scores: Floats1


@Kernel
def birth_death(
    chain: PatternChain, pixels: Pixels, repulsion: Repulsion, traps: Detection, rng: Generator
) -> tuple[int, int]:
    """Returns the number of points, and how many were born or died.

    Each step picks its kind at random, so any number of steps is reversible.
    """
    return _simulate(chain, pixels, repulsion, traps, rng)


@Kernel
def thinned_patterns(
    start: Floats2,
    rows: int,
    copies: int,
    rates: Floats1,
    strength: Floats1,
    radius: Floats1,
    is_soft: bool,
    pixels: Pixels,
    traps: Detection,
    rng: Generator,
) -> Floats3:
    """Nearly independent patterns of so many rows, by births and deaths from `start`."""
    repulsion, used = new_repulsion(len(rates), strength, radius, is_soft), used_rows(start)
    points, masses, shares = np.zeros((rows, 3)), np.empty(len(rates)), np.full(len(rates), 2.0)
    for row in range(rows):
        points[row, 2] = -1
        if row < used:
            copy_into(points[row], start[row])
            shares[int(start[row, 2])] += 1
    lifetime = 2 * (used + 2 * len(rates))
    for kind in range(len(rates)):
        masses[kind], shares[kind] = rates[kind] * pixels.area, 2 * shares[kind] / lifetime
    # This run lets the points follow the parameters, and shows how many steps a lifetime takes.
    trial = PatternChain(points, np.empty((0, rows, 3)), masses, shares, lifetime, 0.0)
    turnover = _simulate(trial, pixels, repulsion, traps, rng)[1] / lifetime
    kept, steps = np.empty((copies, rows, 3)), int(LIFETIMES * lifetime / max(turnover, 0.1))
    _simulate(PatternChain(points, kept, masses, shares, steps, 0.0), pixels, repulsion, traps, rng)
    return kept


@inner
def _simulate(
    chain: PatternChain, pixels: Pixels, repulsion: Repulsion, traps: Detection, rng: Generator
) -> tuple[int, int]:
    points, count, changes = chain.points, used_rows(chain.points), 0
    # From an empty start, the lists must suit the points to come.
    expected = count if count else min(chain.masses.sum(), len(points))
    cells = new_cells(len(chain.masses), len(points), expected, pixels.area)
    totals = new_totals(traps.catches)
    for row in range(count):
        link(cells, points, row)
    for copy in range(max(len(chain.kept), 1)):
        count, changed = _run_steps(chain, pixels, repulsion, traps, cells, totals, count, rng)
        changes += changed
        if len(chain.kept):
            for row in range(min(count + 1, len(points))):
                for column in range(3):
                    chain.kept[copy, row, column] = points[row, column]
    return count, changes


@borrowing
def _run_steps(
    chain: PatternChain,
    pixels: Pixels,
    repulsion: Repulsion,
    traps: Detection,
    cells: Cells,
    totals: Floats2,
    count: int,
    rng: Generator,
) -> tuple[int, int]:
    points, seen, changes = chain.points, len(traps.catches.animals), 0
    has_traps = len(traps.scores) > 0
    for _ in range(chain.steps):
        choice = rng.random()
        if choice < chain.moving:
            if count:
                row = int(rng.random() * (seen if seen else count))
                _move(points, pixels, repulsion, traps, cells, totals, row, count, rng)
        elif choice < (1 + chain.moving) / 2:
            if count == len(points):
                continue
            kind, (x, y) = _pick(chain.shares, rng), uniform_point(pixels, rng)
            needed = rng.random() * (count - seen + 1) * chain.shares[kind] / chain.masses[kind]
            if needed >= 1:
                continue
            space = pair_product(cells, repulsion, x, y, kind)
            if space > needed and has_traps:
                traps.scores[count] = _score(traps, count, x, y, kind, totals)
                space *= math.exp(traps.scores[count])
            if space > needed:
                points[count, 0], points[count, 1], points[count, 2] = x, y, kind
                link(cells, points, count)
                count, changes = count + 1, changes + 1
            elif has_traps:
                traps.scores[count] = 0.0
        elif count > seen:
            row = seen + int(rng.random() * (count - seen))
            x, y, kind = points[row, 0], points[row, 1], int(points[row, 2])
            hold = rng.random() * chain.masses[kind] / chain.shares[kind]
            most = (count - seen) / (hold * math.exp(traps.scores[row]) if has_traps else hold)
            if most > 1 or pair_product_without(cells, repulsion, points, row, x, y) < most:
                count, changes = count - 1, changes + 1
                _replace(points, cells, row, count)
                if has_traps:
                    traps.scores[row] = traps.scores[count]
                    traps.scores[count] = 0.0
    return count, changes


@borrowing
def _move(
    points: Floats2,
    pixels: Pixels,
    repulsion: Repulsion,
    traps: Detection,
    cells: Cells,
    totals: Floats2,
    row: int,
    count: int,
    rng: Generator,
) -> None:
    old_x, old_y, kind = points[row, 0], points[row, 1], int(points[row, 2])
    animals, is_jump, gain = traps.catches.animals, rng.random() < 0.5, 0.0
    is_seen = row < len(animals)
    if is_seen:
        spread = traps.scale[kind] / math.sqrt(animals[row, COUNT])
    else:  # A move keeps the count, so the way back has the same spread.
        spread = math.sqrt(RANGE * pixels.area / max(count / len(repulsion.reach), 5.0))
    if not is_jump:
        stride = spread * 3 * 0.1 ** rng.random()
        x, y = old_x + stride * rng.standard_normal(), old_y + stride * rng.standard_normal()
    elif is_seen:
        across, up = rng.standard_normal(), rng.standard_normal()
        x, y = animals[row, 0] + 1.2 * spread * across, animals[row, 1] + 1.2 * spread * up
        before = (old_x - animals[row, 0]) ** 2 + (old_y - animals[row, 1]) ** 2
        gain = (across**2 + up**2 - before / (1.2 * spread) ** 2) / 2
    else:
        x, y = uniform_point(pixels, rng)
    if not is_inside(pixels, x, y):
        return
    new = _score(traps, row, x, y, kind, totals) if len(traps.scores) else 0.0
    gain += new - traps.scores[row] if len(traps.scores) else 0.0
    needed = (
        rng.random()
        * math.exp(-gain)
        * pair_product_without(cells, repulsion, points, row, old_x, old_y)
    )
    if needed < 1 and pair_product_without(cells, repulsion, points, row, x, y) >= needed:
        unlink(cells, points, row)
        points[row, 0], points[row, 1] = x, y
        link(cells, points, row)
        if len(traps.scores):
            traps.scores[row] = new


@inlined
def _score(traps: Detection, row: int, x: float, y: float, kind: int, totals: Floats2) -> float:
    return animal_logp(traps.catches, row, x, y, traps.baseline[kind], traps.scale[kind], totals)


@inlined
def _pick(shares: Floats1, rng: Generator) -> int:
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


def draw_exactly(
    window: Window, rates: np.ndarray, repulsion: Repulsion, rng: Generator
) -> np.ndarray:
    """Kendall and Møller's dominated coupling from the past.

    A Poisson population, born at the rate β and dying at the rate 1, holds every point that the
    process can have. A birth is accepted if its mark is below its interactions with the accepted
    points then alive. Going forward from a time at which nothing is known, each is accepted,
    rejected or undecided. If none alive at time 0 is undecided, no earlier start would change them.
    """
    mass = rates.sum() * window.area
    lives, start, span = np.zeros((0, 6)), 0.0, np.log1p(mass) + 2
    while mass * (1 + span - start) < MOST_LIVES:
        deaths = rng.uniform(start - span, start, rng.poisson(mass * span))
        if start == 0:  # Those alive at time 0 have the ages of those that die then.
            deaths = np.append(deaths, np.zeros(rng.poisson(mass)))
        count = len(deaths)
        species = np.searchsorted(rates.cumsum()[:-1], rates.sum() * rng.random(count))
        births, marks = deaths - rng.exponential(size=count), rng.random(count)
        added = np.column_stack([window.scatter(count, rng), species, births, deaths, marks])
        lives = np.vstack([lives, added])
        lives, start = lives[np.argsort(lives[:, BIRTH])], start - span
        span, is_alive = -start, lives[:, DEATH] == 0
        status = couple(lives, np.argsort(lives[:, DEATH]), start, window.area, repulsion)
        if not (status[is_alive] == UNDECIDED).any():
            return lives[is_alive & (status == ACCEPTED), :3]
    raise RuntimeError(
        "These points are too many or too crowded to simulate exactly: coupling from the past did "
        f"not settle within {MOST_LIVES:,} births. Use MCMH, or births and deaths."
    )


@Kernel
def couple(lives: Floats2, dying: Ints1, start: float, area: float, repulsion: Repulsion) -> Ints1:
    """`lives` are in order of birth, and `dying` lists them in order of death."""
    expected, status = len(lives) / (1 - start) / 2, np.full(len(lives), UNDECIDED, np.int64)
    accepted = new_cells(len(repulsion.reach), len(lives), expected, area)
    undecided = new_cells(len(repulsion.reach), len(lives), expected, area)
    _couple(lives, dying, start, repulsion, status, accepted, undecided)
    return status


@borrowing
def _couple(
    lives: Floats2,
    dying: Ints1,
    start: float,
    repulsion: Repulsion,
    status: Ints1,
    accepted: Cells,
    undecided: Cells,
) -> None:
    dead = 0
    for row in range(len(lives)):
        while lives[dying[dead], DEATH] < lives[row, BIRTH]:
            if status[dying[dead]] != REJECTED:
                unlink(
                    accepted if status[dying[dead]] == ACCEPTED else undecided, lives, dying[dead]
                )
            dead += 1
        if lives[row, BIRTH] > start:
            x, y, kind = lives[row, 0], lives[row, 1], int(lives[row, 2])
            most = pair_product(accepted, repulsion, x, y, kind)
            if most <= lives[row, MARK]:
                status[row] = REJECTED
            elif most * pair_product(undecided, repulsion, x, y, kind) > lives[row, MARK]:
                status[row] = ACCEPTED
        if status[row] != REJECTED:
            link(accepted if status[row] == ACCEPTED else undecided, lives, row)
