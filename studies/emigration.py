"""The design of Matechou and Argiento: two clusters among 500 animals, over 100 days."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import comb

import ptecol
from custom_steps.likelihoods.visits.filtering import prefix_tree
from custom_steps.likelihoods.visits.likelihood import histories_logp
from studies.base import Rows, Run, Verdict, none_failed

BRIEF = {"chains": 2, "draws": 500, "tune": 100}
MEANS = ["population", "mean_visits", "mean_visit_length", "mean_stay"]
PAPERS_RAND, ALLOWED_LOSS = 0.76, 0.03


def rand_index(one: np.ndarray, other: np.ndarray) -> float:
    """The share of the pairs that both partitions put together, or both apart."""
    table = pd.crosstab(one, other).to_numpy()
    both, first, second = (comb(x, 2).sum() for x in (table, table.sum(0), table.sum(1)))
    return float(1 - (first + second - 2 * both) / comb(len(one), 2))


def simulate(random_seed: Any, replicate: int) -> Any:
    return ptecol.simulate.temporary_emigration(random_seed=replicate)


def clustering(idata: Any, histories: ptecol.Histories, truth: Any) -> dict[str, float]:
    capture = np.outer(truth["capture"], np.ones(histories.captures.shape[1]))
    prefixes = prefix_tree(histories.captures)
    # The true shares are equal, so the likeliest component is the most probable.
    scores, _ = histories_logp(truth["arrival"], truth["departure"], capture, prefixes)
    found = ptecol.clusters(idata)
    return {
        "clusters": len(found.sizes),
        "commonest": int(stats.mode(idata.posterior["clusters"], axis=None).mode),
        "rand": rand_index(found.animals["cluster"].to_numpy(), truth["component"]),
        "best_rand": rand_index(scores.argmax(axis=0), truth["component"]),
    }


class Clustering:
    title = "Temporary emigration: clusters and population"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        keywords = BRIEF | run.keywords("emigration", replicates=25)
        model = ptecol.temporary_emigration
        result = ptecol.study(simulate, model, var_names=MEANS, measure=clustering, **keywords)
        fits, table = result.fits, result.table.set_index("quantity")
        covered = (table["coverage"] * table["fits"]).round().astype(int)
        found = {
            "Two in the point partition": f"{(fits['clusters'] == 2).sum()} of {len(fits)}",
            "Two is the most probable number": f"{(fits['commonest'] == 2).sum()} of {len(fits)}",
            "Mean Rand index": f"{fits['rand'].mean():.3f}",
            "The same, with the true parameters": f"{fits['best_rand'].mean():.3f}",
            "The same, in the paper": str(PAPERS_RAND),
            **{f"95% intervals that hold {x}": f"{covered[x]} of {len(fits)}" for x in MEANS},
            **{f"Relative bias of {x}": f"{table.at[x, 'relative_bias']:+.3f}" for x in MEANS},
            "Largest R-hat of population": f"{table.at['population', 'r_hat']:.3f}",
        }
        two, loss = (fits["clusters"] == 2).mean(), (fits["best_rand"] - fits["rand"]).mean()
        is_usual = stats.binomtest(covered["population"], len(fits), 0.95).pvalue > 0.05
        return [{"Measure": name, "Result": value} for name, value in found.items()], [
            Verdict("two clusters in 90% of the surveys", two, two >= 0.9),
            Verdict("Rand index within 0.03 of the true parameters'", loss, loss <= ALLOWED_LOSS),
            Verdict(
                "coverage of population consistent with 95%",
                table.at["population", "coverage"],
                is_usual,
            ),
            none_failed(result),
        ]
