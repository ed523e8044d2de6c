"""Trap responses, animals' effects and covariates with gaps, against sums over every life."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import ptecol
from ptecol.families.survey_model import attached_to
from ptecol.grid.individuals import Releases
from tests import studies
from tests.individuals.lives import SCORES, WEIGHTS, by_life, chance, never_seen
from tests.probing import assert_gradient_matches_differences, probe, repeated
from tests.studies import INTERVALS, PERIOD, RAIN

SURVEY = studies.histories()
ROWS = np.flatnonzero(SURVEY.freq)
MASS = [10.2, 12.1, np.nan, 15.3, 11.0, 9.1, np.nan, 14.0, 13.3, 11.7]
SEX = ["f", None, "m", "m", "f", None, "f", "m", None, "f"]


def changed(**arguments):
    return ptecol.Histories(**SURVEY.arguments() | arguments)


def with_covariates(**covariates):
    return changed(covariates=SURVEY.covariates.assign(**covariates))


def quietly(factory, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=ptecol.DataWarning):
        return factory(*arguments, **keywords)


def of_row(row, survival, capture, **keywords):
    return chance(
        SURVEY.captures[row], survival, capture, PERIOD, lost=SURVEY.lost[row], **keywords
    )


def by_animal(values):
    return np.repeat(values, SURVEY.freq[ROWS])


def test_a_trap_response_in_cjs_follows_the_last_occasion_that_was_sampled():
    at = probe(ptecol.cjs(SURVEY, survival="~ Age", capture="~ rain + caught_last"))
    (a, b), (c, d, e) = at("survival_coefficients"), at("capture_coefficients")
    logs = np.log([
        of_row(
            row,
            lambda cohort, k: expit(a + b * (k - cohort)) ** INTERVALS[k],
            lambda t, last, before: expit(c + d * RAIN[t] + e * last),
        )
        for row in ROWS
    ])  # fmt: skip
    assert at.pointwise == pytest.approx(by_animal(logs))
    assert at.log_likelihood == pytest.approx(SURVEY.freq[ROWS] @ logs)


@pytest.mark.parametrize("survival", ["~ 1", "~ Age"])
def test_both_responses_are_zero_for_the_animals_never_seen(survival):
    at = probe(
        ptecol.jolly_seber(SURVEY, survival=survival, capture="~ caught_before + caught_last")
    )
    (a, b, *_), (c, d, e) = (*at("survival_coefficients"), 0), at("capture_coefficients")
    rates = (
        lambda cohort, k: expit(a + b * (k - cohort)) ** INTERVALS[k],
        lambda t, last, before: expit(c + d * before + e * last),
    )
    logs = np.log([of_row(row, *rates, entry=at("entry")) for row in ROWS])
    seen = [
        1 - chance(never_seen(SURVEY.captures[row]), *rates, PERIOD, entry=at("entry"))
        for row in ROWS
    ]
    assert at.pointwise == pytest.approx(by_animal(logs - np.log(seen)))
    counts = stats.poisson.logpmf([12, 10], at("intensity") * [seen[0], seen[-1]])
    assert at.log_likelihood == pytest.approx(at.pointwise.sum() + counts.sum())


def test_the_animals_effects_are_summed_out_of_survival_and_capture_together():
    at = probe(ptecol.cjs(SURVEY, survival="~ (1|animal)", capture="~ weight + (1|animal)"))
    (a,), (c, d) = at("survival_coefficients"), at("capture_coefficients")
    frailty, boldness = at("survival_sd") * SCORES[:, None], at("capture_sd") * SCORES
    weight = SURVEY.covariates["weight"]

    def averaged(row):
        chances = of_row(
            row,
            lambda cohort, k: expit(a + frailty) ** INTERVALS[k],
            lambda t, *_: expit(c + d * weight[row] + boldness),
        )
        return np.sum(np.outer(WEIGHTS, WEIGHTS) * chances)

    logs = np.log([averaged(row) for row in ROWS])
    assert at.pointwise == pytest.approx(by_animal(logs), abs=1e-5)
    assert at.log_likelihood == pytest.approx(at.pointwise.sum())


def test_an_animal_can_have_a_slope_of_its_own():
    at = probe(ptecol.cjs(SURVEY, capture="~ (0 + rain|animal)"))
    (c,), slopes = at("capture_coefficients"), at("capture_sd") * SCORES
    rates = (lambda _, k: at("survival") ** INTERVALS[k], lambda t, *_: expit(c + slopes * RAIN[t]))
    logs = np.log([np.sum(WEIGHTS * of_row(row, *rates)) for row in ROWS])
    assert at.pointwise == pytest.approx(by_animal(logs), abs=1e-5)


def test_the_quadrature_holds_for_a_long_survey_of_very_unequal_animals():
    rng = np.random.default_rng(1)
    captures = rng.random((12, 60)) < expit(rng.normal(0, 3, (12, 1)))
    captures[:, [0, -1]] = True
    model = ptecol.cjs(ptecol.Histories(captures), survival=1.0, capture="~ (1|animal)")
    (survey,), values = attached_to(model), probe(model).values
    values["capture_sd"][:] = 3.0
    logits = values["capture_coefficients"].item() + 3 * (z := np.linspace(-9, 9, 20001))
    caught = captures[:, 1:].sum(axis=1, keepdims=True)
    terms = caught * np.log(expit(logits)) + (59 - caught) * np.log(expit(-logits))
    exact = logsumexp(terms, b=softmax(-(z**2) / 2), axis=1)
    found = survey.log_likelihood(repeated(values, 1), slice(None))[0, survey.units().distinct]
    assert found == pytest.approx(exact, abs=1e-5)


def test_a_missing_factor_is_summed_over_its_levels_and_the_note_says_for_how_many():
    with pytest.warns(ptecol.DataWarning, match="'sex' is missing for 6 of the 22 animals"):
        at = probe(ptecol.cjs(with_covariates(sex=SEX), survival="sex"))
    shares = dict(zip("fm", at("sex_shares"), strict=True))

    def joint(row, sex):
        rates = (lambda _, k: at("survival", sex=sex) ** INTERVALS[k], lambda *_: at("capture"))
        return shares[sex] * of_row(row, *rates)

    logs = np.log([sum(joint(row, sex) for sex in SEX[row] or "fm") for row in ROWS])
    assert at.log_likelihood == pytest.approx(SURVEY.freq[ROWS] @ logs)
    given = np.log([shares.get(SEX[row], 1) for row in ROWS])
    assert at.pointwise == pytest.approx(by_animal(logs - given))


# The nodes cover the distributions that the measurements allow, and a random one may be far wider.
LIKE_THE_DATA = {"mass_relative_sd_log__": np.array(0.0), "mass_regression": np.array([0.3])}


def mass_distribution(at):
    """The mean and standard deviation in grams, and the unit in which the model has the density."""
    return at("mass_mean"), at("mass_sd"), at("mass_sd") / at("mass_relative_sd")


def test_a_missing_number_is_integrated_over_its_normal_distribution():
    model = quietly(ptecol.cjs, with_covariates(mass=MASS), survival="~ mass + I(mass^2)")
    at = probe(model, held=LIKE_THE_DATA)
    (a, b, c), (mean, sd, unit) = at("survival_coefficients"), mass_distribution(at)

    def given(row, mass):
        survival = expit(a + b * mass + c * mass**2)
        return of_row(row, lambda _, k: survival ** INTERVALS[k], lambda *_: at("capture"))

    masses = [mean + sd * SCORES if np.isnan(MASS[row]) else MASS[row] for row in ROWS]
    logs = np.log([np.sum(WEIGHTS * given(*each)) for each in zip(ROWS, masses, strict=True)])
    assert at.pointwise == pytest.approx(by_animal(logs), abs=1e-4)
    densities = np.nan_to_num(stats.norm.logpdf(np.take(MASS, ROWS), mean, sd) + np.log(unit))
    assert at.log_likelihood == pytest.approx(SURVEY.freq[ROWS] @ (logs + densities), abs=1e-3)


def test_in_a_population_the_distribution_is_that_of_all_animals_seen_or_not():
    captures = np.nan_to_num(SURVEY.captures)
    survey = changed(captures=captures, covariates={"mass": MASS})
    at = probe(quietly(ptecol.jolly_seber, survey, capture="~ mass"), held=LIKE_THE_DATA)
    (a, b), (mean, sd, unit) = at("capture_coefficients"), mass_distribution(at)

    def given(history, mass, lost=False):
        rates = (lambda _, k: at("survival") ** INTERVALS[k], lambda *_: expit(a + b * mass))
        return np.sum(WEIGHTS * chance(history, *rates, PERIOD, lost=lost, entry=at("entry")))

    masses = [mean + sd * SCORES if np.isnan(MASS[row]) else MASS[row] for row in ROWS]
    logs = np.log(
        [given(captures[row], x, SURVEY.lost[row]) for row, x in zip(ROWS, masses, strict=True)]
    )
    seen = [1 - given(np.zeros(6), mass) for mass in (*masses, mean + sd * SCORES)]
    assert at.pointwise == pytest.approx(by_animal(logs - np.log(seen[:-1])), abs=1e-4)
    densities = np.nan_to_num(stats.norm.logpdf(np.take(MASS, ROWS), mean, sd) + np.log(unit))
    expected = SURVEY.freq[ROWS] @ (logs + densities - np.log(seen[-1]))
    expected += stats.poisson.logpmf(22, at("intensity") * seen[-1])
    assert at.log_likelihood == pytest.approx(expected, abs=1e-3)


BREEDING = [
    [1, 1, np.nan, 0, np.nan, np.nan],
    [np.nan, np.nan, np.nan, np.nan, np.nan, 2],
    [np.nan, np.nan, 2, np.nan, np.nan, np.nan],
    [np.nan] * 5 + [0],
    [np.nan] * 6,
    [0, np.nan, 1, np.nan, np.nan, np.nan],
    [2] + [np.nan] * 5,
    [np.nan, 1, np.nan, np.nan, 2, 0],
    [np.nan] * 6,
    [np.nan, np.nan, 0, np.nan, np.nan, 0],
]


def breeding_model():
    survey = changed(varying_covariates={"brood": BREEDING})
    return ptecol.cjs(survey, survival="~ brood", capture="~ brood + caught_last")


def test_a_covariate_that_changes_is_summed_over_every_path():
    at = probe(breeding_model())
    (a, b), (c, d, e) = at("survival_coefficients"), at("capture_coefficients")
    moves = at("brood_transition")

    def joint(row, history, values, lost):
        first, total = PERIOD[np.nanargmax(history)], 0
        for later in itertools.product(range(3), repeat=4 - first):
            path = (0,) * first + later
            if all(np.isnan(x) or x == path[PERIOD[t]] for t, x in enumerate(values)):
                prior = at("brood_shares")[later[0]] * moves[later[:-1], later[1:]].prod()
                total += prior * chance(
                    history,
                    lambda _, k: expit(a + b * path[k]) ** INTERVALS[k],  # noqa: B023
                    lambda t, last, _: expit(c + d * path[PERIOD[t]] + e * last),  # noqa: B023
                    PERIOD,
                    lost=lost,
                )
        return np.log(total)

    logs = [joint(row, SURVEY.captures[row], BREEDING[row], SURVEY.lost[row]) for row in ROWS]
    assert at.log_likelihood == pytest.approx(SURVEY.freq[ROWS] @ logs)

    def measurements(row):
        """The log-probability of each, given all that came before it and the capture itself."""
        total = 0
        for t in np.flatnonzero(~np.isnan(BREEDING[row])):
            history = np.where(np.arange(6) <= t, SURVEY.captures[row], 0)
            for sign, end in ((1, t + 1), (-1, t)):
                total += sign * joint(row, history, BREEDING[row][:end], lost=True)
        return total

    assert at.pointwise == pytest.approx(by_animal(np.subtract(logs, [*map(measurements, ROWS)])))


def test_a_number_that_changes_follows_its_autoregression():
    rng = np.random.default_rng(1)
    captures = np.array([[1, 0, 1], [1, 1, 0], [1, 0, 0], [1, 1, 1]]).repeat(10, axis=0)
    mass = np.where(captures, rng.normal(20, 2, captures.shape), np.nan)
    survey = ptecol.Histories(captures, varying_covariates={"mass": mass})
    model = ptecol.cjs(survey, survival="~ mass")
    at, chain = probe(model, seed=3), attached_to(model)[0].individuals.changing
    (a, b), p = at("survival_coefficients"), at("capture")
    start, centre = chain.nodes[chain.measured[:, :1]], np.nanmean(mass)
    second = centre + at("mass_drift") + at("mass_persistence") * (start - centre)
    again = expit(a + b * (second + at("mass_step_sd") * SCORES)) @ WEIGHTS
    missed = expit(a + b * start[:, 0]) * (1 - p)
    assert at.pointwise[:10] == pytest.approx(np.log(missed * again * p)[:10], abs=2e-3)
    never = 1 - expit(a + b * start[:, 0]) * p - missed * again * p
    assert at.pointwise[20:30] == pytest.approx(np.log(never)[20:30], abs=2e-3)


def test_a_covariate_that_is_known_throughout_needs_no_model():
    dose = np.random.default_rng(1).normal(size=SURVEY.captures.shape)
    at = probe(ptecol.cjs(changed(varying_covariates={"dose": dose}), capture="~ dose"))
    a, b = at("capture_coefficients")

    def dosed(row):
        survival = at("survival") ** INTERVALS
        return of_row(row, lambda _, k: survival[k], lambda t, *_: expit(a + b * dose[row, t]))

    logs = np.log([*map(dosed, ROWS)])
    assert at.pointwise == pytest.approx(by_animal(logs))
    assert at.log_likelihood == pytest.approx(at.pointwise.sum())


def everything():
    survey = with_covariates(sex=SEX, mass=MASS)
    keywords = {"survival": "~ Age + mass", "capture": "~ sex + caught_before + (1|animal)"}
    return quietly(ptecol.jolly_seber, survey, **keywords)


@pytest.mark.parametrize(
    "model",
    [
        everything,
        breeding_model,
        lambda: ptecol.jolly_seber(SURVEY, survival="~ (1|animal)", capture="~ caught_last"),
    ],
)
def test_the_gradient_is_that_of_the_density(model):
    assert_gradient_matches_differences(model())


def test_the_gradient_survives_a_history_too_long_for_floating_point():
    captures = np.random.default_rng(1).random((2, 900)) < 0.5
    model = ptecol.cjs(ptecol.Histories(captures), capture="~ (1|animal)")
    assert probe(model).log_likelihood < -1500
    assert_gradient_matches_differences(model)


@pytest.fixture(scope="module")
def population():
    """A model at one point, and each row's lives, averaged over the animals' effects."""
    keywords = {"survival": "~ Age + (1|animal)", "capture": "~ caught_before + caught_last"}
    model = ptecol.jolly_seber(SURVEY, **keywords)
    at = probe(model)
    (a, b), (c, d, e) = at("survival_coefficients"), at("capture_coefficients")
    rates = (
        lambda cohort, k: expit(a + b * (k - cohort) + at("survival_sd") * SCORES) ** INTERVALS[k],
        lambda t, last, before: expit(c + d * before + e * last),
    )

    def lives(history, lost=False):
        grid = np.zeros((4, 4))
        for cell, x in by_life(history, *rates, PERIOD, lost=lost, entry=at("entry")).items():
            grid[cell] = np.sum(WEIGHTS * x)
        return grid

    return attached_to(model)[0].within(model), at, lives


def test_entries_and_exits_are_drawn_from_their_exact_distribution(population):
    survey, at, lives = population
    seen = [lives(SURVEY.captures[row], SURVEY.lost[row]) for row in ROWS]
    expected = sum(n * grid / grid.sum() for n, grid in zip(SURVEY.freq[ROWS], seen, strict=True))
    for size, row in zip(at("intensity"), (0, -1), strict=True):
        expected += size * lives(never_seen(SURVEY.captures[row]))
    drawn = survey.derive(repeated(at.values, 2000), np.random.default_rng(1)).isel(chain=0)
    means = {"entries": expected.sum(axis=1), "exits": expected.sum(axis=0)}
    means["stays"] = [expected.trace(k) for k in range(4)]
    for name, mean in means.items():
        error = drawn[name].std("draw") / np.sqrt(2000)
        assert (abs(drawn[name].mean("draw") - mean) < 4 * error).all(), name


def test_growth_allows_for_frail_animals_dying_first(population):
    survey, at, lives = population
    grid = lives(np.full(6, np.nan))
    present = np.array([grid[: k + 1, k:].sum() for k in range(4)])
    found = survey.derive_growth(repeated(at.values, 1)).squeeze()
    assert found["growth_rate"].to_numpy() == pytest.approx(present[1:] / present[:-1], rel=1e-5)


def test_the_check_forecasts_each_next_capture_from_the_animals_own_past(population):
    survey, at, lives = population
    expected = np.zeros((6, 7))
    for row in ROWS:
        history = SURVEY.captures[row]
        caught = np.flatnonzero(history == 1)
        for t in caught[:-1] if SURVEY.lost[row] else caught:
            past = np.where(np.arange(6) <= t, history, never_seen(history))
            chances = np.zeros(7)
            for u in (u for u in range(t + 1, 6) if past[u] == 0):
                chances[u] = lives(past + np.eye(6)[u], lost=True).sum()
            chances[6] = lives(past).sum()
            expected[t] += SURVEY.freq[row] * chances / chances.sum()
    releases = Releases(survey.likelihood, survey.distinct)
    (draw,) = survey.likelihood.draws(repeated(at.values, 1))
    found, replicate = releases.forecast(draw, np.random.default_rng(1)).sum(axis=1)
    assert found == pytest.approx(expected, abs=1e-4)
    assert replicate.sum(axis=1) == pytest.approx(expected.sum(axis=1))
