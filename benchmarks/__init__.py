"""ptecol's speed, beside JAGS, NumPyro and plain PyMC. Run ``python -m benchmarks --help``.

`cases` says what is fitted, `contenders` holds the programs that fit it, and `measuring` times
them and judges their draws. Contenders import this package, so it must import nothing.
"""
