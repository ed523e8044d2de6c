"""The animals that a fit draws afterwards, against their exact law given the parameters."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from ptecol.families.survey_model import attached_to
from tests.custom_steps.samplers.entry_class import story
from tests.custom_steps.samplers.entry_class.cases import BOTH_PRIORS, CASES, OTHERS, by_cost

DRAWS, LEVEL = 20_000, 1e-4
COUNTS = ("superpopulation", "abundance", "entries", "exits")
RELABELLED = "interacting, dorazio"


def derived_at(case, point):
    """Many draws at one of the case's points, as a fit would complete them."""
    posterior = case.points[0].isel(draw=np.full(DRAWS, point))
    posterior = posterior.assign_coords(chain=[0], draw=range(DRAWS))
    (described,) = attached_to(case.model)
    return posterior.assign(described.derive(posterior, np.random.default_rng(1)))


def tally(life, components, periods, occasions):
    """What a life adds to each of `COUNTS`, by component."""
    added = np.zeros((components, 1 + occasions + 2 * periods))
    if life.entered is not None:
        ends = np.eye(periods)[[life.entered, life.left]]
        added[life.component] = [1, *life.present, *ends.ravel()]
    return added.ravel()


def exact_cumulants(case, population):
    """The mean and covariance of the tallies' sum. Each animal's life is independent."""
    design, pool = case.design, population.pool
    shape = (population.rows.shape[1], len(design.times), len(design.period))
    by_outcome = defaultdict(list)
    for life in story.every_life(population, np.full(len(design.loss), 0.5)):
        by_outcome[life.caught, life.lost].append(life)
    animals = {outcome: n for outcome, n in zip(design.outcomes, case.counts, strict=True) if n}
    animals[(0,) * len(design.period), False] = pool - case.counts.sum() if pool else None
    mean = covariance = 0
    for outcome, count in animals.items():
        rows = np.array([life.rows[0] for life in by_outcome[outcome]])
        tallies = np.array([tally(life, *shape) for life in by_outcome[outcome]])
        expected = rows if count is None else count * rows / rows.sum()
        mean = mean + expected @ tallies
        if count is not None:  # A fixed number of animals, and not a Poisson one.
            tallies = tallies - expected @ tallies / count
        covariance = covariance + tallies.T * expected @ tallies
    return mean, covariance


def drawn_tallies(posterior):
    columns = [posterior[f"component_{name}"].to_numpy()[0] for name in COUNTS]
    return np.dstack(columns).reshape(DRAWS, -1)


def excess(drawn, mean, covariance):
    """The largest z of any mean or covariance, as a share of its limit."""
    # A count that is nearly always the same has no normal error. Its mean is still held.
    spread, centred = np.sqrt(np.diag(covariance)), drawn - mean
    z = [centred.mean(axis=0) / np.hypot(spread / np.sqrt(DRAWS), 2 / DRAWS)]
    centred, covariance = centred[:, spread > 0.3], covariance[np.ix_(spread > 0.3, spread > 0.3)]
    products = centred.T @ centred / DRAWS
    errors = np.sqrt(((centred**2).T @ centred**2 / DRAWS - products**2) / DRAWS)
    z = np.concatenate([*z, ((products - covariance) / errors)[np.triu_indices(len(errors))]])
    return abs(z).max() / stats.norm.isf(LEVEL / 2 / len(z))


@pytest.mark.parametrize(
    "name",
    by_cost([*BOTH_PRIORS, RELABELLED], [x for x in OTHERS if x != RELABELLED]),
)
def test_the_counts_have_their_exact_means_and_covariances(name):
    case = CASES[name]
    posterior = derived_at(case, 0)
    # Completing may relabel the components, so the parameters are read back from the result.
    population = case.population_at(posterior.isel(draw=[0]))
    assert excess(drawn_tallies(posterior), *exact_cumulants(case, population)) < 1
    for count in COUNTS:
        total = posterior[f"component_{count}"].sum("component")
        np.testing.assert_array_equal(posterior[count], total)

    loss = story.observed_loss(case.design, case.counts)
    expected = np.repeat(story.expected_counts(population, loss)[0].T, case.counts, axis=0)
    membership = expected / expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(posterior["membership"][0, 0], membership, atol=1e-9)
    original = story.log_likelihood(case.population_at(case.points[0]), case.counts, loss)[0]
    assert story.log_likelihood(population, case.counts, loss) == pytest.approx(original)


@pytest.mark.parametrize("name", BOTH_PRIORS)
def test_the_number_never_seen_has_its_exact_law(name):
    case = CASES[name]
    posterior = derived_at(case, 1)
    population, seen = case.population_at(posterior.isel(draw=[0])), case.counts.sum()
    lives = story.every_life(population, case.design.loss)
    unseen = [life for life in lives if not any(life.caught)]
    missed = sum(life.rows[0] for life in unseen if life.entered is not None)
    law = stats.poisson(missed)
    if population.pool:
        law = stats.binom(population.pool - seen, missed / sum(life.rows[0] for life in unseen))
    edges = np.unique(law.ppf(np.linspace(0.001, 0.999, 30)))
    bins = np.searchsorted(edges, posterior["superpopulation"].to_numpy().ravel() - seen)
    expected = DRAWS * np.diff([0, *law.cdf(edges), 1])
    assert stats.chisquare(np.bincount(bins, minlength=len(expected)), expected).pvalue > LEVEL
    starts = np.searchsorted(case.design.period, range(len(case.design.times)))
    np.testing.assert_array_equal(
        posterior["period_abundance"], posterior["abundance"][..., starts]
    )


def test_the_proof_fails_on_draws_that_forget_the_pool():
    case = CASES["residency, dorazio"]
    posterior = derived_at(case, 0)
    population = case.population_at(posterior.isel(draw=[0]))
    population.pool = None
    assert excess(drawn_tallies(posterior), *exact_cumulants(case, population)) > 1
