"""Choosing among models by their marginal likelihoods, or by fitting a whole set of them."""
