"""The loop that runs PyMC's steps, in one process and in several."""

import multiprocessing
import os

import pymc as pm
import pytest
import xarray as xr

from ptecol.core.fits import groups_of
from ptecol.sampling import chains
from ptecol.sampling.job import Job
from ptecol.sampling.routes import sample_by_steps
from tests.sampling import routes

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
SETTINGS = {"draws": 30, "tune": 120, "chains": 3, "progressbar": False}
TIMES = ["perf_counter_diff", "perf_counter_start", "process_time_diff"]


@pytest.fixture(scope="module")
def model():
    with routes.pymc_steps() as model:
        pm.Poisson("other", 3)  # Two steps then report the same statistics.
        pm.Deterministic("twice", 2 * pm.HalfNormal("spread", shape=2))
    return model


@pytest.fixture(scope="module")
def by_pymc(model):
    options = {"random_seed": 1, "cores": 1, "compute_convergence_checks": False}
    return groups_of(pm.sample(model=model, **SETTINGS, **options))


@pytest.mark.parametrize(
    ("cores", "mp_ctx"),
    [
        (1, None),
        pytest.param(2, "fork", marks=pytest.mark.posix),
        pytest.param(2, "spawn", marks=pytest.mark.slow),
    ],
)
def test_it_gives_what_pm_sample_does(model, by_pymc, cores, mp_ctx, monkeypatch):
    monkeypatch.setattr(chains, "STEP_BATCH", 7)
    found = groups_of(sample_by_steps(model, Job(**SETTINGS, seed=1, cores=cores), mp_ctx=mp_ctx))
    assert set(found) == set(by_pymc)
    assert list(found["posterior"].data_vars) == list(by_pymc["posterior"].data_vars)
    for name, group in found.items():
        ours, theirs = (x.drop_vars(TIMES, errors="ignore") for x in (group, by_pymc[name]))
        xr.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize(
    ("failure", "error", "message"),
    [
        (lambda: 1 / 0, ZeroDivisionError, "process of chain"),
        (lambda: os._exit(1), RuntimeError, "has died"),
    ],
)
@pytest.mark.posix
def test_a_failure_in_a_process_ends_the_fit(model, failure, error, message, monkeypatch):
    monkeypatch.setattr(pm.Metropolis, "astep", lambda *_: failure())
    with pytest.raises(error, match=message):
        sample_by_steps(model, Job(**SETTINGS, seed=1, cores=2), mp_ctx="fork")
    assert not multiprocessing.active_children()
