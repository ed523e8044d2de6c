"""Spatial capture–recapture: the stoats against JAGS, and a sweep's cost against the area."""

import json
from dataclasses import dataclass, replace

import numpy as np

import ptecol
from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.cases.columns import race_table, race_verdict
from benchmarks.cases.fits import Fit
from benchmarks.cases.surveys import SEED
from benchmarks.job import Arrays, Job
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.process import run_module
from benchmarks.measuring.runs import measure
from ptecol.models.softcore_scr.geometry import ScaledSurvey, trap_spacing

# The stoats' buffer in metres, and rows enough for JAGS never to use them all.
BUFFER, POOL = 1000, 170


def as_arrays(survey: ptecol.SpatialCaptures) -> Arrays:
    layout = ScaledSurvey(survey, 1)
    found = {"captures": layout.captures, "species": layout.species, "places": survey.places}
    return found | {"occasions": np.array(survey.occasions)}


def big_cats(traps: tuple[int, int] = (23, 11)) -> Arrays:
    return as_arrays(ptecol.simulate.softcore_scr(traps, random_seed=SEED)[0])


@dataclass(frozen=True)
class StoatRace:
    title: str
    times_jags: float

    def run(self, bench: Bench) -> Record:
        files = (bench.data / f"stoat_{name}.txt" for name in ("captures", "traps"))
        stoats = ptecol.read_spatial_captures(*files)
        left, bottom = stoats.places.min(axis=0) - BUFFER
        right, top = stoats.places.max(axis=0) + BUFFER
        polygon = [[left, bottom], [right, bottom], [right, top], [left, top]]
        survey, options = as_arrays(stoats), {"interaction": None, "polygon": polygon}
        arguments = Fit("softcore_scr", survey.copy, ["density"], options, None).warmed(bench)
        ours = measure(*arguments)
        settings = {"pool": POOL, "spacing": trap_spacing(stoats), "burn_in": 200}
        job = replace(arguments[1], draws=100_000, settings=settings)
        theirs = measure("JAGS", job, survey, bench.scratch / "peer")
        estimates = {"density": ours.estimates["density[1]"]}
        gaps = disagreement(estimates, theirs.estimates)
        return {
            "stoats": {"ptecol": ours.record(), "JAGS": theirs.record() | {"disagreement": gaps}}
        }

    def report(self, record: Record) -> str:
        return race_table(record)

    def verdicts(self, record: Record) -> list[Verdict]:
        return [race_verdict("density", *record["stoats"].values(), self.times_jags)]


@dataclass(frozen=True)
class PointSweeps:
    """γ is fixed at the truth, so that both surveys are equally crowded. All else is sampled."""

    title: str
    grids: list[tuple[int, int]]
    growth: float

    def run(self, bench: Bench) -> Record:
        homes = {f"{x} × {y}": bench.scratch / f"{x}x{y}" for x, y in self.grids}
        for home, grid in zip(homes.values(), self.grids, strict=True):
            home.mkdir()
            job = Job("softcore_scr", {"buffer": 8, "gamma": [6, 1.5, 6]}, [], bench.cap)
            job.write(home, big_cats(grid))
        run_module("benchmarks.contenders.ptecol.point_sweeps", bench.scratch, timeout=600)
        return {key: json.loads((home / "sweeps.json").read_text()) for key, home in homes.items()}

    def report(self, record: Record) -> str:
        return table(
            [
                {"Traps": traps, "Animals": f"{animals:,}", "Sweep, ms": figure(1e3 * seconds)}
                for traps, (animals, seconds) in record.items()
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        (few, small), (many, large) = record.values()
        measured = f"{figure(large / small)}× for {figure(many / few)}× the animals"
        return [Verdict(f"at most {self.growth}× a sweep", measured, large <= self.growth * small)]
