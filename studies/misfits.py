"""How often `check` finds transients, trap response and unequal catchability."""

from functools import partial
from typing import Any

import numpy as np

import ptecol
from studies.base import Rows, Run, Verdict, none_failed
from studies.calibration import checks

ANIMALS, OCCASIONS, SURVIVAL, CAPTURE = 600, 7, 0.75, 0.5
# Each scenario, and the test that should name its fault.
FAULTS = {
    "Well specified": ({}, None),
    "30% are transients": ({"transients": 0.3}, "transience"),
    "Trap-happy: 0.7 after a capture": ({"after_capture": 0.7}, "trap response"),
    "Trap-shy: 0.3 after a capture": ({"after_capture": 0.3}, "trap response"),
    "Half have a capture of 0.25, and half 0.75": ({"spread": 0.25}, "unequal catchability"),
}


def simulate(
    random_seed: np.random.Generator,
    transients: float = 0,
    after_capture: float = CAPTURE,
    spread: float = 0,
) -> Any:
    """A transient leaves straight after its first capture."""
    rng, first = random_seed, np.arange(ANIMALS) % (OCCASIONS - 1)
    alive, caught = rng.random(ANIMALS) >= transients, np.eye(OCCASIONS, dtype=bool)[first]
    own = spread * rng.choice([-1, 1], ANIMALS) if spread else 0
    for t in range(1, OCCASIONS):
        alive &= (first >= t) | (rng.random(ANIMALS) < SURVIVAL)
        chance = np.where(caught[:, t - 1], after_capture, CAPTURE) + own
        caught[:, t] |= (first < t) & alive & (rng.random(ANIMALS) < chance)
    return ptecol.Histories(caught), {"survival": SURVIVAL}


class Power:
    title = "The share of surveys that each test of `check` rejects"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        scenarios = {name: partial(simulate, **fault) for name, (fault, _) in FAULTS.items()}
        keywords = run.keywords("misfits", replicates=100)
        result = ptecol.study(
            scenarios, ptecol.cjs, measure=checks, chains=2, draws=500, tune=300, **keywords
        )
        tests = result.fits.loc[:, "path":].iloc[:, 1:].copy()
        tests["any"] = tests.max(axis=1)
        shares = tests.groupby(result.fits["scenario"], sort=False).mean()
        bias = result.table.query("quantity == 'survival'").set_index("scenario")["bias"]
        rows = [
            {
                "Survey": str(name),
                **row.map("{:.0%}".format),
                "Bias of survival": f"{bias[name]:+.3f}",
            }
            for name, row in shares.iterrows()
        ]
        verdicts = [
            Verdict(
                f"{name}: {test} rejects 80% or more",
                shares.at[name, test],
                shares.at[name, test] >= 0.8,
            )
            for name, (_, test) in FAULTS.items()
            if test
        ]
        return rows, [*verdicts, none_failed(result)]
