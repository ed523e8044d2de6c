"""Plain PyMC, with latent counts and the steps that `pm.sample` assigns.

A model's module is named after ptecol's factory, and has `model(job, survey)` and
`inits(job, survey, rng)`.
"""
