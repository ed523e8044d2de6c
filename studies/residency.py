"""The design of Caruso and others: the residency mixture's accuracy, and its rank of eleven."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import ptecol
from ptecol.selection.ranking import MODELS
from studies.base import Rows, Run, Verdict, none_failed

OCCASIONS = (10, 20, 30, 40)
# A third of a default fit.
BRIEF = {"chains": 2, "draws": 500, "var_names": "superpopulation"}


def simulate(occasions: int, random_seed: Any, replicate: int) -> Any:
    """Both studies have the same surveys."""
    rng = np.random.default_rng([occasions, replicate])
    return ptecol.simulate.residency_mixture(occasions=occasions, random_seed=rng)


def classes(idata: Any, histories: ptecol.Histories, truth: Any) -> dict[str, float]:
    allotted = ptecol.membership(idata)["component"].to_numpy()
    return {
        "auc": ptecol.auc(idata, truth["component"]),
        "right": np.mean(allotted == truth["component"]),
        "overlap": ptecol.overlap(idata)["resident", "transient"],
    }


class Accuracy:
    title = "The residency mixture: superpopulation and classes"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        scenarios = {str(n): partial(simulate, n) for n in OCCASIONS}
        models = {
            x: partial(ptecol.residency_mixture, entry_prior=x) for x in ("learnt", "dorazio")
        }
        keywords = BRIEF | run.keywords("residency", replicates=50)
        result = ptecol.study(scenarios, models, measure=classes, ic=None, **keywords)
        fits = result.estimates.merge(result.fits)
        fits["error"] = fits["median"] / fits["truth"] - 1
        fits["covered"] = fits["truth"].between(fits["lower"], fits["upper"])
        rows = []
        for prior, own in fits.groupby("model", sort=False):
            parts = [*own.groupby("scenario"), ("20 to 40", own[own["scenario"] != "10"])]
            rows += [{"Prior": str(prior), "Occasions": str(n)} | _row(part) for n, part in parts]
        pooled = fits.query("model == 'learnt' and scenario != '10'")
        error, coverage = pooled["error"].abs().mean(), pooled["covered"].mean()
        return rows, [
            Verdict("default prior, from 20 occasions: MAE at most 0.045", error, error <= 0.045),
            Verdict("the same: coverage at least 0.90", coverage, coverage >= 0.9),
            none_failed(result),
        ]


def _row(fits: pd.DataFrame) -> dict[str, str]:
    return {
        "Surveys": str(len(fits)),
        "Bias": f"{fits['error'].mean():+.3f}",
        "MAE": f"{fits['error'].abs().mean():.3f}",
        "Coverage": f"{fits['covered'].mean():.2f}",
        "Width": f"{((fits['upper'] - fits['lower']) / fits['truth']).mean():.2f}",
        "Median AUC": f"{fits['auc'].median():.3f}",
        "Classed right": f"{fits['right'].mean():.2f}",
        "Overlap": f"{fits['overlap'].mean():.3f}",
        "Largest R-hat": f"{fits['r_hat'].max():.3f}",
    }


class Rank:
    title = "The eleven mixtures by WAIC, at 40 occasions"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        models = {name: factory for name, (_, factory) in MODELS.items()}
        keywords = BRIEF | run.keywords("ranking", replicates=25)
        result = ptecol.study({"40": partial(simulate, 40)}, models, **keywords)
        fits = result.fits.assign(is_near=result.fits["elpd_diff"] <= 2 * result.fits["dse"])
        by_model = fits.groupby("model")
        won, near, behind = (
            by_model["won"].sum(),
            by_model["is_near"],
            by_model["elpd_diff"].median(),
        )
        rows = [
            {
                "Model": name,
                "Best": f"{won[name]:.0f} of {by_model.size()[name]}",
                "Within two standard errors": str(near.sum()[name]),
                "Median elpd behind the best": f"{behind[name]:.1f}",
            }
            for name in behind.sort_values().index
        ]
        share = near.mean()["RPT"]
        target = "RPT within two standard errors of the best in 90%"
        return rows, [Verdict(target, share, share >= 0.9), none_failed(result)]
