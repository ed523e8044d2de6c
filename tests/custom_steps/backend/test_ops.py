import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply

from custom_steps.backend import ops
from custom_steps.backend.kernels import Floats1, Ints1, Kernel
from tests.custom_steps.backend.names import relies_on


@Kernel
def powers(x: Floats1, exponents: Ints1) -> Floats1:
    if len(x) != len(exponents):
        raise ValueError("lengths differ")
    return x**exponents


@Kernel
def powers_pullback(x: Floats1, exponents: Ints1, cotangent: Floats1) -> Floats1:
    return cotangent * exponents * x ** (exponents - 1)


@Kernel
def normal_density(mean: Floats1, data: Ints1) -> tuple[Floats1, Floats1]:
    return np.array([-0.5 * ((data - mean) ** 2).sum()]), data - mean


X, EXPONENTS, DATA = pt.vector("x", shape=(2,)), pt.lvector("exponents"), np.array([3, 5])
MEAN = ops.transform(powers, powers_pullback, [X], [EXPONENTS], (2,))
LOGP = 2 * ops.log_density(normal_density, [MEAN], [DATA])


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_value_gradient_and_errors_on_each_backend(mode):
    function = pytensor.function([X, EXPONENTS], [LOGP, pt.grad(LOGP, X)], mode=mode)
    value, gradient = function([2.0, -1.0], [2, 3])
    assert value == -37
    np.testing.assert_allclose(gradient, [-8, 36])
    with pytest.raises(ValueError, match="lengths differ"):
        function([2.0, -1.0], [2])


def test_a_second_derivative_is_refused_and_not_wrong():
    with pytest.raises((NotImplementedError, pytensor.gradient.NullTypeGradError)):
        pt.grad(pt.grad(LOGP, X).sum(), X)


class Rounded(ops.PythonOp):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, storage):
        storage[0][0] = np.array([float(f"{x:.1f}") for x in inputs[0]])


@relies_on("pytensor.link.numba.dispatch.basic.register_funcify_and_cache_key")
def test_numba_runs_a_kernel_natively_and_may_cache_its_graph():
    function = pytensor.function([X, EXPONENTS], MEAN, mode="NUMBA")
    assert function.vm.jit_fn.stats.cache_path is not None


@relies_on("pytensor.link.numba.dispatch.basic.generate_fallback_impl")
def test_numba_calls_a_python_op_without_a_warning():
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = pytensor.function([X], Rounded()(X), mode="NUMBA")([0.12, 0.38])
    assert found.tolist() == [0.1, 0.4]
    assert not [each for each in caught if "object mode" in str(each.message)]
