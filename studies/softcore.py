"""The nine scenarios of Diana's chapter 5, in a square window of side 1.5.

The thesis gives no window. In this one its γ of 0.02 spaces the centres about as far apart as its
253 traps, and each species has 40 to 70 animals, which is the order of its case study. Its α of 0.5
is a σ of 1.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import ptecol
from studies.base import Row, Verdict

SIDE, GAMMA, OCCASIONS = 1.5, [0.02, 0.005, 0.02], 5
SQUARE = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
TRAPS = SIDE * (np.indices((23, 11)).reshape(2, -1).T + 0.5) / [23, 11]
BRIEF = {"chains": 2, "draws": 150, "tune": 50, "cores": 1, "progressbar": False}
NAMES = ("population", "poisson_density", "interaction", "baseline", "scale")


class Scenarios:
    title = "Softcore spatial capture–recapture: the thesis's nine scenarios"

    def settings(self, replicates: int) -> list[Row]:
        grid = itertools.product(range(replicates), (50, 100, 150), (1, 0.2, 0.05))
        return [dict(zip(("seed", "rate", "baseline"), each, strict=True)) for each in grid]

    def replicate(self, seed: int, rate: float, baseline: float) -> Row:
        rng = np.random.default_rng([seed, int(rate), int(100 * baseline)])
        design = {"poisson_density": [rate] * 2, "gamma": GAMMA, "baseline": baseline, "scale": 1}
        survey, truth = ptecol.simulate.softcore_scr(
            TRAPS, OCCASIONS, polygon=SQUARE, random_seed=rng, **design
        )
        model = ptecol.softcore_scr(survey, polygon=SQUARE, detection="shared")
        with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
            idata = ptecol.fit(model, random_seed=rng, **BRIEF)
        covered, truth = {}, truth | {"baseline": baseline, "scale": 1}
        # No interval of a continuous posterior reaches a probability of 1.
        for name in (name for name in NAMES if (name, baseline) != ("baseline", 1)):
            table = ptecol.summary(idata, [name])
            is_inside = (table["lower"] <= truth[name]) & (truth[name] <= table["upper"])
            covered[name] = is_inside.tolist()
        return {
            "seen": survey.n_animals,
            "covered": covered,
            "within": float(ptecol.repulsion(idata)["probability"].mean()),
            "lowest_baseline": float(ptecol.summary(idata, ["baseline"])["lower"].iloc[0]),
            "r_hat": float(ptecol.summary(idata, ["interaction"])["r_hat"].max()),
        }

    def report(self, results: pd.DataFrame) -> list[dict[str, str]]:
        rows = []
        for (rate, baseline), own in results.groupby(["rate", "baseline"], sort=False):
            row = {"β": f"{rate:g}", "p₀": f"{baseline:g}", "Seen": f"{own['seen'].mean():.0f}"}
            for name in NAMES:
                held = _held(own, name)
                row[name] = f"{sum(held)} of {len(held)}" if held else ""
            row["P(within > between)"] = f"{own['within'].mean():.2f}"
            rows.append(row | {"R-hat of γ": f"{own['r_hat'].max():.2f}"})
        return rows

    def verdicts(self, results: pd.DataFrame) -> list[Verdict]:
        found = []
        for name in NAMES:
            held = _held(results, name)
            is_usual = stats.binomtest(sum(held), len(held), 0.95, "less").pvalue > 0.05 / len(
                NAMES
            )
            found.append(
                Verdict(f"coverage of {name} consistent with 95%", np.mean(held), is_usual)
            )
        return found


def _held(results: pd.DataFrame, name: str) -> list[bool]:
    return [each for covered in results["covered"] for each in covered.get(name, [])]
