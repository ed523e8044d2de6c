"""A user's first script: ``python -m benchmarks.contenders.dipper FILE``."""

import sys

import ptecol

if __name__ == "__main__":
    birds = ptecol.read_histories(sys.argv[1], groups=["male", "female"])
    ptecol.fit(ptecol.cjs(birds), random_seed=1, progressbar=False)
