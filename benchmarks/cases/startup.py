"""What a small fit costs from start to finish, beside the smallest PyMC model."""

import os
import statistics
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import Usage, run_module

DIPPER = "Dipper fit"
COMMAND = "`ptecol fit cjs`, with its report"
BASELINES = {"One parameter, default sampler": "default", "One parameter, nutpie": "nutpie"}
IMPORTS = "Importing PyMC and nutpie"
REPEATS = 3
TIMEOUT = 600


@dataclass(frozen=True)
class Startup:
    title: str
    times_baseline: float

    def run(self, bench: Bench) -> Record:
        dipper = bench.data / "dipper.inp"

        def timed(label: str, number: int, env: dict[str, str] | None = None) -> Usage:
            if label in BASELINES:
                command = ["benchmarks.contenders.one_parameter", BASELINES[label]]
            elif label == IMPORTS:
                command = ["benchmarks.contenders.imports"]
            elif label == DIPPER:
                command = ["benchmarks.contenders.dipper", dipper]
            else:
                command = ["ptecol", "fit", "cjs", dipper, "--out", bench.scratch / f"out{number}"]
            usage = run_module(*command, timeout=TIMEOUT, env=env)
            print(f"  {label}: {usage.seconds:.1f} s", file=sys.stderr)
            return usage

        # The first round fills the caches. Taking turns spreads any drift in the machine's speed.
        labels = [IMPORTS, *BASELINES, DIPPER, COMMAND]
        rounds = [{label: timed(label, n) for label in labels} for n in range(1 + REPEATS)][1:]
        record = {
            label: {
                "seconds": statistics.median(usages[label].seconds for usages in rounds),
                "megabytes": max(usages[label].megabytes for usages in rounds),
            }
            for label in labels
        }
        for number, label in enumerate([_fastest_baseline(record), DIPPER]):
            record[label]["cold"] = asdict(timed(label, 0, _cold(bench.scratch / f"cold{number}")))
        return record

    def report(self, record: Record) -> str:
        return table(
            [
                {
                    "Program": label,
                    f"Warm, s (median of {REPEATS})": figure(result["seconds"]),
                    "Cold, s": figure(result["cold"]["seconds"]) if "cold" in result else "",
                    "Peak MB, warm": figure(result["megabytes"]),
                }
                for label, result in record.items()
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        ratio = record[DIPPER]["seconds"] / record[_fastest_baseline(record)]["seconds"]
        target = f"at most {self.times_baseline}× a one-parameter PyMC model"
        return [Verdict(target, f"{figure(ratio)}×", ratio <= self.times_baseline)]


def _fastest_baseline(record: Record) -> str:
    return min(BASELINES, key=lambda label: record[label]["seconds"])


def _cold(folder: Path) -> dict[str, str]:
    """The environment of a first run: nothing compiled yet."""
    flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={folder / 'pytensor'}"]
    return {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": ",".join(filter(None, flags)),
        "XDG_CACHE_HOME": str(folder / "cache"),
    }
