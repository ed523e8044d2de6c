"""Hostile truths for the models of counts."""

from studies.defaults.case import Case

CASES: dict[str, Case] = {}
