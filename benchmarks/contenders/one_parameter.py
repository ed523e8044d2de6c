"""The least that a PyMC user waits for: ``python -m benchmarks.contenders.one_parameter SAMPLER``.

SAMPLER is "default" or a `nuts_sampler` of `pm.sample`.
"""

import sys

import pymc as pm

if __name__ == "__main__":
    sampler = {} if sys.argv[1] == "default" else {"nuts_sampler": sys.argv[1]}
    with pm.Model():
        pm.Normal("mean")
        pm.sample(draws=1000, chains=4, random_seed=1, progressbar=False, **sampler)
