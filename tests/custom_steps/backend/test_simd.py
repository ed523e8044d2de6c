import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Kernel
from custom_steps.backend.simd import (
    BLOCK,
    LANES,
    add_to,
    block_of_sums,
    if_less,
    load,
    product,
    square_root,
    store,
    total,
    weigh_rows,
    zeros,
)
from tests.custom_steps.backend.names import relies_on

VALUES = np.random.default_rng(0).uniform(0.5, 2, 400)


@Kernel
def arithmetic(given: Floats2) -> tuple[Floats2, float, float]:
    table = given.copy()
    x, y = load(table, 0), load(table, 1)
    store(table, 0, (2 * x - y) / square_root(y) + zeros())
    add_to(table, 1, if_less(x, y, x * y, -1.0))
    return table, total(x), product(y)


@Kernel
def weighed(given: Floats1) -> Floats1:
    values, out = given.copy(), np.empty(LANES)
    weigh_rows(out, values, 3, 2 * LANES, values, 50, 11)
    return out


@Kernel
def correlated(given: Floats1, step: int) -> Floats1:
    tape = given.copy()
    block_of_sums(tape, 0, 100, step, 200, 5)
    return tape


@relies_on(
    "llvmlite.ir.DoubleType",
    "llvmlite.ir.VectorType",
    "numba.extending.models",
    "numba.extending.overload",
    "numba.extending.register_model",
    "numba.types.float64",
    "numba.types.intp",
)
def test_vectors_have_the_arithmetic_of_arrays():
    x, y = given = VALUES[: 2 * LANES].reshape(2, LANES)
    table, summed, multiplied = arithmetic(given)
    np.testing.assert_allclose(table, [(2 * x - y) / np.sqrt(y), y + np.where(x < y, x * y, -1)])
    np.testing.assert_allclose([summed, multiplied], [x.sum(), y.prod()])


@relies_on("numba.core.cgutils.alloca_once_value", "numba.core.cgutils.for_range_slice")
def test_weighted_sums_of_rows():
    rows = VALUES[50 : 50 + 11 * 2 * LANES].reshape(-1, 11)[:, :LANES]
    np.testing.assert_allclose(weighed(VALUES), VALUES[3 : 3 + 2 * LANES] @ rows)


@relies_on("numba.core.cgutils.for_range", "numba.types.int64")
def test_a_block_of_sums_in_either_direction():
    for step in (1, -1):
        rows = VALUES[100 + step * np.arange(5)[:, None] + np.arange(BLOCK)]
        expected = np.r_[VALUES[200:205] @ rows, VALUES[BLOCK:]]
        np.testing.assert_allclose(correlated(VALUES, step), expected)
