"""The RPT posterior of a tiny survey: draws of the prior, weighed by the story's likelihood."""

import functools

import numpy as np

import ptecol
from tests.custom_steps.samplers.entry_class import story
from tests.custom_steps.samplers.entry_class.cases import (
    learnt_entry,
    papers_entry,
    residency,
    residency_rates,
    size_prior,
    sizes,
)
from tests.probing import disagreements, mean_and_error, weighted_mean_and_error

DESIGN = story.Design((0, 0.5, 2.5), (1, 2, 1), (0,) * 4)
ANIMALS = {(1, 1, 1, 1): 1, (1, 0, 1, 1): 1, (1, 0, 0, 0): 3, (0, 1, 1, 0): 1, (0, 0, 0, 1): 2}
COUNTS = np.array([0 if lost else ANIMALS.get(caught, 0) for caught, lost in DESIGN.outcomes])
POOL, CHUNKS, CHUNK = 30, 12, 10_000
# Weights this even give an honest error.
LEAST_EFFECTIVE = 500
COMPARED = (
    *("survival_levels", "capture_mean", "capture_time_spread", "capture_time_standardised"),
    *("absence", "entry", "intensity", "shares", "inclusion", "component_superpopulation"),
)


def model_of(entry_prior="learnt", priors=None, **keywords):
    own = {"pool": POOL} if entry_prior == "dorazio" else {}
    priors = ({} if own else size_prior()) | (priors or {})
    survey = DESIGN.survey(COUNTS)
    return ptecol.residency_mixture(
        survey, entry_prior=entry_prior, priors=priors, **own, **keywords
    )


def prior_draws(entry_prior, rng, n):
    rates = residency_rates(rng, n, occasions=4)
    if entry_prior == "dorazio":
        return rates | papers_entry(rng, (n, 3), 3) | {"pool_shares": rng.dirichlet(np.ones(3), n)}
    return rates | learnt_entry(rng, (n, 3), 3) | sizes(rng, n, 3)


def population_of(values):
    return residency(values, POOL if "inclusion" in values else None, DESIGN)


@functools.cache
def weighed(entry_prior="learnt", change=None):
    """Draws by name, and their weights. `change(draws, rng)` gives some of them another prior."""
    rng, chunks = np.random.default_rng(0), []
    for _ in range(CHUNKS):
        x = prior_draws(entry_prior, rng, CHUNK)
        x |= change(x, rng) if change else {}
        population = population_of(x)
        x["weight"] = np.exp(story.log_likelihood(population, COUNTS, DESIGN.loss))
        x["component_superpopulation"] = story.expected_sizes(population, COUNTS)
        chunks.append(x | {"entry": np.exp(x["log_entry"])})
    draws = {name: np.concatenate([x[name] for x in chunks]) for name in chunks[0]}
    return draws, draws.pop("weight")


def departures(posterior, draws, weights):
    """The names of the variables whose first or second moments are not those of the weighing."""
    assert weights.sum() ** 2 / (weights**2).sum() > LEAST_EFFECTIVE
    ours, theirs = {}, {}
    for name in (name for name in COMPARED if name in draws and name in posterior):
        # The weighing has only the mean of a count.
        for power in (1,) if posterior[name].dtype.kind == "i" else (1, 2):
            ours[name, power] = mean_and_error(posterior[name] ** power)
            theirs[name, power] = weighted_mean_and_error(draws[name] ** power, weights)
    assert len(ours) >= 12
    return disagreements(ours, theirs)


def moments(idata, names):
    """A fit's means and variances, with their errors, as `disagreements` takes them."""
    found = {}
    for name in names:
        draws = idata.posterior[name]
        found[name] = mean_and_error(draws)
        found[f"variance of {name}"] = mean_and_error((draws - draws.mean(("chain", "draw"))) ** 2)
    return found
