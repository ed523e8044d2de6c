"""Numba kernels that are compiled once, on first use, and cached on disk."""

import functools
import hashlib
import inspect
import types
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Generic, TypeGuard, TypeVar, get_args, get_type_hints

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from pytensor import config
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

from custom_steps.backend.symbols import with_unique_symbols

Floats1 = Annotated[np.ndarray, "float64", 1]
Floats2 = Annotated[np.ndarray, "float64", 2]
Floats3 = Annotated[np.ndarray, "float64", 3]
Floats4 = Annotated[np.ndarray, "float64", 4]
Ints1 = Annotated[np.ndarray, "int64", 1]
Ints2 = Annotated[np.ndarray, "int64", 2]
Ints3 = Annotated[np.ndarray, "int64", 3]
Ints4 = Annotated[np.ndarray, "int64", 4]
Result = TypeVar("Result")


def jit(function: Callable[..., object], **options: object) -> Dispatcher:
    """Compile a helper that kernels call. Division by zero is as in NumPy."""
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    return with_unique_symbols(dispatcher)


def inner(function: Callable[..., object], **options: object) -> Dispatcher:
    """`jit` for a helper that Python must never call, and that compiles sooner for it."""
    # Left unsaid, whether to count references would be taken from the first caller.
    return jit(function, no_cpython_wrapper=True, **{"_nrt": True} | options)


def borrowing(function: Callable[..., object]) -> Dispatcher:
    """`inner` for a helper that neither makes nor returns an array, and so counts no references.

    Counting them costs more than a small helper's work, once it takes a tuple of many arrays.
    """
    return inner(function, _nrt=False)


def inlined(function: Callable[..., object]) -> Dispatcher:
    """`borrowing` for a small helper that takes tuples of many arrays, which a call would copy."""
    return inner(function, _nrt=False, forceinline=True)


def summing(function: Callable[..., object]) -> Dispatcher:
    """`borrowing` for a helper whose sums may be added up in any order, and so in parallel."""
    return inner(function, _nrt=False, fastmath={"reassoc", "contract"})


class Kernel(Generic[Result]):
    """Decorator for a numba function that Python or a PyTensor graph calls.

    The annotations (`Floats2`, `Ints1`, `numpy.random.Generator`, …) fix one signature, which
    takes arrays of any layout and never writes to them. Left to itself, numba would compile
    again for every mix of layouts and write flags that a graph happens to produce.

    A kernel that only Python calls may also take numbers, and named tuples of annotated fields.
    The arrays in such a tuple must be contiguous, and may be written to.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self.function = function
        functools.update_wrapper(self, function)
        hints = get_type_hints(function, include_extras=True)
        del hints["return"]
        self.parameters = tuple(hints.values())

    @functools.cached_property
    def compiled(self) -> Dispatcher:
        """The numba function, loaded from the cache or compiled now."""
        signature = tuple(_numba_type(hint) for hint in self.parameters)
        # Numba's own cache is tied to the path of the kernel's file, and misses a change in a
        # helper's. PyTensor's goes by the key alone, so any copy of the same source finds the code.
        function = types.FunctionType(self.function.__code__, self.function.__globals__)
        function.__qualname__ = self.versioned_name
        CACHED_SRC_FUNCTIONS[function] = "kernel"
        options = {"error_model": "numpy", "nogil": True, "cache": config.numba__cache}
        dispatcher = with_unique_symbols(numba.njit(**options)(function))
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    @functools.cached_property
    def versioned_name(self) -> str:
        """A name that changes with the source of the kernel, or of any helper or constant in it."""
        functions = _reachable(self.function)
        named = [each for function in functions for each in _globals_of(function).items()]
        records = [x for x in (*self.parameters, *(value for _, value in named)) if _is_record(x)]
        paths = {__file__, *map(inspect.getfile, functions), *map(inspect.getfile, records)}
        # Numba freezes constants into the code, and they may come from any file.
        constants = sorted({f"{name}={x}" for name, x in named if isinstance(x, int | float)})
        # Cached code imports its module as it loads, so a kernel that has moved is a new one.
        modules = sorted({function.__module__ for function in functions})
        texts = sorted(Path(path).read_bytes() for path in paths)
        sources = b"".join(texts) + str((constants, modules)).encode()
        return f"{self.function.__name__}_{hashlib.sha256(sources).hexdigest()[:16]}"

    def __call__(self, *arguments: object) -> Result:
        return self.compiled(*arguments)

    def __reduce__(self) -> str:
        # By name, so that a spawned chain loads the cached code.
        return self.function.__qualname__


def array_type(hint: object) -> tuple[str, int]:
    """The dtype and the number of dimensions in an annotation such as `Floats2`."""
    _, dtype, ndim = get_args(hint)
    return dtype, ndim


def _is_record(hint: object) -> TypeGuard[type]:
    return isinstance(hint, type) and issubclass(hint, tuple)


def _numba_type(hint: type, *, in_record: bool = False) -> numba.types.Type:
    if hint is np.random.Generator:
        return numba.typeof(np.random.default_rng(0))
    if hint in (bool, int, float):
        return numba.typeof(hint())
    if _is_record(hint):
        fields = get_type_hints(hint, include_extras=True).values()
        kinds = [_numba_type(field, in_record=True) for field in fields]
        return numba.types.BaseTuple.from_types(kinds, hint)
    dtype, ndim = array_type(hint)
    layout = "C" if in_record else "A"
    return numba.types.Array(getattr(numba, dtype), ndim, layout, readonly=not in_record)


def _globals_of(function: Callable[..., object]) -> dict[str, object]:
    return {name: function.__globals__.get(name) for name in function.__code__.co_names}


def _reachable(function: Callable[..., object]) -> set[Callable[..., object]]:
    """A function, and the helpers and intrinsics that it calls by name, directly or not."""
    found, waiting = set(), [function]
    while waiting:
        current = waiting.pop()
        if current not in found:
            found.add(current)
            named = _globals_of(current).values()
            waiting += [value.py_func for value in named if isinstance(value, Dispatcher)]
            waiting += [value.__wrapped__ for value in named if isinstance(value, _Intrinsic)]
    return found
