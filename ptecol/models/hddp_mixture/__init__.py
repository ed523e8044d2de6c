"""Arrival and stay across sites and years, as a mixture whose components the sites share."""
