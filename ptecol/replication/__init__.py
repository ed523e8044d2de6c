"""Simulate and fit many times: in this process, in others, or on a cluster."""
