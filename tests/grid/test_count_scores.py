"""WAIC and the checks of counts, at parameters that are given and not sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ptecol
from ptecol import simulate
from ptecol.core.fits import fit_from, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.grid.count_forecasts import Countable
from ptecol.storage.records import record, survey_models
from tests import count_oracles, oracles, unsampled
from tests.saved_fits import FOLDER, unpacked

# The most by which an estimated score may differ from the true one, in counts of a few animals.
ESTIMATE = 0.1


def at(draws=1, **values):
    """A posterior that holds one point."""
    named = {k: ([f"{k}_{n}" for n in range(np.ndim(x))], x) for k, x in values.items()}
    return xr.Dataset(named).expand_dims(chain=[0], draw=range(draws))


def scores_of(model, **values):
    return attached_to(model)[0].log_likelihood(at(**values), slice(None))[0]


def by_oracle(counts, arrivals, survival, detection, period=None):
    """Each visit that was made, from the probabilities of ever longer runs of counts."""
    made = np.flatnonzero(~np.isnan(counts))
    runs = (np.where(np.arange(len(counts)) <= t, counts, np.nan) for t in made)
    chances = [oracles.count_likelihood(x, arrivals, survival, detection, period) for x in runs]
    return np.diff(np.log(chances), axis=0, prepend=0).T


def by_simulation(counts, abundance, detection):
    """The same from draws of abundance, with a bound on its standard error."""
    weights = stats.binom.pmf(counts, abundance, detection)[:, ~np.isnan(counts)].cumprod(axis=1)
    errors = weights.std(axis=0) / weights.mean(axis=0) / np.sqrt(len(weights))
    return np.diff(np.log(weights.mean(axis=0)), prepend=0), 2 * errors.max()


def test_a_visit_is_scored_given_the_earlier_ones_of_its_series():
    rows = np.array([[0, 4, np.nan, 7, 0, 1], [np.nan, 12, 9, 0, 0, 3]])
    counts, entry = ptecol.Counts(rows, secondaries=[2, 1, 3]), [0.5, 0.2, 0.3]
    model = ptecol.open_counts(counts, entry=entry, survival=0.6, capture=0.3)
    expected = [
        by_oracle(row, np.multiply(size, entry), 0.6, 0.3, counts.schedule.period)
        for row, size in zip(rows, (20, 35), strict=True)
    ]
    np.testing.assert_allclose(scores_of(model, intensity=[20, 35]), np.concatenate(expected))


def test_counts_that_the_earlier_ones_made_negligible_are_still_scored():
    counts = np.array([60.0, 60, 60, 1, 110])
    arrivals = np.array([200.0, 0, 0, 0, 0])
    countable = Countable(arrivals[None, None], np.full((1, 1, 1, 4), 0.99), np.full((1, 5), 0.9))
    scores = countable.scores(counts[None].astype(int), exact=True)[0]
    np.testing.assert_allclose(scores, by_oracle(counts, arrivals, 0.99, 0.9), rtol=1e-6)


@pytest.mark.parametrize("family", ["sites", "years"])
def test_the_scores_that_many_series_store_are_exact(family):
    idata = getattr(unsampled, family)()
    (survey,) = survey_models(idata)
    rates = next(survey.rates(groups_of(idata)["posterior"].isel(chain=[0], draw=[0])))
    last = len(survey.survey.matrix) - 1
    counts = survey.survey.matrix[last].copy()
    counts[np.flatnonzero(~np.isnan(counts))[4:]] = np.nan
    stop = np.flatnonzero(~np.isnan(counts))[-1] + 1
    expected = by_oracle(
        counts[:stop],
        (rates.intensity[..., None] * rates.entry)[0, last, :stop],
        rates.survival[0, last, 0, : stop - 1],
        rates.capture[0, last, 0, :stop],
    )
    before = (~np.isnan(survey.survey.matrix[:last])).sum()
    stored = idata.log_likelihood["observations"].to_numpy()[0, 0, before:]
    np.testing.assert_allclose(stored[: len(expected)], expected, rtol=1e-6)


def test_the_unmarked_counts_beside_resightings_are_scored_exactly():
    histories = ptecol.Histories({"nest": ["101", "010"], "camera": ["001", "110"]})
    counts, entry = np.array([2, np.nan, 4]), np.array([0.5, 0.2, 0.3])
    model = ptecol.resightings_and_counts(
        histories, ptecol.Counts(counts), counted_by="camera", entry=entry, survival=0.7
    )
    found = scores_of(model, intensity=[5, 11], capture=[0.6, 0.3])
    np.testing.assert_allclose(found[2:], by_oracle(counts, 11 * entry, 0.7, 0.3))


def test_counts_beside_captures_are_scored_given_the_histories():
    rng, size, entry = np.random.default_rng(0), 200_000, np.array([0.4, 0.3, 0.1, 0.2])
    captures = np.array([[1, 0, 1, 0], [0, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    lost, counts = [0, 1, 0, 0, 0], np.array([3, 6, np.nan, 2])
    model = ptecol.captures_and_counts(
        ptecol.Histories(captures, lost=lost), ptecol.Counts(counts), entry=entry, survival=0.7
    )
    point = {"intensity": 12.0, "capture": 0.35, "detection": 0.6}
    grids = count_oracles.constant_grids(np.tile(entry, (size, 1)), np.full(size, 0.7))
    _, _, abundance = count_oracles.draw_marked(
        captures[:, None], lost, 12 * grids, np.full((size, 1), 0.35), rng
    )
    expected, error = by_simulation(counts, abundance, 0.6)
    np.testing.assert_allclose(scores_of(model, **point)[5:], expected, atol=ESTIMATE + 4 * error)

    (survey,) = attached_to(model)
    rates = next(survey.rates(at(20_000, **point)))
    unwatched = survey.countable(next(survey.rates(at(**point | {"detection": 0.0}))))
    mean, variance, _ = unwatched.forecast(np.zeros((1, 4), int))[:, 0]
    for drawn in (abundance, survey.draw_countable(rates, rng)):
        for values, moment in ((drawn, mean), ((drawn - mean) ** 2, variance)):
            assert (abs(values.mean(0) - moment) < 4.5 * values.std(0) / len(drawn) ** 0.5).all()


def test_counts_are_scored_where_exit_depends_on_age():
    rng, counts = np.random.default_rng(0), np.array([5, 9, 6, np.nan, 2])
    entry, by_age = np.array([0.4, 0.3, 0.2, 0.1, 0]), np.array([0.95, 0.6, 0.2, 0.1])
    model = ptecol.open_counts(ptecol.Counts(counts), entry=entry, survival="age", capture=0.5)
    abundance = np.zeros((200_000, 5), int)
    for first, share in enumerate(entry):
        alive = rng.poisson(25 * share, len(abundance))
        for t in range(first, 5):
            abundance[:, t] += alive
            alive = rng.binomial(alive, by_age[min(t - first, 3)])
    expected, error = by_simulation(counts, abundance, 0.5)
    found = scores_of(model, intensity=25, survival=by_age)
    np.testing.assert_allclose(found, expected, atol=ESTIMATE + 4 * error)


def simulated(size, survival, detection, rows, rng, occasions=12):
    """Rows of a population that is half there at the start."""
    arrivals = size * np.append(0.5, np.full(occasions - 1, 0.5 / (occasions - 1)))
    countable = Countable(
        np.tile(arrivals, (rows, 1, 1)),
        np.full((rows, 1, 1, occasions - 1), survival),
        np.full((rows, occasions), detection),
    )
    return countable, rng.binomial(countable.draw_unmarked(rng), detection)


@pytest.mark.parametrize(("size", "most"), [(20, 0.1), (200, 0.05), (5000, 0.01)])
@pytest.mark.parametrize(("survival", "detection"), [(0.95, 0.6), (0.5, 0.3), (0.8, 0.9)])
def test_the_estimate_is_near_the_exact_sum(size, most, survival, detection):
    countable, counts = simulated(size, survival, detection, 100, np.random.default_rng(0))
    errors = countable.scores(counts, exact=False) - countable.scores(counts, exact=True)
    assert 0 < abs(errors).mean() < most


def test_cohorts_that_are_alike_have_the_forecasts_of_one():
    one, counts = simulated(50, 0.8, 0.5, 3, np.random.default_rng(0))
    many = Countable(one.arrivals, one.survival.repeat(12, axis=2), one.detection)
    np.testing.assert_allclose(many.forecast(counts), one.forecast(counts))


def test_waic_tells_a_high_survival_from_a_low_one():
    """Both models expect the same counts, and differ only in who is counted again."""
    standing = {s: np.append(1, np.full(39, 1 - s)) for s in (0.95, 0.05)}
    sizes = {s: 100 * x.sum() for s, x in standing.items()}
    rates = {s: {"entry": x / x.sum(), "survival": s, "capture": 0.9} for s, x in standing.items()}
    for true, false in ((0.95, 0.05), (0.05, 0.95)):
        counts, _ = simulate.open_counts(sizes[true], 40, **rates[true], random_seed=1)
        fits = {}
        for survival in standing:
            model = ptecol.open_counts(counts, **rates[survival])
            groups = {"posterior": at(2, intensity=sizes[survival])}
            fits[str(survival)] = fit_from(groups | {"ptecol": record(attached_to(model))})
        table = ptecol.compare(fits)
        assert table.index[0] == str(true)
        assert table.loc[str(false), "elpd_diff"] > max(10, 2 * table.loc[str(false), "dse"])


def share_flagged(true_survival, survival, flock=1, surveys=40):
    """By each test, for a standing population of 100 that is counted 30 times."""
    rng, true_entry = np.random.default_rng(0), np.append(1, np.full(29, 1 - true_survival))
    truth = {"entry": true_entry / true_entry.sum(), "survival": true_survival, "capture": 0.8}
    entry = np.append(1, np.full(29, 1 - survival))
    rates = {"entry": entry / entry.sum(), "survival": survival, "capture": 0.8}
    (described,) = attached_to(ptecol.open_counts(ptecol.Counts(np.ones(30)), **rates))
    point, flags = at(200, intensity=100 * entry.sum()), []
    for _ in range(surveys):
        flocks, _ = simulate.open_counts(
            100 * true_entry.sum() / flock, 30, **truth, random_seed=rng
        )
        survey = replace(described, survey=ptecol.Counts(flock * flocks.counts))
        flags.append({x.name: x.p_value < 0.025 for x in survey.discrepancies(point, rng)})
    return pd.DataFrame(flags).mean()


def test_each_check_keeps_its_level_even_at_the_true_parameters():
    most = stats.binom.isf(1e-3, 200, 0.025) / 200
    assert (share_flagged(0.9, 0.9, surveys=200) <= most).all()


@pytest.mark.parametrize(
    ("true_survival", "survival", "flock", "test"),
    [(0.9, 0.9, 4, "counts"), (0.05, 0.95, 1, "counts"), (0.95, 0.05, 1, "turnover")],
)
def test_the_checks_find_flocks_and_wrong_turnover(true_survival, survival, flock, test):
    assert share_flagged(true_survival, survival, flock)[test] > 0.8


@pytest.mark.parametrize("family", ["open_counts", "hierarchical_counts"])
def test_a_fit_that_stored_scores_given_abundance_is_scored_afresh(family, tmp_path):
    idata = ptecol.load(unpacked(FOLDER / "format_1" / "pymc_6" / f"{family}.nc.xz", tmp_path))
    (survey,), posterior = survey_models(idata), groups_of(idata)["posterior"]
    shape = (20, len(survey.survey.matrix), -1)
    entry, survival, capture, intensity = (
        posterior[name].to_numpy().reshape(shape)
        for name in ("entry", "survival", "capture", "intensity")
    )
    survival = survival**survey.survey.schedule.intervals
    scores = np.hstack(
        [
            by_oracle(row, (intensity * entry)[:, s], survival[:, s], capture[:, s])
            for s, row in enumerate(survey.survey.matrix)
        ]
    )
    expected = np.log(np.exp(scores).mean(axis=0)) - scores.var(axis=0)
    np.testing.assert_allclose(ptecol.waic(idata).pointwise, expected, rtol=1e-6)
    assert not np.allclose(idata.log_likelihood["observations"].to_numpy().reshape(20, -1), scores)
