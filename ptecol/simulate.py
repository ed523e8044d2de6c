"""Simulators, named after their factories.

Each returns a survey, and a dict of the true values under the names that the posterior uses.
"""

from ptecol.models.batch_mark.simulate import batch_mark
from ptecol.models.captures_and_counts.simulate import captures_and_counts
from ptecol.models.cjs.simulate import cjs
from ptecol.models.hddp_mixture.simulate import hddp_mixture
from ptecol.models.hierarchical_counts.simulate import hierarchical_counts
from ptecol.models.jolly_seber.simulate import jolly_seber
from ptecol.models.long_series_counts.simulate import long_series_counts
from ptecol.models.mixture_jolly_seber.simulate import mixture_jolly_seber
from ptecol.models.open_counts.simulate import open_counts
from ptecol.models.removal.simulate import removal
from ptecol.models.residency_mixture.simulate import residency_mixture
from ptecol.models.resightings_and_counts.simulate import resightings_and_counts
from ptecol.models.ring_recovery.simulate import ring_recovery
from ptecol.models.softcore_scr.simulate import softcore_scr
from ptecol.models.temporary_emigration.simulate import temporary_emigration

__all__ = [
    "batch_mark",
    "captures_and_counts",
    "cjs",
    "hddp_mixture",
    "hierarchical_counts",
    "jolly_seber",
    "long_series_counts",
    "mixture_jolly_seber",
    "open_counts",
    "removal",
    "residency_mixture",
    "resightings_and_counts",
    "ring_recovery",
    "softcore_scr",
    "temporary_emigration",
]
