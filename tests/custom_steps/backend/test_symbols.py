import gc
import multiprocessing
import pickle
import threading

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numba.core.bytecode import FunctionIdentity

from custom_steps.backend import ops
from custom_steps.backend.graphs import COMPILED, CompiledGraph
from custom_steps.backend.kernels import Floats1, Kernel, jit
from custom_steps.backend.linking import c_function
from custom_steps.backend.symbols import PYTENSOR_2, unique_symbols
from tests.custom_steps.backend.names import relies_on

# No counter gets so far, and a random number of 96 bits is all but sure to lie beyond.
COUNTED = 2**40
X = pt.vector("x", shape=(1,))
pytensor_2 = pytest.mark.skipif(not PYTENSOR_2, reason="PyTensor 3 numbers everything at random")


@Kernel
def doubled(x: Floats1) -> Floats1:
    return 2 * x


@pytest.fixture
def uncached():
    gc.collect()
    with pytensor.config.change_flags(numba__cache=False):
        yield


def is_random(dispatcher):
    (compiled,) = dispatcher.overloads.values()
    assert str(compiled.fndesc.uid) in compiled.fndesc.unique_name
    return compiled.fndesc.uid > COUNTED


def is_numbering_at_random():
    return FunctionIdentity.from_function(lambda: 1).unique_id > COUNTED


def symbol_of_a_new_function(queue):
    function = jit(lambda: 1)
    function()
    queue.put(function.overloads[()].fndesc.mangled_name)


@relies_on("numba.core.bytecode.FunctionIdentity._unique_ids")
@pytest.mark.posix
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_sibling_processes_give_their_functions_different_symbols():
    context = multiprocessing.get_context("fork")
    queue, symbols = context.Queue(), set()
    for _ in range(2):
        child = context.Process(target=symbol_of_a_new_function, args=(queue,))
        child.start()
        symbols.add(queue.get(timeout=120))
        child.join()
    assert len(symbols) == 2


def test_a_kernel_and_what_it_calls_have_random_numbers(uncached):
    assert is_random(Kernel(doubled.function).compiled)
    helper = numba.njit(lambda: 1)
    jit(lambda: helper())()
    assert is_random(helper)


def test_so_has_a_graph_that_a_spawned_chain_links_and_a_thread_first_calls(uncached):
    function = pickle.loads(pickle.dumps(pytensor.function([X], [X[::-1]], mode=COMPILED)))
    thread = threading.Thread(target=CompiledGraph(function, []), args=(np.ones(1),))
    thread.start()
    thread.join()
    assert is_random(function.vm.jit_fn)


def test_so_has_what_a_c_function_calls(uncached):
    helper = numba.njit(lambda: 1)
    c_function("one", "def one(): return helper()", numba.int64(), helper=helper)
    assert is_random(helper)


def test_so_has_a_graph_with_a_kernel_that_pymc_or_nutpie_compiles(uncached):
    function = pytensor.function([X], ops.evaluate(doubled, [X], (1,)), mode="NUMBA")
    gc.collect()
    assert function([2.0]) == 4
    assert is_random(function.vm.jit_fn)


def numbering_around_requests():
    """In a process of its own, since a graph that another test keeps may hold a request."""
    found, graph = [is_numbering_at_random()], ops.evaluate(doubled, [X], (1,))
    first, second = unique_symbols(), unique_symbols()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    found.append(is_numbering_at_random())
    second.__exit__(None, None, None)
    for mode in (COMPILED, "NUMBA"):
        function = pytensor.function([X], graph, mode=mode)
        function([1.0])
        found.append(is_numbering_at_random())
    del function
    gc.collect()
    return [*found, is_numbering_at_random()]


@pytensor_2
def test_numba_gets_its_counter_back_after_the_last_request():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(numbering_around_requests) == [False, True, False, True, False]
