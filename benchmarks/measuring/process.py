"""The wall time and peak memory of a command."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
POLL_SECONDS = 0.1


class RunError(Exception):
    """A command failed."""


class OverCapError(RunError):
    """A command was stopped for taking too long."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # 0 where the system has no /proc


def run_module(
    module: str, *arguments: str | Path, timeout: float, env: dict[str, str] | None = None
) -> Usage:
    """Time ``python -m module``, from before the interpreter starts until it has ended."""
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            cwd=CHECKOUT,
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        # A wait with a timeout polls, and would round the time. A thread that blocks does not.
        ends: list[float] = []
        waiter = threading.Thread(target=lambda: (process.wait(), ends.append(time.perf_counter())))
        waiter.start()
        kilobytes = 0
        try:
            while waiter.is_alive():
                if time.perf_counter() - start > timeout:
                    raise OverCapError(f"stopped after {timeout:.0f} s")
                kilobytes = max(kilobytes, _peak_kilobytes(process.pid))
                waiter.join(POLL_SECONDS)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            waiter.join()
        if process.returncode:
            log.seek(0)
            raise RunError(f"{module} exited with {process.returncode}:\n{log.read()[-3000:]}")
    return Usage(ends[0] - start, kilobytes * 1024 / 1e6)


def _peak_kilobytes(pid: int) -> int:
    """Add up the peaks of a process and its descendants.

    `getrusage` would give only the largest of them, and would count the harness's own peak.
    """
    total = 0
    with suppress(OSError):  # The process may end at any moment.
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                total += int(line.split()[1])
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(_peak_kilobytes(int(child)) for child in children.read_text().split())
    return total
