"""The results of a run, as one Markdown page."""

from benchmarks.cases import CASES
from benchmarks.cases.base import Record
from benchmarks.job import CHAINS
from benchmarks.markdown import table
from benchmarks.measuring.diagnostics import MAX_RHAT, MIN_ESS

KEY = f"""\
Every fit has {CHAINS} chains, in parallel, and warm caches unless marked cold. Sampling includes
warm-up and the draws of latent quantities, and excludes imports and compilation. ESS is the
smallest bulk ESS over the reported quantities. Converged means R-hat ≤ {MAX_RHAT} and
ESS ≥ {MIN_ESS}; where chains have not converged, ESS and all that rests on it are rough. Memory
adds up the peaks of a contender's processes."""


def report(results: dict[str, Record]) -> str:
    targets, sections = [], []
    for name, result in results.items():
        case = CASES[name]
        sections.append(f"## {case.title}\n\n{case.report(result['record'])}")
        targets += [
            {"Case": name, "Target": v.target, "Measured": v.measured, "Met": _yes_or_no(v.met)}
            for v in case.verdicts(result["record"])
        ]
    # A resumed run may mix machines or caps, and must then say which case had which.
    conditions: dict[str, list[str]] = {}
    for name, result in results.items():
        text = f"{result['machine']} Sampling capped at {result['cap']:g} s."
        conditions.setdefault(text, []).append(name)
    machines = [
        text if len(conditions) == 1 else f"{', '.join(names)}: {text}"
        for text, names in conditions.items()
    ]
    return "\n\n".join(["# Benchmarks", *machines, KEY, "## Targets", table(targets), *sections])


def _yes_or_no(met: bool) -> str:
    return "yes" if met else "**no**"
