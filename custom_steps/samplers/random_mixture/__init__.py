"""A finite mixture with a random number of components, and its step method."""

from custom_steps.samplers.random_mixture.distribution import RandomMixture
from custom_steps.samplers.random_mixture.sampler import MixtureStep

__all__ = ["MixtureStep", "RandomMixture"]
