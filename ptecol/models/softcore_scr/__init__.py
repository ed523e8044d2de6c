"""Spatial capture–recapture, with repulsion within and between species."""
