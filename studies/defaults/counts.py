"""Hostile truths for the models of counts alone."""

from functools import partial
from typing import Any

import numpy as np

import ptecol
from ptecol import simulate
from studies.defaults.case import Case, open_populations

SERIES = 3
TWO_BROODS = "Two broods: 200; 1,826; 0.875; 0.3"


def several_series(size: float, occasions: int, random_seed: Any, **rates: Any) -> Any:
    """Populations that come and go alike, each with half as many animals as the next."""
    made = [
        simulate.open_counts(size / 2**k, occasions, **rates, random_seed=random_seed)
        for k in range(SERIES)
    ]
    truth = {x: np.array([each[1][x] for each in made]) for x in ("superpopulation", "abundance")}
    counts = ptecol.Counts([each[0].counts for each in made], series=range(1, SERIES + 1))
    return counts, truth | {"survival": rates["survival"], "capture": rates["capture"]}


def daily_counts(size: float, years: int, stay: float, capture: float, **keywords: Any) -> Any:
    keywords |= {"mean_stay": stay, "capture": capture}
    counts, truth = simulate.long_series_counts(size, years, **keywords)
    return counts, truth | {"survival": 1 - 1 / stay}


CASES = {
    "open_counts": Case(
        ptecol.open_counts,
        open_populations(
            simulate.open_counts,
            ("Standing", 120, 20, 0.96, 0.1),
            ("Even", 1000, 5, 0.6, 0.6),
            ("Even", 400, 12, 0.6, 0.6),
            ("Pulse", 150, 20, 0.85, 0.3),
            ("Bursts", 300, 12, 0.8, 0.2),
        ),
        replicates=20,
        sampling={"chains": 1, "tune": 300, "draws": 1200},
    ),
    "hierarchical_counts": Case(
        ptecol.hierarchical_counts,
        open_populations(
            several_series,
            ("Standing", 200, 12, 0.96, 0.1),
            ("Even", 200, 12, 0.6, 0.6),
            ("Pulse", 200, 12, 0.85, 0.3),
            ("Bursts", 200, 12, 0.8, 0.2),
        ),
        replicates=20,
        sampling={"chains": 2, "tune": 200, "draws": 500},
    ),
    "long_series_counts": Case(
        ptecol.long_series_counts,
        {
            TWO_BROODS: partial(daily_counts, 200, 5, 8, 0.3),
            "One pulse: 100; 730; 0.8; 0.6": partial(
                daily_counts, 100, 2, 5, 0.6, broods=[(170, 4, 1)]
            ),
            "Long season: 300; 730; 0.9; 0.1": partial(
                daily_counts, 300, 2, 10, 0.1, broods=[(180, 45, 1)]
            ),
        },
        replicates=20,
        unbiased=(TWO_BROODS,),
        sampling={"chains": 1, "tune": 200, "draws": 200},
    ),
}
