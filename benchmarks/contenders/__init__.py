"""The programs that are timed.

Each runs as ``python -m benchmarks.contenders.NAME FOLDER``: it reads a `Job` from the folder and
writes its answer there. No peer imports ptecol or custom_steps, and only `pymc` imports PyMC.
"""
