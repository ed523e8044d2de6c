import multiprocessing

import pytest

from custom_steps.kernels import jit


def symbol_of_a_new_function(queue):
    function = jit(lambda: 1)
    function()
    queue.put(function.overloads[()].fndesc.mangled_name)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="forks")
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
