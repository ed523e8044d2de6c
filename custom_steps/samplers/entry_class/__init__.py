"""Capture histories from a finite mixture of open populations, and their step method."""

from custom_steps.samplers.entry_class.distribution import EntryClasses, Rate
from custom_steps.samplers.entry_class.sampler import EntryClassStep

__all__ = ["EntryClassStep", "EntryClasses", "Rate"]
