"""Gibbs sampling of the normal coefficients of binomial and multinomial logits.

`marks` declares a model. From it `terms` reads what bears on the coefficients, which `affinity`
proves affine and `verification` holds against the model's density. `regression` puts that in
numbers, with the designs that `affine` recovers. On those work the moves (`gibbs`, `hamiltonian`
and `hyperparameters`), which `sampler` drives and `step` gives to PyMC.
"""

from custom_steps.samplers.polya_gamma.marks import Coefficients, declare_logits, mark_collapsed
from custom_steps.samplers.polya_gamma.step import PolyaGammaStep

__all__ = ["Coefficients", "PolyaGammaStep", "declare_logits", "mark_collapsed"]
