"""Whether the default priors of a formula's terms cover fixed truths, and without divergences."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.special import expit

import ptecol
from ptecol import simulate
from studies.base import Rows, Run, Verdict, none_failed
from studies.defaults import coverage_verdict, covered, rows_of

Logits = Callable[[int], Any]


def histories(rng: Generator, animals: int, occasions: int, survival: Logits) -> np.ndarray:
    """`survival` gives each animal's logit over an interval. Capture is one half."""
    first, alive = np.arange(animals) % (occasions - 1), np.ones(animals, bool)
    caught = np.eye(occasions, dtype=bool)[first]
    for t in range(1, occasions):
        alive &= (first >= t) | (rng.random(animals) < expit(survival(t - 1)))
        caught[:, t] |= (first < t) & alive & (rng.random(animals) < 0.5)
    return caught


def years(random_seed: Generator, animals: int, occasions: int, sd: float) -> Any:
    logits = random_seed.normal(0.7, sd, occasions - 1)
    caught = histories(random_seed, animals, occasions, logits.__getitem__)
    return ptecol.Histories(caught), {"survival": expit(logits), "survival_sd": np.array([sd])}


def sites(random_seed: Generator, animals: int, count: int, sd: float) -> Any:
    logits, site = random_seed.normal(0.7, sd, count), np.arange(animals) * count // animals
    caught = histories(random_seed, animals, 7, lambda _: logits[site])
    truth = {"survival": expit(logits), "survival_sd": np.array([sd])}
    return ptecol.Histories(caught, covariates={"site": site}), truth


def curve(random_seed: Generator) -> Any:
    """Survival is best at a middling mass, and falls away faster above it."""
    masses = np.linspace(15, 25, 21)
    logits = 2 * np.exp(-(((masses - 21) / np.where(masses < 21, 4, 2)) ** 2)) - 0.7
    kind = np.arange(800) * len(masses) // 800
    caught = histories(random_seed, 800, 7, lambda _: logits[kind])
    return ptecol.Histories(caught, covariates={"mass": masses[kind]}), {"survival": expit(logits)}


def missing_mass(random_seed: Generator) -> Any:
    """Each capture gives the mass with a chance of a half, so survivors are weighed more often."""
    rng = random_seed
    mass = rng.normal(20, 2, 300).round()
    caught = histories(rng, 300, 6, lambda _: 0.5 + 0.3 * (mass - 20))
    mass[rng.binomial(caught.sum(axis=1), 0.5) == 0] = np.nan
    truth = {"survival_coefficients": np.array([-5.5, 0.3]), "capture": 0.5}
    return ptecol.Histories(caught, covariates={"mass": mass}), truth


def changing_mass(random_seed: Generator) -> Any:
    rng = random_seed
    mass = 20 + rng.normal(0, 2, (300, 1)) + rng.normal(0, 1, (300, 6)).cumsum(axis=1)
    caught = histories(rng, 300, 6, lambda t: 0.5 + 0.3 * (mass[:, t] - 20))
    survey = ptecol.Histories(caught, varying_covariates={"mass": np.where(caught, mass, np.nan)})
    return survey, {"survival_coefficients": np.array([-5.5, 0.3]), "capture": 0.5}


def growth(random_seed: Generator) -> Any:
    entrants = np.append(1, 0.35 * 1.05 ** np.arange(7))
    data, truth = simulate.jolly_seber(
        600, entry=entrants / entrants.sum(), random_seed=random_seed
    )
    return data, truth | {"growth_rate": np.full(7, 1.05), "recruitment": 0.35}


BY_YEAR, BY_SITE = (partial(ptecol.cjs, survival=f"~ (1|{x})") for x in ("time", "site"))
BY_MASS, VARYING = partial(ptecol.cjs, survival="~ mass"), ["survival", "survival_sd"]
# The factory, the simulator, and the variables to judge.
CASES: dict[str, tuple[Callable[..., Any], Callable[..., Any], list[str]]] = {
    **{
        f"`(1|time)`: {animals:,} animals, {occasions} occasions, SD {sd}": (
            BY_YEAR,
            partial(years, animals=animals, occasions=occasions, sd=sd),
            VARYING,
        )
        for animals, occasions, sd in [(150, 6, 0.5), (5000, 20, 0.2)]
    },
    **{
        f"`(1|site)`: {animals:,} animals, {count} sites, SD {sd}": (
            BY_SITE,
            partial(sites, animals=animals, count=count, sd=sd),
            VARYING,
        )
        for animals, count, sd in [(3000, 3, 0.5), (800, 40, 1.0)]
    },
    "`s(mass)`: 800 animals": (partial(ptecol.cjs, survival="~ s(mass)"), curve, ["survival"]),
    "`caught_last` in `jolly_seber`: 400 animals, trap-shy": (
        partial(ptecol.jolly_seber, capture="~ caught_last"),
        partial(simulate.jolly_seber, 400, trap_response=-1.0),
        ["superpopulation", "capture_coefficients"],
    ),
    "`(1|animal)` in `jolly_seber`: 300 animals, SD 1": (
        partial(ptecol.jolly_seber, capture="~ (1|animal)"),
        partial(simulate.jolly_seber, 300, survival=0.85, capture=0.4, capture_sd=1.0),
        ["superpopulation", "capture_sd"],
    ),
    "Mass missing for two in five of 300": (BY_MASS, missing_mass, ["survival_coefficients"]),
    "Mass that changes, of 300": (BY_MASS, changing_mass, ["survival_coefficients"]),
    '`recruitment="constant"`: 600 animals': (
        partial(ptecol.jolly_seber, recruitment="constant"),
        growth,
        ["superpopulation", "growth_rate"],
    ),
}


def divergences(idata: Any, data: Any, truth: Any) -> dict[str, float]:
    return {"divergent": float(idata.sample_stats["diverging"].sum())}


class Coverage:
    title = "Coverage of 95% intervals under the default priors of formulas"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        rows, verdicts = [], []
        for k, (label, (factory, simulator, names)) in enumerate(CASES.items()):
            result = ptecol.study(
                simulator,
                factory,
                var_names=names,
                ic=None,
                measure=divergences,
                progressbar=False,
                chains=2,
                draws=250,
                **run.keywords(f"formulas/{k}", replicates=40),
            )
            shares = {name: covered(result.estimates, name) for name in names}
            fits, sizes = result.fits, rows_of(result.estimates, "superpopulation")
            ratios = sizes["median"] / sizes["truth"]
            rows.append({
                "Case": label,
                "Surveys": str(len(fits)),
                "Coverage": ", ".join(f"`{name}` {x.mean():.2f}" for name, x in shares.items()),
                "Size over truth": f"{ratios.median():.2f}" if len(ratios) else "",
                "Divergent draws": f"{fits['divergent'].sum():.0f}",
                "`check` fails": f"{1 - fits['passes_checks'].mean():.0%}",
            })  # fmt: skip
            failures = len(fits) - fits["passes_checks"].sum()
            is_rare = stats.binom.sf(failures - 1, len(fits), 0.05) > 0.05 / len(CASES)
            verdicts += [coverage_verdict(f"{label}: {name}", x) for name, x in shares.items()]
            verdicts += [
                Verdict(f"{label}: `check` seldom fails", failures, is_rare),
                none_failed(result),
            ]
        missed = [verdict for verdict in verdicts if not verdict.is_met]
        return rows, [*missed, Verdict("no target is missed", len(missed), not missed)]
