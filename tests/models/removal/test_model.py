import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ptecol
from ptecol.grid.population import ExpectedSeen
from tests import oracles, studies
from tests.probing import assert_gradient_matches_differences, probe, standard_errors_from
from tests.studies import INTERVALS, PERIOD

COUNTS = [9, 6, np.nan, 2]


def test_closed_by_default():
    at = probe(ptecol.removal(ptecol.Counts(COUNTS)))
    expected = at("intensity") * at("capture") * (1 - at("capture")) ** np.arange(3)
    np.testing.assert_allclose(at.pointwise, stats.poisson.logpmf([9, 6, 2], expected))
    assert set(at.values) == {"capture", "intensity"}


def test_open_likelihood_is_the_sum_over_every_life():
    counts = np.array([[5, 3, 4, np.nan, 0, 2], [1, 0, 7, 2, 2, 1]])
    data = ptecol.Counts(counts, series=["west", "east"], **studies.SCHEDULE)
    model = ptecol.removal(data, entry="time", survival="age", capture="series")
    at = probe(model)
    grid = oracles.grid_from(at("entry"), lambda i, k: at("survival", age=k - i) ** INTERVALS[k])
    expected = []
    for name, series in zip(data.series, counts, strict=True):
        capture = at("capture", series=name) * ~np.isnan(series)
        for t in np.flatnonzero(capture):
            mean = at("intensity", series=name) * oracles.first_caught(
                t, grid, capture.item, PERIOD
            )
            expected.append(stats.poisson.logpmf(series[t], mean))
    np.testing.assert_allclose(at.pointwise, expected)
    assert at.log_likelihood == pytest.approx(sum(expected))
    assert_gradient_matches_differences(model)


def exact_means():
    """The posterior under `informed_model`, by summing over population size and capture."""
    size, capture = np.arange(17, 400)[:, None], (np.arange(2000) + 0.5) / 2000
    weight = stats.nbinom.pmf(size, 3, 0.1 / 1.1) * stats.beta.pdf(capture, 2, 3)
    for left, count in ((size, 9), (size - 9, 6), (size - 15, 2)):
        weight = weight * stats.binom.pmf(count, left, capture)
    weight /= weight.sum()
    return {"superpopulation": (weight * size).sum(), "capture": (weight * capture).sum()}


def informed_model():
    priors = {"intensity": pm.Gamma.dist(3, 0.1), "capture": pm.Beta.dist(2, 3)}
    return ptecol.removal(ptecol.Counts(COUNTS), priors=priors)


def largest_error(idata):
    return max(standard_errors_from(idata.posterior[k], v) for k, v in exact_means().items())


def test_fit_gives_the_exact_posterior():
    assert largest_error(ptecol.fit(informed_model(), random_seed=1, progressbar=False)) < 4


def test_bare_sample_gives_the_exact_posterior():
    with informed_model() as model:
        idata = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
    assert largest_error(ptecol.complete(idata, model)) < 4


def test_that_check_catches_a_missing_jacobian(monkeypatch):
    monkeypatch.setattr(ExpectedSeen, "log_jac_det", lambda self, value, *_: 0 * value)
    assert largest_error(ptecol.fit(informed_model(), random_seed=1, progressbar=False)) > 4


def test_each_series_has_its_own_size(fits):
    size = fits("removal").posterior["superpopulation"]
    assert size.dims == ("chain", "draw", "series")
    for name, intensity in (("upper", 200), ("lower", 400)):
        truth = ptecol.simulate.removal(intensity, random_seed=intensity)[1]["superpopulation"]
        assert abs(size.sel(series=name).mean() - truth) < 4 * size.sel(series=name).std()


def test_counts_that_do_not_fall_leave_the_size_unbounded():
    with pytest.warns(ptecol.FitWarning) as caught:
        ptecol.fit(
            ptecol.removal(ptecol.Counts([10, 12, np.nan, 11])), random_seed=1, progressbar=False
        )
    assert any("no useful upper bound on superpopulation" in str(w.message) for w in caught)


def test_a_bound_that_binds_is_sampled_exactly_and_warned_of():
    model = ptecol.removal(
        ptecol.Counts(COUNTS), capture=0.2, priors={"intensity": pm.Uniform.dist(5, 30)}
    )
    with pytest.warns(ptecol.FitWarning, match="bound of the prior decides intensity") as caught:
        idata = ptecol.fit(model, random_seed=1, progressbar=False)
    assert len(caught) == 1
    exact = stats.gamma(18, scale=1 / (1 - 0.8**3)).expect(lb=5, ub=30, conditional=True)
    assert standard_errors_from(idata.posterior["intensity"], exact) < 4
