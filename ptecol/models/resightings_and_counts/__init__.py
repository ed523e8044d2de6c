"""Resightings of marked animals, and counts of unmarked ones."""
