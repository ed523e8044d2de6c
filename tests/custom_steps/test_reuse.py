import numpy as np
import pytensor.tensor as pt
import pytest

from custom_steps.reuse import compiled_once


def found(formula, shape=(2,)):
    x, y = (pt.tensor(shape=shape) for _ in range(2))
    return compiled_once([x, y], [formula(x, y)], None, object)


def usual(x, y):
    return pt.exp(x - y) * np.array([1.0, 2.0])


def test_an_equal_graph_gets_the_same_function():
    assert found(usual) is found(usual)


@pytest.mark.parametrize(
    "other",
    [
        lambda x, y: usual(y, x),
        lambda x, y: pt.log(x - y) * np.array([1.0, 2.0]),
        lambda x, y: pt.exp(x - y) * np.array([1.0, 2.0 + 1e-15]),
    ],
)
def test_another_order_operation_or_constant_does_not(other):
    assert found(other) is not found(usual)


def test_nor_does_another_shape():
    assert found(usual, (None,)) is not found(usual)
