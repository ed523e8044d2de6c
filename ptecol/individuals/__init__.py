"""Capture histories of animals whose rates depend on their past, or on something hidden.

Tallies are no longer sufficient under a trap response, a random effect of the animal, or a
covariate that is missing or changes. Each is summed out of each history here, in one of three ways.

A *response*
    is a capture probability for each value of ``caught_last`` and ``caught_before``. They are
    stacked along the strata of capture, with that of an animal never caught first.
An *option*
    is a stratum that an animal may belong to, with a weight: one for each value that a missing
    covariate could have, and for each component of a mixture. Animals of one *kind* have the same
    covariates and gaps, and so the same options.
A *node*
    is a point of the quadrature over an animal's own effects, or a value of a covariate that
    changes. It multiplies the odds of survival and capture.

Start with `layout.py`, which makes all three from a factory's keywords.
"""
