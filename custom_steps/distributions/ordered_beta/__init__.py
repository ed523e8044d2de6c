"""Priors on an increasing vector of probabilities, as for the groups of a finite mixture.

`distribution` declares them, with `draws`, `moments` and `transform`. `density` serves kernels
that hold the probabilities as logits, and `tail` brings its Beta integral to arrays and graphs.
"""

from custom_steps.distributions.ordered_beta.distribution import (
    OrderedRestrictedBeta,
    OrderedRestrictedBetaRV,
    OrderedTruncatedBeta,
    OrderedTruncatedBetaRV,
)

__all__ = [
    "OrderedRestrictedBeta",
    "OrderedRestrictedBetaRV",
    "OrderedTruncatedBeta",
    "OrderedTruncatedBetaRV",
]
