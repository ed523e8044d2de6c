"""Keep apart the names of machine code that different processes put in one cache.

Numba numbers the functions that a process compiles from 1, and a function's symbol is its name,
number and argument types. PyTensor gives many functions one name. So two processes can cache
different code under one symbol, and a third that loads both may crash or call the wrong one.
PyTensor 3 mends this itself, and PyTensor 2 does not. See numba's bug 10486.
"""

import secrets

from numba.core.bytecode import FunctionIdentity


def number_functions_at_random() -> None:
    FunctionIdentity._unique_ids = iter(lambda: secrets.randbits(96), None)
