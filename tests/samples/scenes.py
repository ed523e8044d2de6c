"""What each page of the docs takes for granted: its variables, and its files, all simulated."""

import numpy as np
import pandas as pd

import ptecol
from ptecol import simulate

SPRING = pd.date_range("2016-03-01", periods=6, freq="21D")
SEEDED = {"random_seed": 1}


def histories(**keywords):
    return simulate.jolly_seber(
        150, times=SPRING, time_unit="week", survival=0.9, **SEEDED | keywords
    )[0]


def grouped(*levels, survey=None):
    survey = histories() if survey is None else survey
    group = pd.Categorical(np.resize(levels, len(survey.captures)), levels)
    return ptecol.Histories(survey.captures, covariates={"group": group})


def dipper():
    birds = grouped("male", "female")
    ptecol.write_histories(birds, "dipper.inp")
    return {"birds": birds}


def loach():
    ptecol.write_batch_marks(simulate.batch_mark(300, 5, **SEEDED)[0], "loach.csv")


def transects():
    counts = simulate.hierarchical_counts(40, 6, series=3, **SEEDED)[0].matrix.astype(int)
    rows = [
        {
            "site": f"S{site}",
            "year": year,
            "date": date.replace(year=year).date(),
            "day_of_year": date.dayofyear,
            "count": count,
        }
        for year in (2001, 2002)
        for site, series in enumerate(counts)
        for date, count in zip(SPRING, series, strict=True)
    ]
    pd.DataFrame(rows).to_csv("transects.csv", index=False)
    pd.DataFrame(rows).to_excel("transects.xlsx", index=False)
    return {"altitudes": [120, 340, 80]}


def mallards():
    ducks = simulate.ring_recovery(600, 4, **SEEDED)[0]
    ptecol.write_recoveries(ducks, "mallard_recoveries.csv")
    ptecol.write_recoveries(ducks, "mallards.inp")


def robins():
    survey = simulate.hddp_mixture(2, 4, 6, intensity=20, **SEEDED)[0]
    visits = survey.visits.assign(net_length=lambda x: 100 + 20 * np.cos(np.arange(len(x))))
    start = pd.to_datetime(visits["year"].astype(str) + "-04-01")
    visits["date"] = start + pd.to_timedelta(7 * visits.pop("time"), "D")
    visits.to_csv("visits.csv", index=False)
    survey.captures.assign(species="robin").to_csv("captures.csv", index=False)
    survey.year_covariates.rename(columns={"x": "nao"}).to_csv("weather.csv")


def cats():
    survey = simulate.softcore_scr(
        (4, 4),
        5,
        spacing=2000,
        poisson_density=[6e-8, 4e-8],
        gamma=[2e6, 5e5, 2e6],
        scale=1500,
        baseline=0.3,
        **SEEDED,
    )[0]
    ptecol.write_spatial_captures(survey, "captures.csv", "cameras.csv")
    pd.DataFrame(np.ones((16, 5), int), pd.Index(survey.traps["trap"]), range(1, 6)).to_csv(
        "nights.csv"
    )


def data():
    dipper(), loach(), transects(), mallards(), robins()
    design = {"poisson_density": 0.2, "baseline": 0.2, "detector": "multi", "interaction": None}
    stoats = simulate.softcore_scr((4, 4), 5, **design, **SEEDED)[0]
    ptecol.write_spatial_captures(stoats, "captures.txt", "traps.txt", "secr")


def two_years():
    return simulate.long_series_counts(30, years=[2011, 2012], missed=0.8, **SEEDED)[0]


def fitting():
    birds, rain = grouped("male", "female"), {"rain": [700, 950, 620, 810, 880, 740]}
    birds = ptecol.Histories(birds.captures, covariates=birds.covariates, occasion_covariates=rain)
    return {"model": ptecol.long_series_counts(two_years(), periods=(4, 2)), "birds": birds}


def joint():
    caught, counts = simulate.captures_and_counts(100, 4, **SEEDED)[0]
    hours = {"hours": [2, 3, 1, 4]}
    return {"histories": caught, "counts": ptecol.Counts(counts.counts, occasion_covariates=hours)}


def resightings():
    ringed, counts = simulate.resightings_and_counts(occasions=4, **SEEDED)[0]
    by_camera, at_nests = ringed.methods.values()
    return {"by_camera": by_camera, "at_nests": at_nests, "unringed": counts.counts}


def sightings():
    table = pd.DataFrame(histories().captures.astype(int), columns=range(2001, 2007))
    table.rename_axis("id").to_excel("sightings.xlsx")


def written(survey, name, **variables):
    write = ptecol.write_counts if isinstance(survey, ptecol.Counts) else ptecol.write_histories
    write(survey, name)
    return variables


SCENES = {
    "README.md": dipper,
    "batch_mark.md": loach,
    "captures_and_counts.md": joint,
    "cjs.md": dipper,
    "data.md": data,
    "evidence.md": dipper,
    "fitting.md": fitting,
    "grid.md": lambda: {"histories": histories()},
    "hddp_mixture.md": robins,
    "hierarchical_counts.md": transects,
    "jolly_seber.md": lambda: written(histories(), "moths.csv"),
    "keeping.md": lambda: {"model": ptecol.cjs(histories())},
    "long_series_counts.md": lambda: written(two_years(), "light_trap.csv"),
    "mixture_jolly_seber.md": lambda: dict.fromkeys(["voles", "histories"], histories()),
    "open_counts.md": lambda: written(
        ptecol.Counts([1, 13, 27, 20, 6, 0], times=SPRING), "newts.csv"
    ),
    "parameters.md": lambda: {
        "histories": histories(),
        "batches": simulate.batch_mark(300, 5, **SEEDED)[0],
    },
    "priors.md": lambda: {"counts": ptecol.Counts([20, 14, 9]), "histories": histories()},
    "residency_mixture.md": lambda: written(
        ptecol.Histories(histories().captures), "dolphins.csv", dates=SPRING
    ),
    "resightings_and_counts.md": resightings,
    "ring_recovery.md": mallards,
    "softcore_scr.md": cats,
    "temporary_emigration.md": lambda: written(
        simulate.temporary_emigration(40, 92, closed=[54, 55], **SEEDED)[0], "catches.csv"
    ),
    "trees.md": lambda: {"ponds": grouped("a", "b", "c")},
    "writing.md": sightings,
}
