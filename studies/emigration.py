"""The design of Matechou and Argiento: two clusters among 500 animals, over 100 days."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import comb

import ptecol
from custom_steps.visits.prefixes import list_prefixes
from custom_steps.visits.scores import score_histories
from studies.base import Row, Verdict

BRIEF = {"chains": 2, "draws": 500, "tune": 100, "cores": 1, "progressbar": False}
MEANS = ("population", "mean_visits", "mean_visit_length", "mean_stay")
PAPERS_RAND, ALLOWED_LOSS = 0.76, 0.03


def rand_index(one: np.ndarray, other: np.ndarray) -> float:
    """The share of the pairs that both partitions put together, or both apart."""
    table = pd.crosstab(one, other).to_numpy()
    both, first, second = (comb(x, 2).sum() for x in (table, table.sum(0), table.sum(1)))
    return float(1 - (first + second - 2 * both) / comb(len(one), 2))


class Clustering:
    title = "Temporary emigration: clusters and population"

    def settings(self, replicates: int) -> list[Row]:
        return [{"seed": seed} for seed in range(replicates)]

    def replicate(self, seed: int) -> Row:
        histories, truth = ptecol.simulate.temporary_emigration(random_seed=seed)
        with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
            idata = ptecol.fit(ptecol.temporary_emigration(histories), random_seed=seed, **BRIEF)
        capture = np.outer(truth["capture"], np.ones(histories.captures.shape[1]))
        prefixes = list_prefixes(histories.captures)
        # The true shares are equal, so the likeliest component is the most probable.
        scores, _ = score_histories(truth["arrival"], truth["departure"], capture, prefixes)
        found, table = ptecol.clusters(idata), ptecol.summary(idata, list(MEANS))
        true = pd.Series({name: truth[name] for name in MEANS})
        return {
            "clusters": len(found.sizes),
            "commonest": int(stats.mode(idata.posterior["clusters"], axis=None).mode),
            "rand": rand_index(found.animals["cluster"].to_numpy(), truth["component"]),
            "best_rand": rand_index(scores.argmax(axis=0), truth["component"]),
            "covered": true.between(table["lower"], table["upper"]).to_dict(),
            "error": (table["mean"] / true - 1).to_dict(),
            "r_hat": float(table.loc["population", "r_hat"]),
        }

    def report(self, results: pd.DataFrame) -> list[dict[str, str]]:
        covered, error = (pd.DataFrame(list(results[name])) for name in ("covered", "error"))

        def count(is_true: pd.Series) -> str:
            return f"{is_true.sum()} of {len(results)}"

        found = {
            "Two clusters in the point partition": count(results["clusters"] == 2),
            "Two is the most probable number": count(results["commonest"] == 2),
            "Mean Rand index": f"{results['rand'].mean():.3f}",
            "The same, with the true parameters": f"{results['best_rand'].mean():.3f}",
            "The same, in the paper": str(PAPERS_RAND),
            **{f"95% intervals that hold {name}": count(covered[name]) for name in MEANS},
            **{f"Relative bias of {name}": f"{error[name].mean():+.3f}" for name in MEANS},
            "Largest R-hat of population": f"{results['r_hat'].max():.3f}",
        }
        return [{"Measure": name, "Result": value} for name, value in found.items()]

    def verdicts(self, results: pd.DataFrame) -> list[Verdict]:
        two = float((results["clusters"] == 2).mean())
        loss = float((results["best_rand"] - results["rand"]).mean())
        covered = sum(each["population"] for each in results["covered"])
        is_usual = stats.binomtest(covered, len(results), 0.95).pvalue > 0.05
        return [
            Verdict("two clusters in 90% of the surveys", two, two >= 0.9),
            Verdict("Rand index within 0.03 of the true parameters'", loss, loss <= ALLOWED_LOSS),
            Verdict("coverage of population consistent with 95%", covered / len(results), is_usual),
        ]
