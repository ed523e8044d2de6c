"""Every use of a private name of numba, PyTensor, PyMC or nutpie."""
