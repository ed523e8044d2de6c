"""A finite mixture with a random number of components, and its step method.

`distribution` declares a model around a `likelihood`. `terms` finds the variables that the step can
take over, and `callback` compiles the rest of the model for the `moves`, which `sampler` drives and
`step` gives to PyMC.
"""

from custom_steps.samplers.random_mixture.distribution import RandomMixture
from custom_steps.samplers.random_mixture.step import MixtureStep

__all__ = ["MixtureStep", "RandomMixture"]
