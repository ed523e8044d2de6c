"""The same fits with their animals summed out and with them sampled."""

from dataclasses import dataclass

from benchmarks.cases.base import Bench, Record, Verdict, memory_verdict
from benchmarks.cases.columns import gap_column, run_columns, speed
from benchmarks.cases.fits import Fit
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.runs import measure

DEFAULT, OTHER = "integrated", "sampled"


@dataclass(frozen=True)
class Routes:
    title: str
    fits: list[Fit]

    def run(self, bench: Bench) -> Record:
        record = {}
        for fit in self.fits:
            default, other = (measure(*fit.warmed(bench, latents=x)) for x in (DEFAULT, OTHER))
            gaps = disagreement(default.estimates, other.estimates)
            record[fit.factory] = {
                DEFAULT: default.record(),
                OTHER: other.record() | {"disagreement": gaps},
            }
        return record

    def report(self, record: Record) -> str:
        return table(
            [
                {"Model": f"`{name}`", "Route": route}
                | run_columns(run)
                | gap_column(run, "the default's")
                for name, routes in record.items()
                for route, run in routes.items()
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        runs = [run for routes in record.values() for run in routes.values()]
        return [*(_verdict(name, routes) for name, routes in record.items()), memory_verdict(runs)]


def _verdict(name: str, routes: Record) -> Verdict:
    ratio = speed(routes[DEFAULT]) / speed(routes[OTHER])
    caveat = "" if routes[OTHER]["converged"] else f" (rough: {OTHER} did not converge)"
    return Verdict(
        f"`{name}`: the default, {DEFAULT}, beats {OTHER} in ESS/s of sampling",
        f"{figure(ratio)}×{caveat}",
        routes[DEFAULT]["converged"] and ratio >= 1,
    )
