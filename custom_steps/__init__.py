"""Step methods for PyMC, and the parts that compiled samplers are built from."""
