"""The HDDP mixture against JAGS, and at the scale of a national ringing scheme."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import ptecol
from benchmarks.cases.base import Bench, Record, Verdict
from benchmarks.cases.columns import race_table, race_verdict, run_columns
from benchmarks.cases.fits import Fit
from benchmarks.cases.surveys import SEED
from benchmarks.contenders.ptecol.inputs import site_captures
from benchmarks.job import Arrays
from benchmarks.markdown import figure, table
from benchmarks.measuring.diagnostics import disagreement
from benchmarks.measuring.runs import measure
from ptecol.families.survey_model import attached_to
from ptecol.models.hddp_mixture import model as priors

OPTIONS, HOUR = {"timing": "~ x"}, 3600
QUANTITIES = ["mean_superpopulation", "intensity", "capture"]
# About 20 birds caught a season, as in the thesis's own data, at sites that differ in every way.
SCHEME = {"capture": 0.26, "capture_spread": 0.3, "site_concentration": 20, "scatter": 2}


def simulated(**design: Any) -> tuple[Arrays, dict[str, Any]]:
    survey, truth = ptecol.simulate.hddp_mixture(**design, random_seed=SEED)
    captures = survey.captures.astype(int)
    bird = np.unique(captures["individual"], return_inverse=True)[1]
    times = survey.season_times.reshape(len(survey.sites), len(survey.years), -1)
    # The survey lists each season's visits by time, which scatter of two days cannot reorder.
    caught = np.zeros((bird.max() + 1, times.shape[2]), np.uint8)
    caught[bird, captures["visit"] - 1] = 1
    birds = captures.groupby(bird).first()
    return {
        "captures": caught,
        "site": birds["site"].to_numpy() - 1,
        "year": birds["year"].to_numpy() - survey.years[0],
        "times": times,
        "x": survey.year_covariates["x"].to_numpy(),
    }, truth


def scheme(sites: int, years: int) -> Arrays:
    intensity = np.random.default_rng(SEED).gamma(18, 35 / 18, sites)
    return simulated(sites=sites, years=years, intensity=intensity, **SCHEME)[0]


@dataclass(frozen=True)
class HDDPRace:
    """The thesis's simulation, cut to each number of `years`."""

    title: str
    years: list[int]
    times_jags: float

    def run(self, bench: Bench) -> Record:
        return {f"{years} years": self._race(bench, years) for years in self.years}

    def _race(self, bench: Bench, years: int) -> Record:
        survey, truth = simulated(years=years)
        fit = Fit("hddp_mixture", lambda: survey, QUANTITIES, OPTIONS, None, HOUR)
        _, job, _, _ = arguments = fit.warmed(bench)
        ours = measure(*arguments)
        truth = {name: np.asarray(values).tolist() for name, values in truth.items()}
        settings = {"truth": truth, "prior": _prior(survey), "burn_in": 1000}
        its_job = replace(job, cap=2 * bench.cap, draws=100_000, settings=settings)
        theirs = measure("JAGS", its_job, survey, bench.scratch / "peer")
        gaps = disagreement(ours.estimates, theirs.estimates)
        return {"ptecol": ours.record(), "JAGS": theirs.record() | {"disagreement": gaps}}

    def report(self, record: Record) -> str:
        return race_table(record)

    def verdicts(self, record: Record) -> list[Verdict]:
        return [race_verdict(key, *runs.values(), self.times_jags) for key, runs in record.items()]


@dataclass(frozen=True)
class HDDPScheme:
    """Default fits of a part of a scheme and of all of it, judged over their whole summaries."""

    title: str
    sizes: list[tuple[int, int]]
    growth: float
    megabytes: float

    def run(self, bench: Bench) -> Record:
        record = {}
        for sites, years in self.sizes:
            survey = scheme(sites, years)
            fit = Fit("hddp_mixture", survey.copy, [], OPTIONS, None, HOUR)
            run = measure(*fit.warmed(bench)).record()
            record[f"{sites} sites × {years} years"] = run | {"birds": len(survey["captures"])}
        return record

    def report(self, record: Record) -> str:
        return table(
            [
                {"Survey": name, "Birds caught": f"{run['birds']:,}", **run_columns(run)}
                for name, run in record.items()
            ]
        )

    def verdicts(self, record: Record) -> list[Verdict]:
        part, whole = record.values()
        ratio, peak = whole["seconds"] / part["seconds"], whole["megabytes"]
        mixing = f"R-hat {whole['rhat']:.3f}, ESS {figure(whole['ess'])}"
        return [
            Verdict("the whole converges", mixing, whole["converged"]),
            Verdict(
                f"in at most {self.growth}× the part's time",
                f"{figure(ratio)}×",
                ratio <= self.growth,
            ),
            Verdict("in under an hour", f"{figure(whole['seconds'])} s", whole["seconds"] < HOUR),
            Verdict(
                f"in under {self.megabytes:,} MB", f"{figure(peak)} MB", 0 < peak < self.megabytes
            ),
        ]


def _prior(survey: Arrays) -> dict[str, Any]:
    """ptecol's default prior as plain numbers, in its own unit of time."""
    (model,) = attached_to(ptecol.hddp_mixture(site_captures(survey), **OPTIONS))
    span, correlation = model.span / model.time_step, priors.CORRELATION
    covariance = (priors.WIDTH * span) ** 2 * np.array([[1, correlation], [correlation, 1]])
    return {
        "origin": model.origin,
        "unit": model.time_step,
        "basis": model.basis.matrix.tolist(),
        "centring": model.basis.centring.tolist(),
        "scale": ((priors.DEGREES - 3) * covariance).tolist(),
        "degrees": priors.DEGREES,
        "components": int(model.choices["max_components"]),
        "b_sd": [priors.CENTRE_SD * span, priors.SLOPE_SD * span],
        "b_shift": [[centre * span for centre in priors.CENTRE], [0, 0]],
    }
