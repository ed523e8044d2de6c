"""The optional Pólya tree of Wong and Ma, in logistic form, and the step for its indicators.

A tree's *sets* are numbered level by level: the roots, then their parts, down to the leaves. The
sets that have parts are its *nodes*.
"""

from custom_steps.samplers.optional_tree.distribution import OptionalTree, sibling_factor
from custom_steps.samplers.optional_tree.sampler import OptionalTreeStep

__all__ = ["OptionalTree", "OptionalTreeStep", "sibling_factor"]
