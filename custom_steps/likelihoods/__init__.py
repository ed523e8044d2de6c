"""Likelihoods that sum latent states out in compiled kernels. None needs a step method.

In their kernels, ``by_x`` is the derivative of the log-likelihood with respect to ``x``.
"""
