"""Hostile truths for ring recoveries, whose recovery takes the column of capture."""

from functools import partial

import ptecol
from ptecol import simulate
from studies.defaults.case import Case

# The birds marked, the years, survival and recovery by age, and the share marked as young.
DESIGNS = {
    "Hunted young": (1000, 8, (0.4, 0.7), (0.3, 0.15), 0.5),
    "Long-lived": (5000, 15, (0.6, 0.92), 0.1, 0.5),
    "Late maturity": (5000, 8, (0.3, 0.5, 0.7, 0.85), 0.2, 0.5),
    "Adults alone": (200, 5, 0.6, 0.1, 0),
}
CASES = {
    "ring_recovery": Case(
        ptecol.ring_recovery,
        {
            f"{name}: {birds:,}; {years}; {survival}; {recovery}": partial(
                simulate.ring_recovery,
                birds,
                years,
                survival=survival,
                recovery=recovery,
                young=young,
            )
            for name, (birds, years, survival, recovery, young) in DESIGNS.items()
        },
        quantities={"capture": "recovery"},
    )
}
