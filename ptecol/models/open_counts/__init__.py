"""Repeated counts of an open population."""
