"""Hostile truths for the finite mixtures and temporary emigration."""

from studies.defaults.case import Case

CASES: dict[str, Case] = {}
