"""Timing contenders, and judging their draws."""
