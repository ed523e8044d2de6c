"""Hostile truths for the models of marked and removed animals."""

from functools import partial

import ptecol
from ptecol import simulate
from studies.defaults.case import Case, open_populations

CASES = {
    "cjs": Case(
        ptecol.cjs,
        {
            f"{animals:,}; {occasions}; {survival}; {capture}": partial(
                simulate.cjs, animals, occasions, survival=survival, capture=capture
            )
            for animals, occasions, survival, capture in [
                (50, 5, 0.8, 0.3),
                (120, 25, 0.96, 0.1),
                (300, 10, 0.4, 0.15),
                (5000, 5, 0.6, 0.6),
            ]
        },
    ),
    "jolly_seber": Case(
        ptecol.jolly_seber,
        open_populations(
            simulate.jolly_seber,
            ("Standing", 120, 25, 0.96, 0.1),
            ("Standing", 50, 5, 0.85, 0.3),
            ("Even", 5000, 10, 0.6, 0.6),
            ("Pulse", 150, 30, 0.9, 0.1),
            ("Bursts", 500, 15, 0.8, 0.2),
        ),
    ),
    "batch_mark": Case(
        ptecol.batch_mark,
        open_populations(
            simulate.batch_mark,
            ("Standing", 120, 20, 0.96, 0.1),
            ("Even", 1000, 5, 0.6, 0.6),
            ("Pulse", 200, 12, 0.85, 0.2),
            ("Bursts", 500, 10, 0.8, 0.2),
        ),
    ),
    "removal": Case(
        ptecol.removal,
        {
            f"Closed: {animals:,}; {occasions}; 1; {capture}": partial(
                simulate.removal, animals, occasions, capture=capture
            )
            for animals, occasions, capture in [
                (50, 5, 0.6),
                (100, 5, 0.1),
                (300, 30, 0.1),
                (5000, 5, 0.2),
            ]
        },
    ),
    "captures_and_counts": Case(
        ptecol.captures_and_counts,
        open_populations(
            simulate.captures_and_counts,
            ("Standing", 120, 20, 0.96, 0.1),
            ("Even", 1000, 5, 0.6, 0.6),
            ("Pulse", 150, 12, 0.85, 0.1),
            ("Bursts", 300, 10, 0.8, 0.2),
        ),
        replicates=20,
    ),
    "resightings_and_counts": Case(
        ptecol.resightings_and_counts,
        open_populations(
            simulate.resightings_and_counts,
            ("Standing", (40, 80), 20, 0.96, 0.1),
            ("Even", (100, 900), 5, 0.6, 0.6),
            ("Pulse", (50, 100), 12, 0.85, 0.2),
            ("Bursts", (60, 240), 10, 0.8, 0.2),
        ),
        replicates=20,
    ),
}
