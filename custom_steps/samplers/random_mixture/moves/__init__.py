"""The compiled sweep of `MixtureStep`. Start with `sweep.py`."""
