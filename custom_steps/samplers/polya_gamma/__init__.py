"""Gibbs sampling of the normal coefficients of binomial and multinomial logits."""

from custom_steps.samplers.polya_gamma.distribution import (
    Coefficients,
    declare_logits,
    mark_collapsed,
)
from custom_steps.samplers.polya_gamma.sampler import PolyaGammaStep

__all__ = ["Coefficients", "PolyaGammaStep", "declare_logits", "mark_collapsed"]
