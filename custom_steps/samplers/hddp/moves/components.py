"""Draws from the matrix-normal inverse-Wishart of a component."""

import math

import numpy as np

from custom_steps.backend.kernels import Floats2, borrowing, inner
from custom_steps.samplers.hddp.moves.state import Plan, State, centre_of


@borrowing
def factorise(matrix: Floats2) -> None:
    """Put the Cholesky factor in the lower triangle. These matrices are too small for LAPACK."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]


@inner
def draw_deviations(
    scatter_root: Floats2, degrees: float, root: Floats2, rows: Floats2, rng: np.random.Generator
) -> None:
    """Draw an inverse-Wishart covariance into `root`, and normal `rows` with that covariance."""
    size = len(root)
    for i in range(size):
        for j in range(i, -1, -1):
            shape = (degrees - size + 1 + i) / 2
            value = math.sqrt(2 * rng.standard_gamma(shape)) if j == i else rng.standard_normal()
            for k in range(j + 1, i + 1):
                value -= root[i, k] * scatter_root[k, j]
            root[i, j] = value / scatter_root[j, j]
    for row in range(len(rows)):
        for i in range(size):
            value = rng.standard_normal()
            for j in range(i):
                value -= root[i, j] * rows[row, j]
            rows[row, i] = value / root[i, i]


@borrowing
def add_centre(plan: Plan, state: State, k: int) -> None:
    _, rows, responses = state.coefficients.shape
    for row in range(rows):
        for i in range(responses):
            state.coefficients[k, row, i] += centre_of(
                plan.centring, state.result, row, i, responses
            )


@inner
def redraw_empty(plan: Plan, state: State, rng: np.random.Generator) -> None:
    """From the prior, wherever `occupied` is 0."""
    scale_root = plan.scale.copy()
    factorise(scale_root)
    for k in range(len(state.occupied)):
        if state.occupied[k] == 0:
            draw_deviations(scale_root, plan.degrees, state.roots[k], state.coefficients[k], rng)
            add_centre(plan, state, k)
