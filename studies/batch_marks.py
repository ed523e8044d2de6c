"""The two designs of the batch-mark paper, with true rates of our own."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import ptecol
from benchmarks.cases.surveys import BATCH_DESIGN
from studies.base import Rows, Run, Verdict, none_failed

REMOVALS, SECONDARIES = (0.05, 0.1, 0.2), (1, 2, 4, 8, 16)
BRIEF = {"chains": 2, "draws": 150, "tune": 200}
ENTRY, SURVIVAL = np.array([0.3, 0.25, 0.2, 0.15, 0.1]), np.array([0.7, 0.5, 0.8, 0.6])
CAPTURE = np.array([0.3, 0.2, 0.35, 0.25, 0.3])
# Its table 2: the fall in RMSE, in percent, at each doubling.
PAPERS = {"superpopulation": (8, 5, 3, 0.3), "entry": (20, 19, 11, 4), "survival": (21, 20, 18, 14)}
by_time = partial(ptecol.batch_mark, survival="time", capture="time")


def ignoring_removals(survey: ptecol.BatchMarks) -> pm.Model:
    """The animals removed are left out of the catch, as by a model that has no place for them."""
    return by_time(ptecol.BatchMarks(survey.marked, survey.recaptures))


class Removals:
    title = "Batch marks: the superpopulation, with and without the removals"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        scenarios = {
            f"{share:.0%}": partial(
                ptecol.simulate.batch_mark, 6000, **BATCH_DESIGN | {"removal": share}
            )
            for share in REMOVALS
        }
        models = {"modelled": by_time, "ignored": ignoring_removals}
        keywords = BRIEF | run.keywords("removals", replicates=20)
        result = ptecol.study(scenarios, models, var_names="superpopulation", ic=None, **keywords)
        run.save(ptecol.plots.study(result), "removals")
        table = result.table
        rows = [
            {
                "Removed": row.scenario,
                "Removals are": row.model,
                "Bias": f"{row.bias:+.0f} ± {row.bias_se:.0f}",
                "Relative bias": f"{row.relative_bias:+.1%}",
                "Coverage": f"{row.coverage:.2f}",
                "Largest R-hat": f"{row.r_hat:.2f}",
            }
            for row in table.itertuples()
        ]
        ignored = table.query("model == 'ignored'")["relative_bias"]
        worst = table.query("model == 'modelled'")["relative_bias"].abs().max()
        return rows, [
            Verdict(
                "ignored, the bias grows with removal",
                ignored.iloc[-1],
                (ignored.diff().dropna() < 0).all(),
            ),
            Verdict("modelled, it is under 3%", worst, worst < 0.03),
            none_failed(result),
        ]


def robust_design(secondaries: int, random_seed: Any) -> Any:
    rates = {"entry": ENTRY, "survival": SURVIVAL, "capture": CAPTURE.repeat(secondaries)}
    survey, truth = ptecol.simulate.batch_mark(
        5000, secondaries=[secondaries] * len(ENTRY), random_seed=random_seed, **rates
    )
    return survey, {name: truth[name] for name in PAPERS}


class Secondaries:
    title = "Batch marks: RMSE against the secondary occasions"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        scenarios = {str(n): partial(robust_design, n) for n in SECONDARIES}
        model = partial(ptecol.batch_mark, survival="time", capture="~ period")
        keywords = BRIEF | run.keywords("secondaries", replicates=20)
        result = ptecol.study(scenarios, model, var_names=list(PAPERS), **keywords)
        run.save(ptecol.plots.study(result), "secondaries")
        each = result.estimates
        # Of the draws about the truth, as the paper measures its bias.
        squares = ((each["mean"] - each["truth"]) ** 2 + each["sd"] ** 2).groupby(
            [each["quantity"], each["scenario"]]
        )
        rmse = (squares.mean() ** 0.5).unstack()[list(scenarios)]
        rows, verdicts = [], [none_failed(result)]
        for name, published in PAPERS.items():
            own = rmse[rmse.index.str.startswith(name)]
            falls = pd.Series([(1 - own[b] / own[a]).median() for a, b in pairwise(scenarios)])
            rows.append(
                {"Quantity": f"`{name}`"}
                | own.median().map("{:.3g}".format).to_dict()
                | {"Fall at each doubling, %": ", ".join(f"{100 * x:.0f}" for x in falls)}
                | {"In the paper": ", ".join(map(str, published))}
            )
            verdicts.append(Verdict(f"{name} gains most at first", falls[0], falls.idxmax() == 0))
        return rows, verdicts
