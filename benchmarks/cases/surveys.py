"""The surveys that are fitted, as plain arrays under the keywords of ptecol's classes."""

from pathlib import Path
from typing import Any

import numpy as np

import ptecol
from benchmarks.job import Arrays

SEED = 1
NEWTS = 90
# Caruso and others expect 271 animals from a pool of 500, and add 500 empty rows to those seen.
RESIDENCY_ANIMALS, RESIDENCY_POOL, EMPTY_ROWS = 271, 500, 500
DOLPHINS_SEEN, DOLPHIN_YEARS, DOLPHIN_TRIPS = 195, (2018, 2019, 2020), 29

# The size of the simulations of Rotous, Diana and Matechou, with rates of our own choosing.
BATCH_DESIGN = {
    "occasions": 11,
    "entry": [0.25, 0.10, 0.12, 0.12, 0.10, 0.08, 0.07, 0.06, 0.04, 0.03, 0.03],
    "survival": [0.80, 0.75, 0.70, 0.65, 0.70, 0.75, 0.80, 0.70, 0.65, 0.70],
    "capture": [0.30, 0.35, 0.25, 0.30, 0.40, 0.35, 0.30, 0.25, 0.30, 0.35, 0.30],
    "removal": 0.1,
}


def dipper(data: Path) -> Arrays:
    return _histories(ptecol.read_histories(data / "dipper.inp", groups=["male", "female"]))


def gonodontis(data: Path) -> Arrays:
    return _histories(ptecol.read_histories(data / "gonodontis.csv"))


def loach(data: Path) -> Arrays:
    return _batch_marks(ptecol.read_batch_marks(data / "weather_loach.csv"))


def simulated_cjs(animals: int, occasions: int, **rates: Any) -> Arrays:
    rates = {"survival": 0.7, "capture": 0.5} | rates
    return _histories(ptecol.simulate.cjs(animals, occasions, **rates, random_seed=SEED)[0])


def simulated_trap_response() -> Arrays:
    """Survival varies among the years, and a capture raises the next chance from 0.38 to 0.62."""
    survival = 1 / (1 + np.exp(-np.random.default_rng(SEED).normal(0.8, 0.5, 24)))
    return simulated_cjs(10_000, 25, survival=survival, capture=0.38, trap_response=1.0)


def simulated_jolly_seber(animals: int, occasions: int, capture: float = 0.5) -> Arrays:
    survey, _ = ptecol.simulate.jolly_seber(
        intensity=animals,
        occasions=occasions,
        entry=np.full(occasions, 1 / occasions),
        survival=0.7,
        capture=capture,
        random_seed=SEED,
    )
    return _histories(survey)


def simulated_batch_marks(animals: int, **changes: float) -> Arrays:
    survey, _ = ptecol.simulate.batch_mark(
        intensity=animals, random_seed=SEED, **BATCH_DESIGN | changes
    )
    return _batch_marks(survey)


def simulated_counts(animals: int, occasions: int = 27) -> Arrays:
    survey, _ = ptecol.simulate.open_counts(animals, occasions, random_seed=SEED)
    return _counts(survey)


def simulated_series(series: int) -> Arrays:
    survey, _ = ptecol.simulate.hierarchical_counts(series=series, missed=0.05, random_seed=SEED)
    return {"counts": survey.matrix}


def simulated_years() -> Arrays:
    survey, _ = ptecol.simulate.long_series_counts(random_seed=SEED)
    return {"counts": survey.counts, "times": np.asarray(survey.schedule.times, "datetime64[D]")}


def newt_priors(animals: int) -> dict[str, list[float]]:
    """Priors as for a pond of newts, with that on size scaled to `animals`."""
    capture = ptecol.elicit.probability(0.05, 0.35)
    intensity = ptecol.elicit.size(35 * animals / NEWTS, 135 * animals / NEWTS)
    (alpha, beta), (shape, scale) = (
        [float(value.eval()) for value in prior.owner.op.dist_params(prior.owner)]
        for prior in (capture, intensity)
    )
    return {"capture": [alpha, beta], "intensity": [shape, 1 / scale]}


def simulated_removals(animals: int, occasions: int) -> Arrays:
    survey, _ = ptecol.simulate.removal(animals, occasions, random_seed=SEED)
    return _counts(survey)


def simulated_recoveries(animals: int, years: int, **rates: Any) -> Arrays:
    survey, _ = ptecol.simulate.ring_recovery(animals, years, random_seed=SEED, **rates)
    return {"released": survey.released, "recovered": survey.recovered}


def simulated_captures_and_counts() -> Arrays:
    (histories, counts), _ = ptecol.simulate.captures_and_counts(110, 8, random_seed=SEED)
    return _histories(histories) | _counts(counts)


def simulated_resightings_and_counts() -> Arrays:
    """The sightings by each method are under its name."""
    (histories, counts), _ = ptecol.simulate.resightings_and_counts(occasions=8, random_seed=SEED)
    return {**histories.methods, "freq": histories.freq} | _counts(counts)


def simulated_mixture() -> Arrays:
    survey, _ = ptecol.simulate.mixture_jolly_seber(random_seed=SEED)
    return _histories(survey)


def simulated_residency(animals: int = RESIDENCY_ANIMALS) -> Arrays:
    """The paper's design at 40 occasions. Times are in months."""
    pool = round(RESIDENCY_POOL * animals / RESIDENCY_ANIMALS)
    survey, _ = ptecol.simulate.residency_mixture(pool, 40, random_seed=SEED)
    return _histories(survey) | {"times": np.asarray(survey.schedule.times, float)}


def small_residency() -> Arrays:
    """So few animals and occasions that JAGS converges, and that the priors matter."""
    survey, _ = ptecol.simulate.residency_mixture(
        14,
        shares=(0.3, 0.35, 0.35),
        recruitment=np.array([[0.6, 0.2, 0.2, 0.2], [0.6, 0.2, 0.2, 0.2], [0.3] * 4]),
        survival=(0.95, 0.95, 0.2),
        capture=0.85,
        absence=0.5,
        times=[0, 1, 1.5, 3.5],
        random_seed=SEED,
    )
    return _histories(survey) | {"times": np.asarray(survey.schedule.times, float)}


def simulated_dolphins() -> Arrays:
    """The first survey to see 195 animals, at the paper's estimates. Times are in months.

    The paper gives no dates, so ours fall at random from June to November. Recruitment is ours too,
    and gives on average its 57 residents, 81 part-timers and 174 transients.
    """
    rng = np.random.default_rng(SEED)
    seasons = [
        np.arange(f"{year}-06", f"{year}-12", dtype="datetime64[D]") for year in DOLPHIN_YEARS
    ]
    dates = np.sort([rng.choice(days, DOLPHIN_TRIPS, replace=False) for days in seasons], axis=None)
    times = (dates - dates[0]).astype(float) / 30
    recruitment = np.repeat([[0.0007], [0.0015], [0.0075]], len(times), axis=1)
    recruitment[0, :DOLPHIN_TRIPS] = 0.05
    recruitment[:2, 0] = 0.6, 0.2
    while True:
        survey, _ = ptecol.simulate.residency_mixture(
            DOLPHINS_SEEN + EMPTY_ROWS,
            shares=(0.09, 0.39, 0.52),
            recruitment=recruitment,
            survival=(0.71 ** (1 / 12), 0.71 ** (1 / 12), 0.26),
            capture=0.19,
            absence=0.74,
            times=times,
            random_seed=rng,
        )
        if survey.n_animals == DOLPHINS_SEEN:
            return _histories(survey) | {"times": times}


def _counts(survey: "ptecol.Counts") -> Arrays:
    return {"counts": survey.matrix[0].astype(int)}


def _histories(survey: "ptecol.Histories") -> Arrays:
    """One row per animal, as in a field file, so that each contender does its own tallying."""
    if survey.lost.any() or np.isnan(survey.captures).any():
        raise NotImplementedError("The peers model neither losses nor unsampled occasions.")
    captures = np.repeat(survey.captures.astype(np.uint8), survey.freq, axis=0)
    return {"captures": captures, "freq": np.ones(len(captures), dtype=int)}


def _batch_marks(survey: "ptecol.BatchMarks") -> Arrays:
    return {"unmarked": survey.unmarked, "marked": survey.marked, "recaptures": survey.recaptures}
