"""Hostile truths for ring recoveries."""

from studies.defaults.case import Case

CASES: dict[str, Case] = {}
