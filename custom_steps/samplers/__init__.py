"""The step methods, a folder each. `custom_steps.mcmc` has what they share.

In each folder, `sampler` implements `custom_steps.mcmc.sampler.Sampler`, and `step` declares the
PyMC step that runs it. The other modules hold its distributions and its moves.
"""
