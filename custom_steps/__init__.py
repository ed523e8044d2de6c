"""Compiled building blocks for PyMC samplers, usable without ptecol.

`custom_steps.kernels` declares numba kernels that are cached on disk, and `custom_steps.ops`
puts them in a PyTensor graph with their gradients.
"""
