import errno
import io
import json
import os
import pickle
import zlib

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import ptecol
from ptecol import simulate
from ptecol.core.fits import groups_of
from ptecol.sampling import routes as routing
from ptecol.sampling.checkpoints import Journal, fingerprint, from_arrays, to_arrays
from tests import examples
from tests.probing import standard_errors_from
from tests.sampling import routes

pytestmark = pytest.mark.filterwarnings("ignore::ptecol.FitWarning")
BRIEF = {"draws": 60, "tune": 60, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
IN_CI = ("grid", "mixture", "nuts", "pymc's steps")


class Killed(BaseException):
    pass


def draws_of(idata):
    return groups_of(idata)["posterior"]


def killed(monkeypatch, model, folder, saves, **settings):
    """Sample until a number of saves have been made."""
    save, made = Journal.save, []

    def save_or_die(self):
        if len(made) == saves:
            raise Killed
        made.append(save(self))

    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(Journal, "save", save_or_die)
        ptecol.fit(model, checkpoint=folder, checkpoint_every=0, **BRIEF | settings)


@pytest.fixture(scope="module")
def model():
    return examples.mixture_jolly_seber()


@pytest.fixture
def folder(model, tmp_path):
    ptecol.fit(model, checkpoint=tmp_path / "kept", **BRIEF)
    return tmp_path / "kept"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in IN_CI))
        for name in routes.IN_THREADS | routes.BY_PYMC
    ],
)
def test_a_fit_killed_in_tuning_and_again_after_it_ends_as_if_it_never_was(
    name, tmp_path, monkeypatch
):
    model = (routes.IN_THREADS | routes.BY_PYMC)[name]()
    whole = ptecol.fit(model, checkpoint=tmp_path / "whole", **BRIEF)
    # Chains in threads save by turns, after each batch. Others save after each draw.
    kills = {"hddp": (80, 70)}.get(name, (2, 3) if name in routes.IN_THREADS else (40, 45))
    for saves in kills:
        killed(monkeypatch, model, tmp_path / "killed", saves)
    added, add = [], Journal.add
    monkeypatch.setattr(Journal, "add", lambda *given: added.append(add(*given)))
    resumed = ptecol.fit(model, checkpoint=tmp_path / "killed", checkpoint_every=0, **BRIEF)
    xr.testing.assert_equal(draws_of(resumed), draws_of(whole))
    assert len(added) == (8 if kills == (2, 3) else 240) - sum(kills)


def test_a_state_without_its_tuning_would_be_noticed(tmp_path, monkeypatch):
    model = routes.pymc_steps()
    whole = ptecol.fit(model, checkpoint=tmp_path / "whole", **BRIEF)
    killed(monkeypatch, model, tmp_path / "killed", 40)
    state = pm.NUTS.sampling_state
    monkeypatch.setattr(pm.NUTS, "sampling_state", state.setter(lambda *_: None))
    resumed = ptecol.fit(model, checkpoint=tmp_path / "killed", **BRIEF)
    assert not draws_of(resumed).equals(draws_of(whole))


def test_the_nuts_of_checkpoints_agrees_with_nutpie_and_resumes_in_processes(fits, tmp_path):
    settings = {"checkpoint": tmp_path, "chains": 2, "cores": 2, "progressbar": False}
    first = ptecol.fit(examples.cjs(), draws=300, random_seed=1, **settings)
    longer = ptecol.fit(examples.cjs(), draws=1000, **settings)
    for name in ("survival", "capture"):
        ours, theirs = draws_of(longer)[name], draws_of(fits("cjs"))[name]
        xr.testing.assert_equal(ours[:, :300], draws_of(first)[name])
        assert not np.array_equal(*ours)
        for power in (1, 2):
            values, others = ((x - float(theirs.mean())) ** power for x in (ours, theirs))
            # The reference has four times the draws, and so at most the same error.
            assert standard_errors_from(values, float(others.mean())) < 4 * np.sqrt(2)


def test_a_checkpoint_leaves_a_threaded_fit_as_it_is_and_lends_its_seed(model, folder):
    plain = ptecol.fit(model, **BRIEF)
    again = ptecol.fit(model, checkpoint=folder, **BRIEF | {"random_seed": None})
    xr.testing.assert_equal(draws_of(again), draws_of(plain))
    for draws in (30, 130):
        other = draws_of(ptecol.fit(model, checkpoint=folder, **BRIEF | {"draws": draws}))
        assert other.sizes["draw"] == draws
        xr.testing.assert_equal(other["capture"][:, :30], draws_of(plain)["capture"][:, :30])


@pytest.mark.parametrize("change", [{"random_seed": 2}, {"tune": 70}, {"chains": 3}])
def test_other_settings_are_refused(model, folder, change):
    with pytest.raises(ptecol.ModelError, match=f"differs in its {next(iter(change))}"):
        ptecol.fit(model, checkpoint=folder, **BRIEF | change)


def test_another_model_is_refused(folder):
    with pytest.raises(ptecol.ModelError, match="differs in its model or data"):
        ptecol.fit(examples.cjs(), checkpoint=folder, **BRIEF)


def test_the_fingerprint_follows_data_priors_and_the_users_own_terms():
    def built(seed=1, spread=1.0, rain=(0, 1, 1, 0, 0), kind=pm.Normal, link=pm.math.sigmoid):
        with pm.Model() as model:
            effect = kind("effect", 0, spread) * pm.Data("rain", np.array(rain))
            ptecol.cjs(simulate.cjs(50, 6, random_seed=seed)[0], survival=link(effect))
        return fingerprint(model)

    changes = [{"seed": 2}, {"spread": 2.0}, {"rain": (1, 1, 1, 0, 0)}, {"kind": pm.Logistic}]
    prints = [built(), built(link=pm.math.invprobit), *(built(**change) for change in changes)]
    assert built() == prints[0]
    assert len(set(prints)) == len(prints)


@pytest.mark.parametrize("name", ["chain-1.state", "chain-1.draws", "checkpoint.json"])
def test_a_damaged_checkpoint_is_refused(model, folder, name):
    content = (folder / name).read_bytes()
    (folder / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(ptecol.DataError, match=r"is damaged.*Delete it"):
        ptecol.fit(model, checkpoint=folder, **BRIEF)


def test_a_kill_between_the_two_files_loses_only_that_save(model, folder):
    with (folder / "chain-0.draws").open("ab") as file:
        file.write(b"half a batch")
    longer = BRIEF | {"draws": 110}
    once, twice = (draws_of(ptecol.fit(model, checkpoint=folder, **longer)) for _ in range(2))
    xr.testing.assert_equal(once, twice)


def test_a_checkpoint_cannot_call_a_function(model, folder):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(folder / "called"),)

    stream = io.BytesIO()
    np.save(stream, np.array([Call()]))
    for content in (pickle.dumps(Call()), stream.getvalue()):
        (folder / "chain-0.state").write_bytes(zlib.crc32(content).to_bytes(4) + content)
        with pytest.raises(ptecol.DataError, match="is damaged"):
            ptecol.fit(model, checkpoint=folder, **BRIEF)
    assert not (folder / "called").exists()


def test_a_checkpoint_in_the_earlier_format_is_refused(model, folder):
    manifest = json.loads((folder / "checkpoint.json").read_text())
    del manifest["format"]
    (folder / "checkpoint.json").write_text(json.dumps(manifest))
    with pytest.raises(ptecol.ModelError, match=r"another version of ptecol.*Delete it"):
        ptecol.fit(model, checkpoint=folder, **BRIEF)


def test_a_state_comes_back_with_its_types_and_a_strange_one_is_refused():
    state = {1: [(np.float32(2), np.array(3))], "big": 2**100, "none": None, "nan": (np.nan, True)}
    assert repr(from_arrays(to_arrays(state), {})) == repr(state)
    with pytest.raises(ptecol.ModelError, match="cannot hold the set"):
        to_arrays([{1}])


def test_each_of_pymcs_usual_steps_resumes(tmp_path):
    with pm.Model() as model:
        pm.Bernoulli("flags", 0.4, shape=3), pm.Categorical("kinds", [0.2, 0.3, 0.5], shape=2)
        mean = pm.Normal("mean")

    def fitted(folder, draws):
        given = {"step": pm.Slice([mean], model=model), "initvals": {"mean": 1.0}, "draws": draws}
        return draws_of(ptecol.fit(model, checkpoint=tmp_path / folder, **BRIEF | given))

    fitted("parts", 20)
    xr.testing.assert_equal(fitted("parts", 60), fitted("whole", 60))


def test_a_latent_variable_that_only_some_batches_kept_is_left_out(tmp_path, monkeypatch):
    model = routes.grid()
    short = draws_of(ptecol.fit(model, checkpoint=tmp_path, **BRIEF))
    monkeypatch.setattr(routing, "MAX_STORED_LATENTS", 0)
    longer = draws_of(ptecol.fit(model, checkpoint=tmp_path, **BRIEF | {"draws": 110}))
    assert set(short.data_vars) - set(longer.data_vars) == {"grid_slices"}


def test_a_disk_that_fills_stops_neither_the_fit_nor_a_later_one(model, folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    longer = BRIEF | {"draws": 110, "checkpoint": folder}
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.warns(UserWarning, match="No space left.*Sampling goes on"):
            unsaved = ptecol.fit(model, **longer)
    xr.testing.assert_equal(draws_of(ptecol.fit(model, **longer)), draws_of(unsaved))


def test_what_cannot_work_is_refused_before_sampling(model, tmp_path, monkeypatch):
    monkeypatch.delattr("ptecol.sampling.fitting.sample")
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="Cannot write in"):
        ptecol.fit(model, checkpoint=tmp_path / "file" / "below")
    with pytest.raises(OSError, match=r"No space left.*The fit needs"):
        ptecol.fit(model, checkpoint=tmp_path / "huge", draws=10**14)
    for keywords in ({"nuts_sampler": "nutpie"}, {"checkpoint_every": -1}, {"checkpoint": True}):
        with pytest.raises(ptecol.ModelError, match=next(iter(keywords))):
            ptecol.fit(model, **{"checkpoint": tmp_path / "new"} | keywords)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
