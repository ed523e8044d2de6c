"""The columns that describe a run, in any case's table."""

import math

from benchmarks.cases.base import Record, Verdict
from benchmarks.markdown import figure, table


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


def race_table(record: Record) -> str:
    """From the runs of each contender, for each survey."""
    return table(
        [
            {"Survey": survey, "Contender": name, **run_columns(run), **gap_column(run, "ptecol's")}
            for survey, runs in record.items()
            for name, run in runs.items()
        ]
    )


def race_verdict(about: str, ours: Record, jags: Record, times: float) -> Verdict:
    ratio, caveat = speed(ours) / speed(jags), " (JAGS did not converge)" * (not jags["converged"])
    target = f"at least {times}× JAGS in ESS/s of sampling ({about})"
    return Verdict(target, f"{figure(ratio)}×{caveat}", ours["converged"] and ratio >= times)
