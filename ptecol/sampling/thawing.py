"""Read back a sampler's state, which may hold arrays and the samplers' own records alone."""

import io
import pickle
import sys
from typing import Any

from pymc.step_methods.state import DataClassState

_NUMPY = {
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = getattr(sys.modules.get(module), name, None)
        if (module, name) in _NUMPY or (module, name) == ("pymc.util", "RandomGeneratorState"):
            return super().find_class(module, name)
        if isinstance(found, type) and (
            found.__module__.startswith("custom_steps.") or issubclass(found, DataClassState)
        ):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} is not part of a sampler's state")


def thaw(content: bytes) -> list[Any]:
    """The values that were pickled one after another."""
    stream, values = io.BytesIO(content), []
    while stream.tell() < len(content):
        values.append(_Unpickler(stream).load())
    return values
