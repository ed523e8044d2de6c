"""Simulators, named after their factories. Each returns a survey and the truth behind it."""

from ptecol.models.batch_mark.simulate import batch_mark
from ptecol.models.captures_and_counts.simulate import captures_and_counts
from ptecol.models.cjs.simulate import cjs
from ptecol.models.jolly_seber.simulate import jolly_seber
from ptecol.models.open_counts.simulate import open_counts
from ptecol.models.removal.simulate import removal
from ptecol.models.resightings_and_counts.simulate import resightings_and_counts
from ptecol.models.ring_recovery.simulate import ring_recovery

__all__ = [
    "batch_mark",
    "captures_and_counts",
    "cjs",
    "jolly_seber",
    "open_counts",
    "removal",
    "resightings_and_counts",
    "ring_recovery",
]
