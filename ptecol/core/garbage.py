"""Spare Python's garbage collector needless work."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

SELDOM = (100_000, 20, 100)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Collect garbage less often meanwhile: imports and graphs make many small, lasting objects."""
    before = gc.get_threshold()
    # A first threshold of 0 is the user's way of turning it off.
    if not 0 < before[0] < SELDOM[0]:
        yield
        return
    gc.set_threshold(*SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*before)
