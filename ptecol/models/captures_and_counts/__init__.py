"""Capture histories and counts of one population."""
