"""Saved fits: the netCDF file, and the record of the model inside it."""
