import importlib
import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import ptecol
from custom_steps.samplers.entry_class.sampler import EntryClassSampler
from ptecol.core.fits import groups_of
from ptecol.sampling import chains
from ptecol.sampling.stopping import longest_block
from tests import examples
from tests.sampling import routes

LONG = {"draws": 100_000, "tune": 50, "random_seed": 1, "progressbar": False}


def press_ctrl_c():
    if os.name == "posix":
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)


def press_on_call(monkeypatch, owner, name, *numbers):
    original, calls = getattr(owner, name), []

    def counted(*arguments, **keywords):
        calls.append(None)
        if len(calls) in numbers:
            press_ctrl_c()
            time.sleep(0.2)  # The main thread hears it before this one goes on.
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, counted)


def stopped_fit(model, **settings):
    with pytest.warns(ptecol.FitWarning) as caught:
        idata = ptecol.fit(model, **LONG | settings)
    assert any("Sampling was stopped early" in str(each.message) for each in caught)
    groups = groups_of(idata)
    for name in ("chain", "draw"):
        xr.testing.assert_equal(groups["sample_stats"][name], groups["posterior"][name])
    assert 0 < groups["posterior"].sizes["draw"] < LONG["draws"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return idata


def test_the_block_with_the_most_draws_is_kept():
    for lengths, kept, length in [([9, 8, 1, 0], [0, 1], 8), ([5, -3, 4, 9], [0, 2, 3], 4)]:
        found = longest_block(lengths)
        assert (found[0].tolist(), found[1]) == (kept, length)


@pytest.mark.filterwarnings("ignore::ptecol.FitWarning")
def test_chains_in_threads_keep_their_first_draws_and_go_on_from_them(monkeypatch, tmp_path):
    model = examples.mixture_jolly_seber()
    press_on_call(monkeypatch, EntryClassSampler, "advance", 12)
    idata = stopped_fit(model, cores=1, checkpoint=tmp_path / "kept")
    assert idata.posterior.sizes["chain"] == 4
    saved = ptecol.load(ptecol.save(idata, tmp_path / "fit.nc"))
    assert "stopped early" in ptecol.diagnose(saved)[0]
    made = idata.posterior.sizes["draw"]
    whole, resumed = (
        ptecol.fit(model, **LONG | {"draws": made + 50}, checkpoint=folder).posterior["capture"]
        for folder in (None, tmp_path / "kept")
    )
    np.testing.assert_array_equal(whole[:, :made], idata.posterior["capture"])
    np.testing.assert_array_equal(resumed, whole)


def test_nutpie_keeps_its_draws(monkeypatch):
    sampler = importlib.import_module("nutpie.sample")._BackgroundSampler

    def wait_for_draws(self, **_):
        time.sleep(0.02)
        while groups_of(self.inspect())["posterior"].sizes["draw"] < 100:
            time.sleep(0.02)
        raise KeyboardInterrupt

    monkeypatch.setattr(sampler, "wait", wait_for_draws)
    idata = stopped_fit(examples.cjs(), cores=2, draws=10**6)
    assert np.isfinite(ptecol.summary(idata)["mean"]).all()


@pytest.mark.parametrize("cores", [1, 2])
def test_one_press_stops_all_of_pymcs_chains(monkeypatch, cores):
    press_on_call(monkeypatch, pm.backends.NDArray, "record", 400)
    idata = stopped_fit(routes.pymc_steps(), cores=cores, nuts_sampler="pymc")
    assert idata.posterior.sizes["draw"] > 100


@pytest.mark.parametrize("cores", [1, 2])
def test_one_press_stops_all_chains_of_steps_and_ends_their_processes(monkeypatch, cores):
    monkeypatch.setattr(chains, "STEP_SECONDS", np.inf)
    press_on_call(monkeypatch, chains.Trace, "add", 10)
    assert stopped_fit(routes.pymc_steps(), cores=cores).posterior.sizes["draw"] > 100
    assert not multiprocessing.active_children()


def test_a_programs_own_handler_still_hears_the_press(monkeypatch):
    heard = []

    def own(*_):
        heard.append(True)
        raise KeyboardInterrupt

    press_on_call(monkeypatch, EntryClassSampler, "advance", 12)
    signal.signal(signal.SIGINT, own)
    try:
        with pytest.warns(ptecol.FitWarning):
            idata = ptecol.fit(examples.mixture_jolly_seber(), cores=1, **LONG)
    finally:
        assert signal.signal(signal.SIGINT, signal.default_int_handler) is own
    assert heard
    assert idata.posterior.sizes["draw"] < LONG["draws"]


def test_a_press_in_tuning_interrupts(monkeypatch):
    press_on_call(monkeypatch, EntryClassSampler, "advance", 2)
    press_on_call(monkeypatch, pm.Metropolis, "astep", 20)
    settings = LONG | {"tune": 5000, "cores": 1}
    for model in (examples.mixture_jolly_seber(), routes.pymc_steps()):
        with pytest.raises(KeyboardInterrupt):
            ptecol.fit(model, **settings)
    press_on_call(monkeypatch, pm.backends.NDArray, "record", 20)
    with pytest.raises(KeyboardInterrupt):
        ptecol.fit(routes.pymc_steps(), nuts_sampler="pymc", **settings)


@pytest.mark.filterwarnings("ignore::ptecol.FitWarning")
def test_it_takes_two_presses_to_lose_a_fit_that_is_being_completed(monkeypatch, capsys):
    model, brief = examples.mixture_jolly_seber(), LONG | {"draws": 50}
    press_on_call(monkeypatch, ptecol.sampling.fitting, "complete", 1, 2)
    assert "superpopulation" in ptecol.fit(model, **brief).posterior
    assert "Press Ctrl-C again" in capsys.readouterr().err
    press_on_call(monkeypatch, ptecol.sampling.fitting, "complete", 1)
    with pytest.raises(KeyboardInterrupt):
        ptecol.fit(model, **brief)


def test_a_stopped_ranking_keeps_its_fits(monkeypatch):
    survey = ptecol.simulate.residency_mixture(occasions=20, random_seed=1)[0]
    press_on_call(monkeypatch, EntryClassSampler, "advance", 5)
    settings = LONG | {"draws": 50, "chains": 2, "cores": 1}
    with pytest.warns(ptecol.FitWarning) as caught:
        ranking = ptecol.rank_mixtures(survey, models=["M1", "M2", "M3"], **settings)
    assert "lacks M2, M3" in str(caught[0].message)
    assert ranking.stopped
    assert list(ranking.fits) == ["M1"]
