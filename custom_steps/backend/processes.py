"""Start the processes of chains so that they do not run the user's script again.

A spawned process imports its parent's main module, and so repeats a script that has no
``if __name__ == "__main__"``. A chain needs nothing from there: cloudpickle sends by value whatever
the script defined.
"""

import multiprocessing
import sys
import threading
from multiprocessing.context import BaseContext, DefaultContext, SpawnContext, SpawnProcess
from types import ModuleType
from typing import cast

_lock = threading.Lock()


class _Process(SpawnProcess):
    def start(self) -> None:
        with _lock:
            main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


def process_context(mp_ctx: str | BaseContext | None = None) -> DefaultContext:
    """Fork where that is asked for or usual, and else spawn. `mp_ctx` is as in `pymc.sample`."""
    if not isinstance(mp_ctx, BaseContext):
        mp_ctx = multiprocessing.get_context(mp_ctx)
    return cast(DefaultContext, mp_ctx if mp_ctx.get_start_method() == "fork" else _Context())
