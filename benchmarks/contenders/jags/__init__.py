"""JAGS, with latent states, driven through its command line.

A model's module is named after ptecol's factory, and has `code(job)`, `data(job, survey)` and
`inits(job, data, rng)`. If its nodes are not the job's quantities, it lists `MONITORS`, and has
`derive(draws)` to turn those into the quantities once the clock has stopped.
"""
