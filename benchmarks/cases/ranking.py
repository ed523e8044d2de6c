"""The time of `rank_mixtures`, as a whole process."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import pandas as pd

from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.job import SUMMARY, Arrays, Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.runs import execute

PATIENCE = 900


@dataclass(frozen=True)
class Ranking:
    title: str
    survey: Callable[[], Arrays]

    def run(self, bench: Bench) -> Record:
        job, survey = Job("rank_mixtures", {}, [], PATIENCE, draws=None), self.survey()
        token = replace(job, draws=5, settings={"tune": 5})  # Fills the caches.
        execute("ranking", token, survey, bench.scratch)
        usage = execute("ranking", job, survey, bench.scratch)
        ranked = pd.read_csv(bench.scratch / SUMMARY, index_col=0)
        return asdict(usage) | {"models": ranked[["sampling_seconds", "trusted"]].to_dict("index")}

    def report(self, record: Record) -> str:
        models = record["models"]
        rows = [
            {
                "Model, best first": name,
                "Sampling, s": figure(fit["sampling_seconds"]),
                "Trusted": "yes" if fit["trusted"] else "**no**",
            }
            for name, fit in models.items()
        ]
        whole = {
            "Model, best first": "All",
            "Sampling, s": figure(sum(fit["sampling_seconds"] for fit in models.values())),
            "Process, s": figure(record["seconds"]),
            "Peak MB": figure(record["megabytes"]),
        }
        return table([*rows, whole])

    def verdicts(self, record: Record) -> list[Verdict]:
        return [memory_verdict([record])]
