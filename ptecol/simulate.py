"""Simulators, named after their factories. Each returns a survey and the truth behind it."""

from ptecol.models.batch_mark.simulate import batch_mark
from ptecol.models.cjs.simulate import cjs
from ptecol.models.jolly_seber.simulate import jolly_seber
from ptecol.models.removal.simulate import removal
from ptecol.models.ring_recovery.simulate import ring_recovery

__all__ = ["batch_mark", "cjs", "jolly_seber", "removal", "ring_recovery"]
