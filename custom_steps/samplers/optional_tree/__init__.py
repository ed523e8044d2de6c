"""The optional Pólya tree of Wong and Ma, in logistic form, and the step for its indicators.

A tree's *sets* are numbered level by level: the roots, then their parts, down to the leaves. The
sets that have parts are its *nodes*. `distribution` declares a tree and `rates` works it out.
`sampler` moves the indicators, with `local` and `windows` where the tree drives `MarkovCounts`, and
`step` gives it to PyMC.
"""

from custom_steps.samplers.optional_tree.distribution import OptionalTree, sibling_factor
from custom_steps.samplers.optional_tree.step import OptionalTreeStep

__all__ = ["OptionalTree", "OptionalTreeStep", "sibling_factor"]
