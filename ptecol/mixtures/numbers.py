"""Draw the numbers of animals that a mixture's likelihood sums out, and name them."""

from collections.abc import Iterable

import numpy as np

from custom_steps.entry_class.latents import ENTRIES, EXITS, PRESENT, draw_populations
from custom_steps.entry_class.sightings import Sightings
from ptecol.data.surveys import Schedule
from ptecol.grid.results import Results
from ptecol.mixtures.tables import Tables

# Each is drawn for the whole population, and by component.
COUNTS = ("superpopulation", "abundance", "entries", "exits")


def draw_numbers(
    chunks: Iterable[Tables],
    sightings: Sightings,
    schedule: Schedule,
    pool: int | None,
    rng: np.random.Generator,
) -> Results:
    limit = float(pool or np.inf)
    lives = np.concatenate([draw_populations(*each, sightings, limit, rng) for each in chunks])
    entries, exits = (lives[:, :, row, : schedule.n_periods].copy() for row in (ENTRIES, EXITS))
    results: Results = {}
    for name, roles, counts in (
        ("superpopulation", (), entries.sum(axis=2)),
        ("abundance", ("occasion",), lives[:, :, PRESENT].copy()),
        ("entries", ("entry_interval",), entries),
        ("exits", ("exit_interval",), exits),
    ):
        results[name] = (roles, counts.sum(axis=1))
        results[f"component_{name}"] = (("component", *roles), counts)
    if schedule.robust:
        results["period_abundance"] = (("period",), results["abundance"][1][:, schedule.starts])
    return results
