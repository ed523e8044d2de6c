"""JAGS, with latent states, driven through its command line.

A model's module is named after ptecol's factory, and has `code(job)`, `data(job, survey)` and
`inits(job, data, rng)`.
"""
