"""The replicates that a study finishes in a second, with one worker and with two."""

import json
from dataclasses import dataclass

from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import run_module

PATIENCE, LEAST_GAIN = 600, 1.7
PLACES = ("local", "dask")


@dataclass(frozen=True)
class Throughput:
    title: str
    replicates: int

    def run(self, bench: Bench) -> Record:
        self._timed(bench, "local", 1, 1)  # Fills the caches.
        return {x: [self._timed(bench, x, n, self.replicates) for n in (1, 2)] for x in PLACES}

    def _timed(self, bench: Bench, place: str, workers: int, replicates: int) -> Record:
        folder = bench.scratch / f"{place}-{workers}-{replicates}"
        arguments = (folder, place, str(workers), str(replicates))
        usage = run_module("benchmarks.contenders.study", *arguments, timeout=PATIENCE)
        return json.loads((folder / "timing.json").read_text()) | {"process": usage.seconds}

    def report(self, record: Record) -> str:
        rows = [
            {
                "Executor": place,
                "Workers": str(workers),
                "`study`, s": figure(run["seconds"]),
                "Process, s": figure(run["process"]),
                "Replicates a second": figure(self.replicates / run["seconds"]),
                "Median replicate, s": figure(run["median"]),
            }
            for place in PLACES
            for workers, run in enumerate(record[place], 1)
        ]
        return table(rows)

    def verdicts(self, record: Record) -> list[Verdict]:
        gains = {x: record[x][0]["seconds"] / record[x][1]["seconds"] for x in PLACES}
        target = f"two workers give {LEAST_GAIN} times the throughput of one"
        return [Verdict(f"{x}: {target}", f"{y:.2f}", y >= LEAST_GAIN) for x, y in gains.items()]
