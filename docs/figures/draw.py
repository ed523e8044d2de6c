"""Draw the README's figure, from the simulated survey of `ptecol demo`."""

from importlib import resources
from pathlib import Path

import ptecol

with resources.as_file(resources.files("ptecol") / "examples" / "simulated_newts.csv") as path:
    newts = ptecol.read_histories(path, time_unit="week")
idata = ptecol.fit(ptecol.jolly_seber(newts), random_seed=1)
ptecol.plots.abundance(idata).savefig(Path(__file__).with_name("newts.png"), dpi=100)
