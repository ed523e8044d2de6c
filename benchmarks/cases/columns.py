"""The columns that describe a run, in any case's table."""

import math

from benchmarks.cases.base import Record
from benchmarks.markdown import figure


def speed(run: Record) -> float:
    return run["ess"] / run["sampling_seconds"]


def run_columns(run: Record) -> dict[str, str]:
    return {
        "Iterations per chain": f"{run.get('iterations', run['draws']):,}",
        "Sampling, s": figure(run["sampling_seconds"]),
        "Process, s": figure(run["seconds"]),
        "Smallest ESS": f"{figure(run['ess'])} ({run['slowest']})",
        "ESS/s, sampling": figure(speed(run)),
        "ESS/s, process": figure(run["ess"] / run["seconds"]),
        "Largest R-hat": f"{run['rhat']:.3f}",
        "Converged": ("yes" if run["converged"] else "**no**")
        + (f" ({run['divergences']} divergent)" if run.get("divergences") else ""),
        "Peak MB": figure(run["megabytes"]),
    }


def gap_column(result: Record, whose: str) -> dict[str, str]:
    if not (gaps := result.get("disagreement")):
        return {}
    worst = max(gaps, key=lambda name: abs(gaps[name]))
    rms = math.sqrt(sum(gap**2 for gap in gaps.values()) / len(gaps))
    text = f"largest {abs(gaps[worst]):.1f} ({worst}); RMS {rms:.1f} over {len(gaps)}"
    return {f"Means from {whose}, in MCSE": text}
