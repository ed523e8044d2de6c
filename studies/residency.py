"""The design of Caruso and others: the residency mixture's accuracy, and its rank of eleven."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import ptecol
from studies.base import Row, Verdict

OCCASIONS = (10, 20, 30, 40)
# A third of a default fit.
BRIEF = {"chains": 2, "draws": 500, "cores": 1, "progressbar": False}


def _simulate(occasions: int, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng([occasions, seed])
    return ptecol.simulate.residency_mixture(occasions=occasions, random_seed=rng)


class Accuracy:
    title = "The residency mixture: superpopulation and classes"

    def settings(self, replicates: int) -> list[Row]:
        return [
            {"occasions": occasions, "entry_prior": prior, "seed": seed}
            for seed in range(replicates)
            for prior in ("learnt", "dorazio")
            for occasions in OCCASIONS
        ]

    def replicate(self, occasions: int, entry_prior: str, seed: int) -> Row:
        histories, truth = _simulate(occasions, seed)
        model = ptecol.residency_mixture(histories, entry_prior=entry_prior)
        with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
            idata = ptecol.fit(model, random_seed=seed, **BRIEF)
        size, true = idata.posterior["superpopulation"], int(truth["superpopulation"])
        low, median, high = np.quantile(size, [0.025, 0.5, 0.975]).tolist()
        allotted = ptecol.membership(idata)["component"].to_numpy()
        return {
            "error": median / true - 1,
            "covered": low <= true <= high,
            "width": (high - low) / true,
            "auc": ptecol.auc(idata, truth["component"]),
            "right": float(np.mean(allotted == truth["component"])),
            "overlap": float(ptecol.overlap(idata)["resident", "transient"]),
            "r_hat": float(ptecol.summary(idata).loc["superpopulation", "r_hat"]),
        }

    def report(self, results: pd.DataFrame) -> list[dict[str, str]]:
        rows = []
        for prior, own in results.groupby("entry_prior"):
            parts = [*own.groupby("occasions"), ("20 to 40", own[own["occasions"] >= 20])]
            rows += [
                {
                    "Prior": str(prior),
                    "Occasions": str(occasions),
                    "Surveys": str(len(part)),
                    "Bias": f"{part['error'].mean():+.3f}",
                    "MAE": f"{part['error'].abs().mean():.3f}",
                    "Coverage": f"{part['covered'].mean():.2f}",
                    "Width": f"{part['width'].mean():.2f}",
                    "Median AUC": f"{part['auc'].median():.3f}",
                    "Classed right": f"{part['right'].mean():.2f}",
                    "Overlap": f"{part['overlap'].mean():.3f}",
                    "Largest R-hat": f"{part['r_hat'].max():.3f}",
                }
                for occasions, part in parts
            ]
        return rows

    def verdicts(self, results: pd.DataFrame) -> list[Verdict]:
        pooled = results.query("entry_prior == 'learnt' and occasions >= 20")
        error, coverage = pooled["error"].abs().mean(), pooled["covered"].mean()
        return [
            Verdict("default prior, from 20 occasions: MAE at most 0.045", error, error <= 0.045),
            Verdict("the same: coverage at least 0.90", coverage, coverage >= 0.9),
        ]


class Rank:
    title = "The eleven mixtures by WAIC, at 40 occasions"

    def settings(self, replicates: int) -> list[Row]:
        return [{"seed": seed} for seed in range(replicates)]

    def replicate(self, seed: int) -> Row:
        histories, _ = _simulate(40, seed)
        with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
            table = ptecol.rank_mixtures(histories, random_seed=seed, **BRIEF).table
        behind = table["elpd_diff"].abs()
        return {"behind": behind.to_dict(), "is_near": (behind <= 2 * table["dse"]).to_dict()}

    def report(self, results: pd.DataFrame) -> list[dict[str, str]]:
        behind, is_near = (pd.DataFrame(list(results[name])) for name in ("behind", "is_near"))
        return [
            {
                "Model": name,
                "Best": f"{(behind[name] == 0).sum()} of {len(results)}",
                "Within two standard errors": str(is_near[name].sum()),
                "Median elpd behind the best": f"{behind[name].median():.1f}",
            }
            for name in behind.median().sort_values().index
        ]

    def verdicts(self, results: pd.DataFrame) -> list[Verdict]:
        share = float(np.mean([each["RPT"] for each in results["is_near"]]))
        return [Verdict("RPT within two standard errors of the best in 90%", share, share >= 0.9)]
