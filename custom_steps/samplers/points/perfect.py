"""Exact draws, by Kendall and Møller's dominated coupling from the past.

A Poisson population, born at the rate β and dying at the rate 1, holds every point that the process
can have. One of its births is real if its mark is below its interactions with the real points then
alive. Going forward from a time at which nothing is known, each is found to be real, unreal or in
doubt. If none alive at time 0 is in doubt, no earlier start would change them.
"""

import numpy as np

from custom_steps.backend.kernels import Floats2, Ints1, Kernel, borrowing
from custom_steps.samplers.points.cells import Cells, link, new_cells, unlink
from custom_steps.samplers.points.neighbours import Forces, room
from custom_steps.samplers.points.window import Window

BIRTH, DEATH, MARK = 3, 4, 5
UNREAL, IN_DOUBT, REAL = range(3)
MOST_LIVES = 2_000_000


def draw_exactly(
    window: Window, rates: np.ndarray, forces: Forces, rng: np.random.Generator
) -> np.ndarray:
    mass = rates.sum() * window.area
    lives, start, span = np.zeros((0, 6)), 0.0, np.log1p(mass) + 2
    while mass * (1 + span - start) < MOST_LIVES:
        deaths = rng.uniform(start - span, start, rng.poisson(mass * span))
        if start == 0:  # Those alive at time 0 have the ages of those that die then.
            deaths = np.append(deaths, np.zeros(rng.poisson(mass)))
        lives = np.vstack([lives, _lives(window, rates, deaths, rng)])
        lives, start = lives[np.argsort(lives[:, BIRTH])], start - span
        span, is_alive = -start, lives[:, DEATH] == 0
        status = judge(lives, np.argsort(lives[:, DEATH]), start, window.area, forces)
        if not (status[is_alive] == IN_DOUBT).any():
            return lives[is_alive & (status == REAL), :3]
    raise RuntimeError(
        "These points are too many or too crowded to simulate exactly: coupling from the past did "
        f"not settle within {MOST_LIVES:,} births. Use MCMH, or births and deaths."
    )


def _lives(
    window: Window, rates: np.ndarray, deaths: np.ndarray, rng: np.random.Generator
) -> Floats2:
    count = len(deaths)
    species = np.searchsorted(rates.cumsum()[:-1], rates.sum() * rng.random(count))
    births, marks = deaths - rng.exponential(size=count), rng.random(count)
    return np.column_stack([window.scatter(count, rng), species, births, deaths, marks])


@Kernel
def judge(lives: Floats2, dying: Ints1, start: float, area: float, forces: Forces) -> Ints1:
    """`lives` are in order of birth, and `dying` lists them in order of death."""
    expected, status = len(lives) / (1 - start) / 2, np.full(len(lives), IN_DOUBT, np.int64)
    real = new_cells(len(forces.reach), len(lives), expected, area)
    doubtful = new_cells(len(forces.reach), len(lives), expected, area)
    _follow(lives, dying, start, forces, status, real, doubtful)
    return status


@borrowing
def _follow(
    lives: Floats2,
    dying: Ints1,
    start: float,
    forces: Forces,
    status: Ints1,
    real: Cells,
    doubtful: Cells,
) -> None:
    dead = 0
    for row in range(len(lives)):
        while lives[dying[dead], DEATH] < lives[row, BIRTH]:
            if status[dying[dead]] != UNREAL:
                unlink(real if status[dying[dead]] == REAL else doubtful, lives, dying[dead])
            dead += 1
        if lives[row, BIRTH] > start:
            x, y, kind = lives[row, 0], lives[row, 1], int(lives[row, 2])
            most = room(real, forces, x, y, kind)
            if most <= lives[row, MARK]:
                status[row] = UNREAL
            elif most * room(doubtful, forces, x, y, kind) > lives[row, MARK]:
                status[row] = REAL
        if status[row] != UNREAL:
            link(real if status[row] == REAL else doubtful, lives, row)
