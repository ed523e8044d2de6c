"""NumPyro, with the latent states summed out by hand.

A model's module is named after ptecol's factory, and has `prepare(survey)`, which gives the
keywords of `model`, and `complete(draws, rng, **keywords)`, which adds the latent quantities.
"""
