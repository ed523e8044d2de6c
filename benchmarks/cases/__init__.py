"""The cases, by the names that the command line takes."""

from functools import partial

from benchmarks.cases import surveys
from benchmarks.cases.base import Case
from benchmarks.cases.beside_dipper import BesideDipper
from benchmarks.cases.checkpoints import Checkpoints
from benchmarks.cases.comparison import Comparison, Entry
from benchmarks.cases.counts import CountsRace
from benchmarks.cases.emigration import ANGLERS, FEW_ANGLERS, PAPERS, EmigrationRace
from benchmarks.cases.fits import Fit, Fits
from benchmarks.cases.gradients import Gradients
from benchmarks.cases.hddp import HDDPRace, HDDPScheme
from benchmarks.cases.hierarchy import HierarchyRace
from benchmarks.cases.ranking import Ranking
from benchmarks.cases.reading import Reading
from benchmarks.cases.residency import ResidencyAgreement, ResidencyRace
from benchmarks.cases.routes import Routes
from benchmarks.cases.scaling import Scaling
from benchmarks.cases.spatial import PointSweeps, StoatRace, big_cats
from benchmarks.cases.startup import Startup
from benchmarks.cases.sweeps import Series, Sweeps
from benchmarks.cases.throughput import Throughput

RATES = ["survival", "capture"]
OPEN_POPULATION = [*RATES, "entry", "superpopulation", "abundance"]
ALL_BY_TIME = {"entry": "time", "survival": "time", "capture": "time"}
# JAX keeps no compiled code unless asked to, and then only for the same data and run length.
NUMPYRO = {
    "NumPyro, cached": Entry(settings={"warmup": 500, "cache": True}),
    "NumPyro, first run": Entry(settings={"warmup": 500, "cache": False}),
}
NEWT_START = {"start": {"capture": 0.28}}
COUNT_PEERS = {
    "JAGS, compact": Entry(500_000, {"form": "compact", "burn_in": 1000, **NEWT_START}),
    "JAGS, grid": Entry(500_000, {"form": "grid", "burn_in": 100, **NEWT_START}),
    "PyMC, compact": Entry(100_000, {"form": "compact", "tune_per_second": 15, **NEWT_START}),
    "PyMC, grid": Entry(100_000, {"form": "grid", "tune_per_second": 4, **NEWT_START}),
}
COUNT_TARGETS = {"JAGS": 30, "PyMC": 100}
HIERARCHY_START = {"start": {"capture": 0.28, "spread": 1.8}}
# The glm module is left out: its block updates of the logits took longer, and moved them less.
HIERARCHY_PEERS = {
    f"JAGS, {form}, {logits}": Entry(
        500_000,
        {"form": form, "logits": logits, "burn_in": burn_in, "thin": thin, **HIERARCHY_START},
    )
    for form, logits, burn_in, thin in [
        ("compact", "centred", 2000, 5),
        ("grid", "centred", 200, 1),
        ("margins", "centred", 500, 2),
        ("margins", "non-centred", 500, 2),
    ]
}
SURVIVAL_BY_AGE = [0.5, *(0.68 - 0.001 * (age - 3) ** 2 for age in range(1, 19))]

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
    "cjs-trap-response": BesideDipper(
        "`cjs` with `(1|time)` and a trap response, on 10,000 simulated animals over 25 occasions",
        Fit(
            "cjs",
            surveys.simulated_trap_response,
            ["survival", "survival_sd", "capture_coefficients"],
            {"survival": "~ (1|time)", "capture": "~ caught_last"},
        ),
        times_dipper=3,
    ),
    "cjs-animal-effects": Comparison(
        "`cjs` with `(1|animal)` in capture, on 2,000 simulated animals over 10 occasions",
        lambda data: surveys.simulated_cjs(2000, 10, survival=0.78, capture_sd=1.0),
        "cjs",
        ["survival", "capture_coefficients", "capture_sd"],
        {
            "JAGS": Entry(50_000, {"burn_in": 300, "effects": "non-centred"}),
            "JAGS, centred": Entry(50_000, {"burn_in": 300, "effects": "centred"}),
        },
        {"capture": "~ (1|animal)"},
        times_jags=50,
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
        flat_entry=17,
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
        flat_entry=3,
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
        flat_entry=11,
    ),
    "startup": Startup("The dipper fit from start to finish", times_baseline=2),
    "reading": Reading("Reading a file, in each main format", (100_000, 1_000_000), slack=1.5),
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
    "counts-newts": CountsRace(
        "`open_counts` on 90 simulated animals over 27 occasions",
        surveys.NEWTS,
        COUNT_PEERS,
        COUNT_TARGETS,
        cap_share=0.4,
    ),
    "counts-newts-100x": CountsRace(
        "`open_counts` on 9,000 simulated animals over 27 occasions",
        100 * surveys.NEWTS,
        COUNT_PEERS,
        COUNT_TARGETS,
        cap_share=0.2,
    ),
    "counts-sweep": Sweeps(
        "One sweep of `LatentGridStep`",
        [
            Series("open_counts", animals=[90, 9000, 900_000], occasions=[27]),
            Series("open_counts", animals=[90], occasions=[14, 27, 54, 108]),
            Series("jolly_seber", animals=[90, 9000, 900_000], occasions=[10]),
        ],
        spread=2,
    ),
    "hierarchy-newts": HierarchyRace(
        "`hierarchical_counts` on six simulated series of 25 visits",
        series=6,
        peers=HIERARCHY_PEERS,
        times_jags=30,
    ),
    "hierarchy-sweep": Gradients("One sweep of `hierarchical_counts`", series=[6, 60], growth=12),
    "long-series": BesideDipper(
        "`long_series_counts` on five simulated years of daily counts, over all of its summary",
        Fit("long_series_counts", surveys.simulated_years, [], draws=None, patience=3600),
        times_dipper=30,
        repeats=1,
        max_rhat=1.05,
    ),
    "recoveries-51-years": BesideDipper(
        "`ring_recovery` on 100,127 simulated birds over 51 years",
        Fit(
            "ring_recovery",
            partial(
                surveys.simulated_recoveries, 100_127, 51, survival=SURVIVAL_BY_AGE, recovery=0.123
            ),
            ["survival", "recovery"],
            {"max_age": 18},
        ),
        times_dipper=5,
    ),
    "joint-surveys": Fits(
        "Counts joined to captures or resightings, of about 110 simulated birds over 8 occasions",
        [
            Fit(
                "captures_and_counts",
                surveys.simulated_captures_and_counts,
                [*OPEN_POPULATION, "detection"],
            ),
            Fit(
                "resightings_and_counts",
                surveys.simulated_resightings_and_counts,
                OPEN_POPULATION,
                {"counted_by": "camera"},
            ),
        ],
    ),
    "residency-dorazio": ResidencyRace(
        "`residency_mixture` on the paper's design of 40 occasions, under the paper's prior",
        "dorazio",
        times_jags=1000,
    ),
    "residency-learnt": ResidencyRace(
        "`residency_mixture` on the paper's design of 40 occasions, under the default prior",
        "learnt",
        times_jags=1000,
        pool=[100, 185, 185],
    ),
    "residency-agreement": ResidencyAgreement(
        "`residency_mixture` on 7 animals over 4 occasions, where JAGS can check the posterior",
        pools={"dorazio": [8, 8, 8], "learnt": [26, 26, 26]},
        most={"learnt": 12},
    ),
    "residency-dolphins": BesideDipper(
        "`residency_mixture` on 195 simulated dolphins over 87 occasions, over all of its summary",
        Fit("residency_mixture", surveys.simulated_dolphins, [], draws=None),
        times_dipper=5,
    ),
    "scaling-residency": Scaling(
        "`residency_mixture` from 271 animals to ten times as many, over 40 occasions",
        surveys.simulated_residency,
        [surveys.RESIDENCY_ANIMALS, 10 * surveys.RESIDENCY_ANIMALS],
        "residency_mixture",
        ["superpopulation", "component_superpopulation", *RATES, "absence"],
        draws=None,
        growth=10,
    ),
    "mixture-jolly-seber": Fits(
        "Two components that differ in capture, of 600 simulated animals over 12 occasions",
        [Fit("mixture_jolly_seber", surveys.simulated_mixture, [], draws=None)],
    ),
    "checkpoints": Checkpoints("Fits with a checkpoint"),
    "throughput": Throughput("A study, on one worker and on two", replicates=120),
    "rank-mixtures": Ranking(
        "`rank_mixtures` on the paper's design of 40 occasions", surveys.simulated_residency
    ),
    "emigration-paper": EmigrationRace(
        "`temporary_emigration` on the paper's design: 500 animals over 100 days", PAPERS, 10
    ),
    "emigration-anglers": EmigrationRace(
        "`temporary_emigration` on a simulated season of 2,000 anglers seen over 92 days",
        ANGLERS,
        10,
    ),
    "emigration-agreement": EmigrationRace(
        "`temporary_emigration` on 200 simulated anglers, where the paper's scheme converges",
        FEW_ANGLERS,
    ),
    "emigration-season": BesideDipper(
        "`temporary_emigration` on the season of 2,000 anglers seen", ANGLERS.fit(), 30, repeats=1
    ),
    "scaling-emigration": Scaling(
        "`temporary_emigration` from 3,250 anglers to ten times as many, at one sweep a draw",
        lambda anglers: ANGLERS.simulate(population=anglers)[0],
        [3250, 32_500],
        "temporary_emigration",
        ["population"],
        options={"closed": ANGLERS.design["closed"]},
        draws=100,
        settings={"tune": 100},
        growth=10,
    ),
    "hddp-thesis": HDDPRace("`hddp_mixture` on the thesis's design, of 2 sites", [4, 16], 30),
    "hddp-scheme": HDDPScheme(
        "`hddp_mixture` on a simulated ringing scheme", [(10, 16), (100, 20)], 15, 4000
    ),
    "scr-stoats": StoatRace("`softcore_scr` without interaction, on the stoats", 50),
    "scr-interaction": BesideDipper(
        "`softcore_scr` on two simulated species at 253 traps, for half the default length",
        Fit(
            "softcore_scr",
            big_cats,
            ["density", "interaction"],
            draws=400,
            patience=1200,
            settings={"tune": 100},
        ),
        times_dipper=30,
        repeats=1,
    ),
    "scr-sweeps": PointSweeps(
        "A sweep of `softcore_scr`, over ten times the area", [(23, 11), (82, 63)], 12
    ),
    "routes": Routes(
        "Small simulated surveys, with their animals integrated out and sampled",
        [
            Fit("cjs", partial(surveys.simulated_cjs, 300, 7), RATES),
            Fit("jolly_seber", partial(surveys.simulated_jolly_seber, 300, 7), OPEN_POPULATION),
            Fit(
                "batch_mark",
                partial(surveys.simulated_batch_marks, 600, survival=0.7, capture=0.3),
                OPEN_POPULATION,
            ),
            Fit(
                "removal",
                partial(surveys.simulated_removals, 300, 7),
                ["capture", "superpopulation"],
            ),
            Fit(
                "ring_recovery",
                partial(surveys.simulated_recoveries, 2000, 10),
                ["survival", "recovery"],
                {"max_age": 3},
            ),
        ],
    ),
}
