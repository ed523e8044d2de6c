"""What a checkpoint costs a continuous model, which then runs on PyMC's NUTS."""

import json
from dataclasses import dataclass

from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.markdown import figure, table
from benchmarks.measuring.process import run_module

PATIENCE = 900


@dataclass(frozen=True)
class Checkpoints:
    title: str

    def run(self, bench: Bench) -> Record:
        run_module("benchmarks.contenders.checkpoints", bench.scratch, timeout=PATIENCE)
        return {"fits": json.loads((bench.scratch / "fits.json").read_text())}

    def report(self, record: Record) -> str:
        rows = [
            {
                "Model": fit["model"],
                "Checkpoint": "yes" if fit["is_kept"] else "no",
                "`fit`, s": figure(fit["seconds"]),
                "Smallest ESS": figure(fit["ess"]),
                "Largest R-hat": f"{fit['r_hat']:.3f}",
            }
            for fit in record["fits"]
        ]
        return table(rows)

    def verdicts(self, record: Record) -> list[Verdict]:
        worst = max(fit["r_hat"] for fit in record["fits"] if fit["is_kept"])
        return [Verdict("R-hat at most 1.01 with a checkpoint", f"{worst:.3f}", worst <= 1.01)]
