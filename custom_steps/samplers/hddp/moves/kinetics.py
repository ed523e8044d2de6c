"""A kinetic energy that follows each component's size and covariance.

Components come, go and grow, so no fixed mass suits them. Here a block's mass depends on earlier
blocks alone: the size, then the spreads, the slope and the coefficients. Each block's flow is then
exact and explicit, as in Zhang and Sutton's semi-separable Hamiltonian Monte Carlo.

A position holds the *plain* coordinates, whose masses are constant, and then each active component.
"""

import math

import numpy as np

from custom_steps.backend.kernels import Floats1, borrowing, inner

# A component's coordinates, and after them its coefficients. The two spreads are logarithms.
SIZE, SPREAD, REST_SPREAD, SLOPE, COEFFICIENTS = range(5)
# What one animal tells of each of those but the size, against what its arrival and stay would.
ARRIVAL, STAY, KINDS = 4, 5, 6
# The size behaves as a logarithm below about this many animals, and as a square root above.
BEND = 6.0
# Sizes are slow to mix, so they are light. The many coefficients that the prior decides are heavy.
SIZE_MASS, PRIOR_MASS = 0.7, 2.0


@borrowing
def size_at(x: float) -> tuple[float, float, float]:
    """The animals s, d log s / dx, and the derivative of the logarithm of that."""
    width = 2 * math.sqrt(BEND)
    soft = max(x / width, 0) + math.log1p(math.exp(-abs(x / width)))
    rising = 1 / (1 + math.exp(-x / width))
    return BEND * soft**2, 2 * rising / (soft * width), (1 - rising - rising / soft) / width


@borrowing
def coordinate_of(size: float) -> float:
    soft = math.sqrt(size / BEND)
    return 2 * math.sqrt(BEND) * (soft + math.log(-math.expm1(-soft)))


@borrowing
def _floor(degrees: float, information: Floats1) -> float:
    """The mass of a slope that the data say nothing of. That of a spread is twice as much."""
    return degrees + len(information)


@inner
def draw_momentum(
    q: Floats1,
    p: Floats1,
    told: Floats1,
    information: Floats1,
    degrees: float,
    rng: np.random.Generator,
) -> None:
    """For one component."""
    size, floor = size_at(q[SIZE])[0], _floor(degrees, information)
    spread, rest = math.exp(q[SPREAD]), math.exp(q[REST_SPREAD])
    for i in range(len(p)):
        p[i] = rng.standard_normal()
    p[SIZE] *= math.sqrt(SIZE_MASS)
    for i in (SPREAD, REST_SPREAD):
        p[i] *= math.sqrt(2 * (floor + told[i] * size))
    p[SLOPE] *= spread / rest * math.sqrt(floor + told[SLOPE] * size)
    for d in range(len(information)):
        i = COEFFICIENTS + 2 * d
        p[i + 1] *= math.sqrt(PRIOR_MASS + told[STAY] * size * information[d]) / rest
        p[i] *= math.sqrt(PRIOR_MASS + told[ARRIVAL] * size * information[d]) / spread
        p[i] -= q[SLOPE] * p[i + 1]


@borrowing
def flow(
    q: Floats1, p: Floats1, told: Floats1, information: Floats1, degrees: float, step: float
) -> float:
    """Move one component without any force. With a step of 0, return its kinetic energy."""
    floor, energy = _floor(degrees, information), 0.0
    for block in (0, 1, 2, 3, 2, 1, 0):
        if block == 0:
            q[SIZE] += step / 2 * p[SIZE] / SIZE_MASS
            energy += p[SIZE] ** 2 / SIZE_MASS / 4
            continue
        size, stretch, _ = size_at(q[SIZE])
        spread, rest, growth = math.exp(q[SPREAD]), math.exp(q[REST_SPREAD]), size * stretch
        if block == 1:
            for i in (SPREAD, REST_SPREAD):
                mass = 2 * (floor + told[i] * size)
                q[i] += step / 2 * p[i] / mass
                p[SIZE] += step / 2 * (p[i] ** 2 / mass - 1) * told[i] * growth / mass
                energy += (p[i] ** 2 / mass + math.log(mass)) / 4
        elif block == 2:
            weight = floor + told[SLOPE] * size
            mass = weight * (spread / rest) ** 2
            excess = step / 2 * (p[SLOPE] ** 2 / mass - 1)
            q[SLOPE] += step / 2 * p[SLOPE] / mass
            p[SPREAD] += excess
            p[REST_SPREAD] -= excess
            p[SIZE] += excess / 2 * told[SLOPE] * growth / weight
            energy += (p[SLOPE] ** 2 / mass + math.log(mass)) / 4
        else:
            for d in range(len(information)):
                i = COEFFICIENTS + 2 * d
                one, two = spread * (p[i] + q[SLOPE] * p[i + 1]), rest * p[i + 1]
                first, second = told[ARRIVAL] * information[d], told[STAY] * information[d]
                heavy, light = PRIOR_MASS + first * size, PRIOR_MASS + second * size
                q[i] += step * spread * one / heavy
                q[i + 1] += step * (spread * q[SLOPE] * one / heavy + rest * two / light)
                excess, other = one**2 / heavy - 1, two**2 / light - 1
                p[SPREAD] -= step * excess
                p[REST_SPREAD] -= step * other
                p[SLOPE] -= step * spread * p[i + 1] * one / heavy
                p[SIZE] += step * growth * (excess * first / heavy + other * second / light) / 2
                if step == 0:
                    energy += (excess + other + math.log(heavy * light / (spread * rest) ** 2)) / 2
    return energy


@borrowing
def learn_masses(
    q: Floats1, force: Floats1, told: Floats1, information: Floats1, degrees: float, gain: float
) -> None:
    """A mass should be the mean square of its force."""
    size, floor = size_at(q[SIZE])[0], _floor(degrees, information)
    spread, rest, i = math.exp(q[SPREAD]), math.exp(q[REST_SPREAD]), len(q) - 2
    most = size * information[-1]
    ratios = (
        force[SPREAD] ** 2 / (2 * (floor + told[SPREAD] * size)),
        force[REST_SPREAD] ** 2 / (2 * (floor + told[REST_SPREAD] * size)),
        (force[SLOPE] * rest / spread) ** 2 / (floor + told[SLOPE] * size),
        (spread * (force[i] + q[SLOPE] * force[i + 1])) ** 2 / (PRIOR_MASS + told[ARRIVAL] * most),
        (rest * force[i + 1]) ** 2 / (PRIOR_MASS + told[STAY] * most),
    )
    for kind in range(1, KINDS):
        change = gain * size / (size + 100) * (min(ratios[kind - 1], 10) - 1)
        told[kind] = min(max(told[kind] * math.exp(change), 0.01), 2)
