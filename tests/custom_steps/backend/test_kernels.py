import importlib
import pickle
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba.core import event
from numba.core.dispatcher import Dispatcher

from custom_steps.backend.kernels import Floats1, Ints1, Kernel, borrowing, jit
from tests.custom_steps.backend.names import relies_on

DATA = np.array([3, 5])


class Record(NamedTuple):
    values: Floats1
    place: int


@Kernel
def powers(x: Floats1, exponents: Ints1) -> Floats1:
    return x**exponents


@Kernel
def clear(record: Record) -> None:
    record.values[record.place] = 0


@relies_on("numba.types.Array", "numba.types.Type")
def test_one_compilation_serves_every_layout():
    for x in (np.arange(2.0), np.arange(4.0)[::2], np.broadcast_to(2.0, 2)):
        np.testing.assert_allclose(powers(x, DATA), x**DATA)
    assert len(powers.compiled.signatures) == 1
    assert isinstance(powers.compiled, Dispatcher)


def test_kernels_pickle_by_name():
    assert pickle.loads(pickle.dumps(powers)) is powers


def test_a_changed_helper_in_another_file_is_not_served_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "outer.py").write_text(
        "from custom_steps.backend.kernels import Floats1, Kernel\n"
        "from inner import scale\n"
        "@Kernel\n"
        "def kernel(x: Floats1) -> Floats1: return scale(x)\n"
    )
    for factor in (2, 30):
        (tmp_path / "inner.py").write_text(
            f"from custom_steps.backend.kernels import jit\n"
            f"@jit\ndef scale(x): return {factor} * x\n"
        )
        importlib.invalidate_caches()
        assert importlib.import_module("outer").kernel(np.ones(1))[0] == factor
        del sys.modules["outer"], sys.modules["inner"]


@relies_on("numba.core.extending._Intrinsic")
def test_a_changed_intrinsic_gives_its_kernel_a_new_name(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "caller.py").write_text(
        "from custom_steps.backend.kernels import Kernel\n"
        "from lowered import act\n"
        "@Kernel\n"
        "def kernel() -> None: act()\n"
    )
    found = set()
    for body in ("pass", "return None"):
        (tmp_path / "lowered.py").write_text(
            f"from numba.extending import intrinsic\n@intrinsic\ndef act(context): {body}\n"
        )
        importlib.invalidate_caches()
        found.add(importlib.import_module("caller").kernel.versioned_name)
        del sys.modules["caller"], sys.modules["lowered"]
    assert len(found) == 2


@relies_on("pytensor.link.numba.cache.CACHED_SRC_FUNCTIONS")
def test_another_copy_of_a_kernel_is_loaded_from_pytensors_cache():
    powers(np.ones(2), DATA)
    with event.install_recorder("numba:compile") as compiled:
        copy = Kernel(powers.function).compiled
    assert compiled.buffer == []
    assert "pytensor" in str(copy._cache._impl.locator).lower()


@relies_on("numba.types.BaseTuple")
def test_a_kernel_writes_to_the_arrays_of_a_named_tuple():
    record = Record(np.ones(2), 1)
    clear(record)
    assert record.values.tolist() == [1, 0]


def test_a_borrowing_helper_counts_no_references_and_so_cannot_allocate():
    helper = borrowing(lambda: np.empty(1)[0])
    with pytest.raises(Exception, match="NRT"):
        jit(lambda: helper())()
