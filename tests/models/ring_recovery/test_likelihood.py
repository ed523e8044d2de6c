"""The likelihood, the simulator and the results, without sampling."""

import itertools

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import optimize, stats

import ptecol
from ptecol import trees
from ptecol.families.survey_model import attached_to
from ptecol.models.ring_recovery.likelihood import fate_probabilities, recovery_density
from ptecol.models.ring_recovery.results import fates_of
from tests.probing import assert_gradient_matches_differences, probe, repeated

YEARS = [2001, 2002, 2003, 2004]
WINTER = np.array([0.3, -1.0, 0.8, 0.1])
YOUNG = ([30, 0, 25, 12], [[4, 2, 1, 1], [0, 0, 0], [5, 2], [0]])
ADULT = ([0, 40, 18, 9], [[0, 0, 0, 0], [6, 3, 2], [0, 0], [2]])
BIRDS = ptecol.Recoveries(YOUNG, ADULT, times=YEARS, occasion_covariates={"winter": WINTER})


def sum_over_lives(survival, recovery, adult_age, years):
    """Each fate's probability, over every age at marking and year of death. Rates are functions."""
    table = np.zeros((2, years, years + 1))
    starts = [(0, 0, 1.0), *((1, age + 1, share) for age, share in enumerate(adult_age))]
    for (marked_as, age, share), k in itertools.product(starts, range(years)):
        for death in range(k, years + 1):
            life = share * np.prod([survival(age + t - k, t) for t in range(k, death)])
            if death == years:
                table[marked_as, k, years] += life
                continue
            life *= 1 - survival(age + death - k, death)
            table[marked_as, k, death] += life * recovery(age + death - k, death)
            table[marked_as, k, years] += life * (1 - recovery(age + death - k, death))
    return table


def lookup(table):
    return lambda age, t: table[min(age, len(table) - 1), min(t, table.shape[1] - 1)]


def by_labels(at, name, oldest):
    """A rate as a user would read it from the posterior. NaN where it has no value."""

    def rate(age, t):
        age, variable = min(age, oldest), at.values[name]
        labels = {"year": YEARS[t], f"{name}_cell": f"age={age}, time={YEARS[t]}"}
        for dim in {"age", f"{name}_age"}.intersection(variable.dims):
            labels[dim] = min(age, variable[dim].max().item())
        try:
            return variable.sel({dim: labels[dim] for dim in variable.dims}).item()
        except KeyError:
            return np.nan

    return rate


def expected_pointwise(data, survival, recovery, adult_age):
    fates = fates_of(data).ravel()
    chances = sum_over_lives(survival, recovery, adult_age, data.n_occasions).ravel()
    return np.log(np.repeat(chances, fates))


@pytest.mark.parametrize(("oldest", "widths"), [(1, (1, 1)), (3, (1, 1)), (2, (4, 1)), (6, (4, 4))])
def test_kernel_is_the_sum_over_every_life_and_so_is_its_gradient(oldest, widths):
    rng, fates = np.random.default_rng(oldest), fates_of(BIRDS)
    point = [rng.uniform(0.1, 0.9, (oldest + 1, width)) for width in widths]
    point.append(rng.dirichlet(np.ones(oldest)))

    def brute_force(survival, recovery, shares):
        return expected_pointwise(BIRDS, lookup(survival), lookup(recovery), shares).sum()

    value, *gradients = recovery_density(*point, fates)
    assert value[0] == pytest.approx(brute_force(*point), rel=1e-12)
    table = fate_probabilities(*(x[None] for x in point), fates)[0]
    np.testing.assert_allclose(table, sum_over_lives(*map(lookup, point[:2]), point[2], 4))
    for values, gradient in zip(point, gradients, strict=True):
        for index in np.ndindex(values.shape):
            ends = []
            for step in (1e-6, -2e-6):
                values[index] += step
                ends.append(brute_force(*point))
            values[index] += 1e-6
            assert gradient[index] == pytest.approx((ends[0] - ends[1]) / 2e-6, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "oldest", "mixed"),
    [
        ({}, 3, True),
        ({"max_age": 1.0, "recovery": "time"}, 1, False),
        ({"max_age": 2, "survival": "age*time", "recovery": "age"}, 2, True),
        ({"max_age": 5, "survival": "~ Age + winter", "recovery": "~ Time"}, 5, True),
        ({"max_age": 3, "survival": "~ I(Age > 0) + winter"}, 3, False),
        ({"survival": "constant"}, 1, False),
        ({"survival": "first_year", "recovery": "constant"}, 1, False),
        ({"tree": trees.Backward()}, 3, True),
    ],
)
def test_model_is_the_sum_over_every_life(keywords, oldest, mixed):
    at = probe(ptecol.ring_recovery(BIRDS, **keywords))
    assert ("adult_age" in at.values) == mixed
    # Without a mixture, any shares must give the same answer.
    shares = at("adult_age") if mixed else np.full(oldest, 1 / oldest)
    assert len(shares) == oldest
    rates = (by_labels(at, name, oldest) for name in ("survival", "recovery"))
    expected = expected_pointwise(BIRDS, *rates, shares)
    np.testing.assert_allclose(at.pointwise, expected)
    assert at.log_likelihood == pytest.approx(expected.sum())


def test_the_defaults_suit_the_birds_that_were_marked():
    def chosen(**cohorts):
        choices = attached_to(ptecol.ring_recovery(ptecol.Recoveries(**cohorts)))[0].choices
        return choices["survival"], choices["recovery"]

    assert chosen(young=YOUNG, adult=ADULT) == ("age", "first_year")
    assert chosen(adult=ADULT) == ("constant", "constant")
    with pytest.warns(ptecol.DataWarning, match="Only young were marked"):
        assert chosen(young=YOUNG) == ("age", "constant")


@pytest.mark.parametrize("survival", [[0.6, 0.9] + [0.92] * 5, [0.3, 0.4, 0.9, 0.8, 0.7, 0.6, 0.5]])
def test_the_adults_ages_are_centred_on_those_of_a_steady_population(survival):
    model = ptecol.ring_recovery(BIRDS, survival=survival, max_age=6)
    shares = pm.draw(model["adult_age"], 2000, random_seed=1, mode="FAST_COMPILE")
    steady = ptecol.simulate.ring_recovery(10, survival=survival)[1]["adult_age"]
    assert (abs(shares.mean(0) - steady) < 4 * shares.std(0) / np.sqrt(2000)).all()


def test_survival_is_uniform_at_each_age_and_yet_allows_a_long_life():
    ducks = ptecol.simulate.ring_recovery(200, 12, random_seed=1)[0]
    tied, free = (
        pm.draw(model["survival"], 2000, random_seed=1, mode="FAST_COMPILE")
        for priors in ({}, {"survival": pm.Beta.dist(1, 1)})
        for model in [ptecol.ring_recovery(ducks, priors=priors)]
    )
    assert stats.kstest(tied, "uniform").pvalue.min() > 0.001 / 12
    assert (tied[:, 1:].min(axis=1) > 0.8).mean() > 0.1
    assert (free[:, 1:].min(axis=1) > 0.8).mean() == 0


def test_gradient_reaches_every_variable():
    model = ptecol.ring_recovery(BIRDS, recovery="~ winter")
    assert_gradient_matches_differences(model)


def test_fixed_numbers_and_the_users_variable():
    by_year = np.array([0.1, 0.2, 0.3, 0.15])
    with pm.Model() as model:
        survival = pm.math.sigmoid(pm.Normal("slope") * np.arange(3))
        ptecol.ring_recovery(BIRDS, survival=survival, recovery=by_year, max_age=2, name="ducks")
    at = probe(model)
    assert at.values["ducks::survival"].dims == ("age",)
    rates = lookup(at("ducks::survival")[:, None]), lookup(by_year[None])
    expected = expected_pointwise(BIRDS, *rates, at("ducks::adult_age"))
    np.testing.assert_allclose(at.pointwise, expected)
    assert at.log_likelihood == pytest.approx(expected.sum())


def test_a_centred_tree_has_the_survival_of_its_centre():
    tree = trees.LengthOfStay(trees.Forward(stats.weibull_min(2, scale=3), concentration=1e8))
    model = ptecol.ring_recovery(BIRDS, tree=tree)
    alive = stats.weibull_min(2, scale=3).sf(np.arange(5))
    drawn = pm.draw(model["survival"], random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(drawn, alive[1:] / alive[:-1], atol=4 * 0.5 / 1e4)
    recorded = attached_to(model)[0].priors["survival"].quantile([0.5])[0]
    np.testing.assert_allclose(recorded, alive[1:] / alive[:-1], atol=1e-6)


def test_simulator_agrees_with_the_likelihood_and_not_with_a_planted_error():
    rng = np.random.default_rng(1)
    survival, recovery = rng.uniform(0.3, 0.9, (4, 5)), rng.uniform(0.2, 0.6, (4, 5))
    shares = np.array([0.5, 0.2, 0.3])
    data, _ = ptecol.simulate.ring_recovery(
        200_000, 5, survival=survival, recovery=recovery, adult_age=shares, random_seed=1
    )
    fates = fates_of(data)

    def p_value(adult_age):
        chances = fate_probabilities(survival[None], recovery[None], adult_age[None], fates)[0]
        expected = (data.released[..., None] * chances)[chances > 0]
        return stats.chisquare(fates[chances > 0], expected, ddof=data.released.size - 1).pvalue

    assert p_value(shares) > 0.001
    assert p_value(np.array([1.0, 0, 0])) < 1e-9  # As if all adults were marked at age 1.


@pytest.mark.parametrize("file", ["mallard_recoveries.csv", "brownie.inp"])
@pytest.mark.filterwarnings("ignore::ptecol.DataWarning")
def test_mallard_maximum_likelihood(shared_data, file):
    fates = fates_of(ptecol.read_recoveries(shared_data / file))

    def loss(x):
        found = recovery_density(x[:2, None], np.full((2, 1), x[2]), np.ones(1), fates)
        return -found[0][0], -np.append(found[1], found[2].sum())

    options = {"jac": True, "bounds": [(0.01, 0.99)] * 3, "tol": 1e-14}
    best = optimize.minimize(loss, [0.5, 0.5, 0.5], **options).x
    np.testing.assert_allclose(best, [0.5017, 0.6528, 0.2022], atol=5e-5)


def test_prior_predictive_draws_keep_the_numbers_released():
    model = ptecol.ring_recovery(BIRDS)
    drawn = pm.draw(model["recoveries"], 3, random_seed=1, mode="FAST_COMPILE")
    assert (drawn.sum(axis=3) == BIRDS.released).all()
    assert not np.tril(drawn[..., :-1], -1).any()


def test_life_expectancy_is_the_mean_of_the_years_lived():
    model = ptecol.ring_recovery(BIRDS)
    at = probe(model)
    derived = attached_to(model)[0].derive(repeated(at.values, 1), np.random.default_rng(0))
    for name, age in (("life_expectancy", 0), ("adult_life_expectancy", 1)):
        survival = at("survival").take(np.arange(age, 2000), mode="clip")
        dying = np.cumprod(np.append(1, survival[:-1])) * (1 - survival)
        assert derived[name].item() == pytest.approx(dying @ (np.arange(len(dying)) + 0.5))


def flagged(model):
    """The confounded values, among draws from the prior."""
    variables = model.free_RVs + model.deterministics
    drawn = pm.draw(variables, 40, random_seed=1, mode="FAST_COMPILE")
    posterior = xr.Dataset(
        {
            variable.name: (("draw", *model.named_vars_to_dims.get(variable.name, ())), values)
            for variable, values in zip(variables, drawn, strict=True)
        }
    ).expand_dims("chain")
    flags = attached_to(model)[0].confounded(posterior)
    return {name: np.flatnonzero(found).tolist() for name, found in flags.items() if found.any()}


def test_what_the_data_cannot_separate_is_flagged():
    assert not flagged(ptecol.ring_recovery(BIRDS, max_age=2))
    by_year = ptecol.ring_recovery(
        ptecol.Recoveries(YOUNG, YOUNG), survival="time", recovery="time"
    )
    assert 3 in flagged(by_year)["recovery"]
    with pytest.warns(ptecol.DataWarning, match="Only young were marked"):
        young_alone = ptecol.ring_recovery(ptecol.Recoveries(YOUNG))
    assert flagged(young_alone)["survival"] == [0, 1, 2, 3]
    assert {"recovery", "life_expectancy"} < set(flagged(young_alone))
    assert not flagged(ptecol.ring_recovery(ptecol.Recoveries(YOUNG), recovery=0.3))


def test_one_year_tells_only_the_chance_of_being_found():
    model = ptecol.ring_recovery(ptecol.Recoveries(([10], [[3]]), ([5], [[0]])))
    at = probe(model)
    young, adult = (1 - at("survival")) * at("recovery")
    assert at.log_likelihood == pytest.approx(
        np.log(young**3 * (1 - young) ** 7 * (1 - adult) ** 5)
    )
    assert {"survival", "recovery"} < set(flagged(model))


def test_ages_that_no_bird_can_reach_are_left_out():
    model = ptecol.ring_recovery(BIRDS)
    assert model.coords["age"] == (0, 1, 2, 3)
    assert "ages 3 and over (max_age=18, but" in attached_to(model)[0].choices["age classes"]
    adults = ptecol.ring_recovery(ptecol.Recoveries(adult=ADULT), max_age=1)
    assert adults.coords["age"] == (1,)
    assert attached_to(adults)[0].derived_names() == ["adult_life_expectancy"]


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (ptecol.Recoveries(adult=ADULT), {"survival": "age"}, "cannot tell survival by age"),
        (ptecol.Recoveries(adult=ADULT), {"tree": trees.Forward()}, "cannot tell survival by age"),
        (ptecol.Recoveries(YOUNG, times=[2, 4, 6, 8]), {}, "lie 2 apart"),
        (ptecol.Counts([3, 2]), {}, "takes ptecol.Recoveries"),
        (BIRDS, {"max_age": 2.5}, "max_age must be a whole number"),
        (BIRDS, {"max_age": 0}, "max_age must be a whole number"),
        (BIRDS, {"survival": "cohort"}, "not understood"),
        (BIRDS, {"survival": [0.5, 0.6]}, "one per age from 0 to max_age"),
        (BIRDS, {"survival": [0.5] * 4, "max_age": 3}, "one per age or one per year"),
        (BIRDS, {"recovery": [0.2, 0, 0.2, 0.2]}, "marked in year 2001 .* dead in year 2002"),
        (BIRDS, {"survival": 0, "recovery": 1}, "could have been found dead"),
        (BIRDS, {"tree": trees.Forward(), "survival": "age"}, "one or the other"),
        (BIRDS, {"tree": trees.Replicate()}, "describes lifespan"),
        (BIRDS, {"tree": trees.LengthOfStay(entry=trees.Forward())}, "no use for a tree's entry"),
        (BIRDS, {"priors": {"adult_age": pm.Beta.dist(1, 2)}}, "adult_age_splits"),
    ],
)
def test_refusals(data, keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.ring_recovery(data, **keywords)
