"""The declaration of `resightings_and_counts`."""

from __future__ import annotations

import ptecol
from ptecol.families import references
from ptecol.families.family import Flag
from ptecol.grid.family import RANGES, RATES, GridFamily, can_be_joined, sampled_alike


def _suits(histories: ptecol.Histories, counts: ptecol.Counts) -> bool | str:
    if not (can_be_joined(histories, counts) and sampled_alike(histories, by_group=False)):
        return False
    return "--counted-by METHOD" if len(histories.methods) > 1 else True


FAMILY = GridFamily(
    name="resightings_and_counts",
    about="marked and unmarked populations from sightings and counts",
    survey="histories-and-counts",
    build="ptecol.models.resightings_and_counts.model:resightings_and_counts",
    results="ptecol.models.resightings_and_counts.model:ResightingsAndCounts",
    simulate="ptecol.models.resightings_and_counts.simulate:resightings_and_counts",
    references=[references.FRAMEWORK],
    order=90,
    flags=RATES
    | {"counted_by": Flag(str, "METHOD", "the method of sighting that the counts share")},
    priors=RANGES,
    suits=_suits,
)
