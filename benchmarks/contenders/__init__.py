"""The programs that are timed.

Each runs as ``python -m benchmarks.contenders.NAME FOLDER``: it reads a `Job` from the folder and
writes its answer there. The peers import neither ptecol nor PyMC.
"""
