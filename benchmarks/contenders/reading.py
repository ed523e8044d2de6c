"""Read a survey, and hand back the CPU time and memory that it took. Needs Linux's /proc."""

import json
import re
import sys
import time
from pathlib import Path

from ptecol.data import readers


def peak_megabytes() -> float:
    """`getrusage` would count the harness's own peak."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def main(answer: str, reader: str, *paths: str) -> None:
    record, start = {"import_megabytes": peak_megabytes()}, time.process_time()
    getattr(readers, reader)(*paths)
    record |= {"cpu_seconds": time.process_time() - start, "megabytes": peak_megabytes()}
    Path(answer).write_text(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
