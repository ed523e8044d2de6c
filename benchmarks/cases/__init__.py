"""The cases, by the names that the command line takes."""

from functools import partial

from benchmarks.cases import surveys
from benchmarks.cases.base import Case
from benchmarks.cases.comparison import Comparison, Entry
from benchmarks.cases.scaling import Scaling
from benchmarks.cases.startup import Startup

RATES = ["survival", "capture"]
OPEN_POPULATION = [*RATES, "entry", "superpopulation", "abundance"]
ALL_BY_TIME = {"entry": "time", "survival": "time", "capture": "time"}
# JAX keeps no compiled code unless asked to, and then only for the same data and run length.
NUMPYRO = {
    "NumPyro, cached": Entry(settings={"warmup": 500, "cache": True}),
    "NumPyro, first run": Entry(settings={"warmup": 500, "cache": False}),
}

# JAGS starts near the posterior, since it has little time to find it. Where it cannot reach the
# target ESS, it is asked for more draws than the cap allows, and so runs until the cap.
CASES: dict[str, Case] = {
    "cjs-dipper": Comparison(
        "`cjs` on the dippers",
        surveys.dipper,
        "cjs",
        RATES,
        {**NUMPYRO, "JAGS": Entry(2000, {"burn_in": 200})},
    ),
    "cjs-10000": Comparison(
        "`cjs` on 10,000 simulated animals over 10 occasions",
        lambda data: surveys.simulated_cjs(10_000, occasions=10),
        "cjs",
        RATES,
        {**NUMPYRO, "JAGS": Entry(3000, {"burn_in": 100})},
        times_jags=100,
    ),
    "jolly-seber-gonodontis": Comparison(
        "`jolly_seber` on the *Gonodontis* moths",
        surveys.gonodontis,
        "jolly_seber",
        OPEN_POPULATION,
        {
            **NUMPYRO,
            # The pool lies just above the largest of 4,000 draws of the superpopulation.
            "JAGS": Entry(
                50_000,
                {
                    "burn_in": 1000,
                    "pool": 2000,
                    "start": {"survival": 0.52, "capture": 0.3, "inclusion": 0.74},
                },
            ),
        },
        times_jags=1000,
    ),
    # Small enough for JAGS to converge, and so to show that it has the same posterior. Capture is
    # high so that the pool cuts nothing off.
    "jolly-seber-small": Comparison(
        "`jolly_seber` on 60 simulated animals over 3 occasions",
        lambda data: surveys.simulated_jolly_seber(60, occasions=3, capture=0.8),
        "jolly_seber",
        OPEN_POPULATION,
        {
            "JAGS": Entry(
                30_000,
                {
                    "burn_in": 1000,
                    "pool": 120,
                    "start": {"survival": 0.7, "capture": 0.8, "inclusion": 0.5},
                },
            ),
        },
    ),
    "batch-mark-loach": Comparison(
        "`batch_mark` on the weather loaches: constant entry, capture by time",
        surveys.loach,
        "batch_mark",
        OPEN_POPULATION,
        {
            "JAGS": Entry(
                10_000, {"burn_in": 2000, "thin": 10, "start": {"survival": 0.6, "capture": 0.2}}
            )
        },
        options={"entry": "constant", "capture": "time"},
        times_jags=50,
    ),
    "batch-mark-6000": Comparison(
        "`batch_mark` on 6,000 simulated animals over 11 occasions, all rates by time",
        lambda data: surveys.simulated_batch_marks(6000),
        "batch_mark",
        OPEN_POPULATION,
        {
            "JAGS": Entry(
                100_000, {"burn_in": 5000, "thin": 20, "start": {"survival": 0.7, "capture": 0.3}}
            )
        },
        options=ALL_BY_TIME,
        times_jags=20,
    ),
    "startup": Startup("The dipper fit from start to finish", times_baseline=2),
    "scaling-cjs": Scaling(
        "`cjs` from a thousand animals to a million, over 20 occasions",
        partial(surveys.simulated_cjs, occasions=20),
        [1000, 1_000_000],
        "cjs",
        RATES,
        growth=3,
        megabytes=2000,
    ),
    "scaling-jolly-seber": Scaling(
        "`jolly_seber` from a thousand animals to a million, over 20 occasions",
        partial(surveys.simulated_jolly_seber, occasions=20),
        [1000, 1_000_000],
        "jolly_seber",
        OPEN_POPULATION,
        growth=3,
        megabytes=2000,
    ),
    "scaling-batch-mark": Scaling(
        "`batch_mark` from 6,000 animals to 600,000, entry and survival by time",
        partial(surveys.simulated_batch_marks, capture=0.3),
        [6000, 60_000, 600_000],
        "batch_mark",
        OPEN_POPULATION,
        options={"survival": "time"},
    ),
    "scaling-batch-mark-confounded": Scaling(
        "`batch_mark` from 6,000 animals to 600,000, all rates by time",
        surveys.simulated_batch_marks,
        [6000, 60_000, 600_000],
        "batch_mark",
        OPEN_POPULATION,
        options=ALL_BY_TIME,
        # Short fits, since the largest may fairly take a hundred times as long as the smallest.
        draws=50,
        settings={"tune": 100},
    ),
}
