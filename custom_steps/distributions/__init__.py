"""Priors on probabilities and shares, which NUTS and the step methods can both sample."""
