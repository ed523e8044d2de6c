"""Keep apart the names of machine code that different processes put in one cache.

Numba numbers the functions that a process compiles from 1, and a function's symbol is its name,
number and argument types. PyTensor gives many functions one name. So two processes can cache
different code under one symbol, and a third that loads both may crash or call the wrong one.
See numba's bug 10486.

PyTensor 3 mends this itself. Under PyTensor 2 we have numba number its functions at random while
our code compiles, and give it back its own counter afterwards.
"""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor
from numba.core.bytecode import FunctionIdentity
from numba.core.dispatcher import Dispatcher

PYTENSOR_2 = pytensor.__version__.startswith("2.")

_COUNTER = FunctionIdentity._unique_ids
_RANDOM = iter(lambda: secrets.randbits(96), None)
# Requests overlap, as threads compile. The lock is reentrant, as the garbage collector ends some.
_requests: set[object] = set()
_lock = threading.RLock()


@contextmanager
def unique_symbols() -> Iterator[None]:
    """Give whatever numba compiles meanwhile a symbol that no other process has."""
    if not PYTENSOR_2:
        yield
        return
    request = object()
    try:
        with _lock:
            _requests.add(request)
            FunctionIdentity._unique_ids = _RANDOM
        yield
    finally:
        with _lock:
            _requests.discard(request)
            FunctionIdentity._unique_ids = _RANDOM if _requests else _COUNTER


def with_unique_symbols(dispatcher: Dispatcher) -> Dispatcher:
    """Have a numba function of ours, and all that it calls, compile under `unique_symbols`.

    That happens at its first call, in whichever thread or forked process makes it.
    """
    dispatcher.compile = unique_symbols()(dispatcher.compile)
    return dispatcher
