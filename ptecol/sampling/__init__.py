"""Run NUTS on a PyMC model, without paying for compilation in every process."""
