import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.numba.linker import NumbaLinker

from custom_steps.backend.graphs import COMPILED, CompiledGraph, compiled_once, with_data_as_inputs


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


def test_a_compiled_graph_takes_its_data_last_and_has_no_fast_maths():
    x, y = pt.dvectors("x", "y")
    outputs, data = with_data_as_inputs([x, y], [usual(x, y)])
    with pytensor.config.change_flags(numba__fastmath=True):
        function = pytensor.function([x, y, *data], outputs, mode=COMPILED)
    assert isinstance(function.maker.linker, NumbaLinker)
    assert not function.vm.jit_fn.targetoptions["fastmath"]
    assert [each.tolist() for each in data.values()] == [[1, 2]]
    (values,) = CompiledGraph(function, [np.array([3.0, 4.0])])(np.ones(2), np.ones(2))
    assert values.tolist() == [3, 4]
