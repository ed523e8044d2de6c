"""Every use of a private name of numba, llvmlite, PyTensor, PyMC or nutpie.

Most of them spare each process several seconds of compiling. Look here first when one of those
libraries changes: ``tests/custom_steps/backend`` has a test of what we rely on in each name.
"""
