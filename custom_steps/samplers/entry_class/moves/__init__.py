"""The compiled sweep of `EntryClassStep`. Start with `sweep.py`."""
