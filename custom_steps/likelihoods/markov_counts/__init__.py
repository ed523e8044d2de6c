"""Counts of an open population in which exit depends on time alone, with the animals summed out.

Occasions run from 0 to K − 1. `arrivals[t]` is the expected number who are first present on
occasion t, and `survival[t]` the chance of staying from t to t + 1.

Call an animal *known* once it has been counted. Given the counts so far, the unknown animals
present are Poisson, so only the number of known ones needs a distribution. `visit` updates that
at one count, `filtering` takes it through a series, `smoothing` goes back for the gradient and
`paths` for a draw of the animals.
"""

from custom_steps.likelihoods.markov_counts.distribution import MarkovCounts
from custom_steps.likelihoods.markov_counts.paths import draw_animals

__all__ = ["MarkovCounts", "draw_animals"]
