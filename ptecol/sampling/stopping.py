"""What Ctrl-C does while a fit runs, and which draws it leaves."""

import itertools
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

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
        _ask_to_wait(work)

    with _on_interrupt(put_off):
        yield


@contextmanager
def stop_on_interrupt() -> Iterator[Callable[[object], bool]]:
    """A callback that stops the chains once Ctrl-C is pressed. A third press abandons the draws."""
    presses, previous = itertools.count(1), signal.getsignal(signal.SIGINT)
    pressed = threading.Event()

    def handle(number: int, frame: FrameType | None) -> None:
        assert callable(previous)
        try:
            previous(number, frame)  # A program's own handler decides whether it is an interrupt.
        except KeyboardInterrupt:
            pressed.set()
            if (count := next(presses)) > 2:
                raise
            if count == 2:
                _ask_to_wait("ending the sweeps that have begun")

    with _handling(handle, callable(previous)):
        yield lambda _: pressed.is_set()


def _ask_to_wait(work: str) -> None:
    print(f"ptecol is {work}. Press Ctrl-C again to lose the draws.", file=sys.stderr)


def _on_interrupt(action: Callable[[], None]) -> AbstractContextManager[None]:
    """Act on Ctrl-C, unless the program has a handler of its own."""
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return _handling(lambda *_: action(), is_default)


@contextmanager
def _handling(handler: Callable[[int, FrameType | None], None], is_wanted: bool) -> Iterator[None]:
    """Only the main thread can set a handler."""
    if not is_wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
