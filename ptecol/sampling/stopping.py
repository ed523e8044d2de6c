"""What Ctrl-C does while a fit runs, and which draws it leaves."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np


def longest_block(lengths: Sequence[int] | np.ndarray) -> tuple[np.ndarray, int]:
    """The chains, and the one length for them, that keep the most draws. PyMC chooses so too."""
    made = np.asarray(lengths)
    if made.max() <= 0:
        raise KeyboardInterrupt
    length = max(np.unique(made), key=lambda each: each * (made >= each).sum())
    return np.flatnonzero(made >= length), int(length)


@contextmanager
def noticing() -> Iterator[threading.Event]:
    """Ctrl-C interrupts as ever, and also sets the event, for where a library swallows it."""
    pressed = threading.Event()

    def notice() -> None:
        pressed.set()
        raise KeyboardInterrupt

    with _on_interrupt(notice):
        yield pressed


@contextmanager
def finishing(work: str) -> Iterator[None]:
    """It takes a second Ctrl-C to abandon work without which the draws would be lost."""
    pressed = threading.Event()

    def put_off() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()
        print(f"ptecol is {work}. Press Ctrl-C again to lose the draws.", file=sys.stderr)

    with _on_interrupt(put_off):
        yield


@contextmanager
def _on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    """A program's own handler stays, and only the main thread can have one."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
