"""Residents, part-timers and transients."""

RESIDENCY = ("resident", "part-time", "transient")
