"""Time ptecol and its peers, and print the results as Markdown."""

import argparse
import json
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from benchmarks.cases import CASES
from benchmarks.cases.base import Bench
from benchmarks.measuring import machine
from benchmarks.measuring.process import CHECKOUT
from benchmarks.report import report


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: {', '.join(CASES)}")
    parser.add_argument(
        "--data",
        type=Path,
        default=CHECKOUT.parent / "shared" / "data",
        metavar="DIR",
        help="folder of the public data, such as dipper.inp (default: ../shared/data)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=CHECKOUT / "benchmarks" / "results",
        metavar="DIR",
        help="folder that keeps each finished case (default: benchmarks/results)",
    )
    parser.add_argument(
        "--cap",
        type=float,
        default=100,
        metavar="SECONDS",
        help="longest sampling time of one run (default: %(default)s)",
    )
    parser.add_argument("--fresh", action="store_true", help="redo cases that have finished")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case is named {unknown[0]!r}. Choose from {', '.join(CASES)}.")
    if not arguments.cap >= 1:
        parser.error("--cap must be at least 1 second.")
    return arguments


def run_case(name: str, data: Path, cap: float, path: Path) -> None:
    start = time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="ptecol-benchmark-") as scratch:
        record = CASES[name].run(Bench(data.resolve(), Path(scratch), cap))
    seconds = time.perf_counter() - start
    result = {"machine": machine.describe(), "cap": cap, "seconds": seconds, "record": record}
    # A case counts as finished once its file exists, so it must never be half written.
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(result, indent=1))
    partial.replace(path)


def main() -> int:
    arguments = parse()
    # Unwind when terminated, so that the contender that is running is stopped too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments.out.mkdir(parents=True, exist_ok=True)
    results, failed = {}, []
    for name in arguments.cases or CASES:
        path = arguments.out / f"{name}.json"
        if arguments.fresh or not path.exists():
            print(name, file=sys.stderr)
            try:
                run_case(name, arguments.data, arguments.cap, path)
            except Exception:  # One broken case should not cost the others their run.
                traceback.print_exc()
                failed.append(name)
                continue
        results[name] = json.loads(path.read_text())
    if results:
        print(report(results))
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
