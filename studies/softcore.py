"""The nine scenarios of Diana's chapter 5, in a square window of side 1.5.

The thesis gives no window. In this one its γ of 0.02 spaces the centres about as far apart as its
253 traps, and each species has 40 to 70 animals, which is the order of its case study. Its α of 0.5
is a σ of 1.
"""

import itertools
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import ptecol
from studies.base import Rows, Run, Verdict, none_failed

SIDE, GAMMA, OCCASIONS = 1.5, [0.02, 0.005, 0.02], 5
SQUARE = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
TRAPS = SIDE * (np.indices((23, 11)).reshape(2, -1).T + 0.5) / [23, 11]
BRIEF = {"chains": 2, "draws": 150, "tune": 50}
NAMES = ["population", "poisson_density", "interaction", "baseline", "scale"]


def simulate(rate: float, baseline: float, random_seed: Any) -> Any:
    design = {"poisson_density": [rate] * 2, "gamma": GAMMA, "baseline": baseline, "scale": 1}
    survey, truth = ptecol.simulate.softcore_scr(
        TRAPS, OCCASIONS, polygon=SQUARE, random_seed=random_seed, **design
    )
    # No interval of a continuous posterior reaches a probability of 1.
    return survey, {key: x for key, x in truth.items() if (key, baseline) != ("baseline", 1)}


def rivalry(idata: Any, survey: ptecol.SpatialCaptures, truth: Any) -> dict[str, float]:
    return {"seen": survey.n_animals, "within": ptecol.repulsion(idata)["probability"].mean()}


class Scenarios:
    title = "Softcore spatial capture–recapture: the thesis's nine scenarios"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        grid = itertools.product((50, 100, 150), (1, 0.2, 0.05))
        scenarios = {f"β {rate}, p₀ {p0}": partial(simulate, rate, p0) for rate, p0 in grid}
        model = partial(ptecol.softcore_scr, polygon=SQUARE, detection_by="shared")
        keywords = BRIEF | run.keywords("softcore", replicates=1)
        result = ptecol.study(scenarios, model, var_names=NAMES, measure=rivalry, **keywords)
        each = result.estimates.dropna(subset="truth")
        each = each.assign(
            name=each["quantity"].str.partition("[")[0],
            held=each["truth"].between(each["lower"], each["upper"]),
        )
        rows = []
        for scenario, fits in result.fits.groupby("scenario", sort=False):
            own = each[each["scenario"] == scenario]
            row = {"Scenario": str(scenario), "Seen": f"{fits['seen'].mean():.0f}"}
            for name in NAMES:
                held = own.loc[own["name"] == name, "held"]
                row[name] = f"{held.sum()} of {len(held)}" if len(held) else ""
            row["P(within > between)"] = f"{fits['within'].mean():.2f}"
            r_hat = own.loc[own["name"] == "interaction", "r_hat"].max()
            rows.append(row | {"R-hat of γ": f"{r_hat:.2f}"})
        verdicts = [none_failed(result)]
        for name, held in each.groupby("name", sort=False)["held"]:
            chance = stats.binomtest(held.sum(), len(held), 0.95, "less").pvalue
            target = f"coverage of {name} consistent with 95%"
            verdicts.append(Verdict(target, held.mean(), chance > 0.05 / len(NAMES)))
        return rows, verdicts
