"""Hostile truths for the mixtures of animals."""

from functools import partial
from typing import Any

import numpy as np

import ptecol
from ptecol import simulate
from studies.defaults.case import Case, open_populations


def residents(size: int, occasions: int, entry: np.ndarray, survival: float, **others: Any) -> Any:
    """The whole pool enters. A third are transients, and they come evenly."""
    shares = np.array([entry, entry, np.full(occasions, 1 / occasions)])
    hazards = (shares / shares[:, ::-1].cumsum(axis=1)[:, ::-1]).clip(max=1)
    rates = {"recruitment": hazards, "survival": (survival, survival, 0.1)}
    return simulate.residency_mixture(size, times=range(occasions), **rates, **others)


def visitors(size: int, occasions: int, *components: tuple[float, float, float]) -> Any:
    """Each component is an arrival, a departure and a capture. They are equally common."""
    rates = dict(zip(("arrival", "departure", "capture"), np.transpose(components), strict=True))
    shares = np.full(len(components), 1 / len(components))
    return partial(simulate.temporary_emigration, size, occasions, shares=shares, **rates)


CASES = {
    "mixture_jolly_seber": Case(
        ptecol.mixture_jolly_seber,
        open_populations(
            simulate.mixture_jolly_seber,
            ("Standing", 120, 25, 0.96, (0.1, 0.4)),
            ("Even", 5000, 8, 0.7, (0.25, 0.6)),
            ("Pulse", 150, 20, 0.9, (0.1, 0.4)),
            ("Bursts", 500, 12, 0.8, (0.2, 0.6)),
        ),
        replicates=20,
        sampling={"chains": 2, "tune": 300, "draws": 500},
    ),
    "residency_mixture": Case(
        ptecol.residency_mixture,
        open_populations(
            residents,
            ("Standing", 120, 25, 0.96, 0.2),
            ("Even", 2000, 10, 0.85, 0.6),
            ("Pulse", 200, 20, 0.9, 0.3),
            ("Bursts", 500, 15, 0.9, 0.4),
        ),
        replicates=20,
        sampling={"chains": 2, "tune": 300, "draws": 500},
    ),
    "temporary_emigration": Case(
        ptecol.temporary_emigration,
        {
            "Long visits: 120; 25; 0.95; 0.1": visitors(120, 25, (0.1, 0.05, 0.1)),
            "Short visits: 1,000; 15; 0.4; 0.6": visitors(1000, 15, (0.2, 0.6, 0.6)),
            "Both kinds: 300; 30; (0.9, 0.5); (0.2, 0.5)": visitors(
                300, 30, (0.03, 0.1, 0.2), (0.2, 0.5, 0.5)
            ),
        },
        replicates=20,
        # The components have no lasting labels, so no truth goes with their rates.
        quantities={"survival": "mean_visit_length", "capture": "mean_capture"},
    ),
}
