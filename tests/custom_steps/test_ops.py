import importlib
import pickle
import sys

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from custom_steps import ops
from custom_steps.kernels import Floats1, Ints1, Kernel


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


def test_one_compilation_serves_every_layout():
    for x in (np.arange(2.0), np.arange(4.0)[::2], np.broadcast_to(2.0, 2)):
        np.testing.assert_allclose(powers(x, DATA), x**DATA)
    assert len(powers.compiled.signatures) == 1


def test_kernels_pickle_by_name():
    assert pickle.loads(pickle.dumps(powers)) is powers


def test_a_changed_helper_in_another_file_is_not_served_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer.py").write_text(
        "from custom_steps.kernels import Floats1, Kernel\n"
        "from inner import scale\n"
        "@Kernel\n"
        "def kernel(x: Floats1) -> Floats1: return scale(x)\n"
    )
    for factor in (2, 30):
        (tmp_path / "inner.py").write_text(
            f"from custom_steps.kernels import jit\n@jit\ndef scale(x): return {factor} * x\n"
        )
        importlib.invalidate_caches()
        assert importlib.import_module("outer").kernel(np.ones(1))[0] == factor
        del sys.modules["outer"], sys.modules["inner"]
