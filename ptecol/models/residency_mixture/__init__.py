"""Residents, part-timers and transients."""
