import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ptecol
from ptecol.core.fits import fit_from, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.storage import records
from tests import examples, studies
from tests.disks import files_of_at_most


@pytest.fixture
def saved(fits, tmp_path):
    return ptecol.save(fits("cjs"), tmp_path / "fit.nc")


@pytest.mark.one_stack
@pytest.mark.parametrize("name", ["jolly_seber", "robust_tree", "two_surveys", *examples.BRIEF])
def test_a_loaded_fit_is_analysed_alike(fits, name, tmp_path):
    idata = fits(name)
    loaded = ptecol.load(ptecol.save(idata, tmp_path / "fit.nc"))
    assert type(loaded) is type(idata)
    xr.testing.assert_equal(groups_of(loaded)["posterior"], groups_of(idata)["posterior"])
    pd.testing.assert_frame_equal(ptecol.summary(loaded), ptecol.summary(idata))
    pd.testing.assert_frame_equal(ptecol.check(loaded), ptecol.check(idata))
    assert ptecol.compare({"saved": loaded, "kept": idata})["elpd_diff"].max() < 1e-9  # Rounding.


def test_every_kind_of_covariate_survives(fits, tmp_path):
    arguments = studies.histories().arguments()
    arguments["ids"] = list("abcdefghij")
    arguments["covariates"] = arguments["covariates"].assign(
        text=["é", None] * 5,
        flag=[True, False] * 5,
        level=pd.Categorical(["lo", "hi"] * 5, categories=["lo", "hi"]),
        gaps=pd.array([1, None] * 5, dtype="Int64"),
        ringed=pd.to_datetime(["2001-02-03", None] * 5),
    )
    data = ptecol.Histories(**arguments)
    (described,) = attached_to(ptecol.cjs(data, survival="~ weight"))
    idata = fit_from(groups_of(fits("cjs")) | {records.GROUP: records.record([described])})
    (loaded,) = records.survey_models(ptecol.load(ptecol.save(idata, tmp_path / "fit.nc")))
    assert loaded.survey == data
    assert list(loaded.survey.ids) == list("abcdefghij")
    assert loaded.choices == described.choices
    np.testing.assert_array_equal(
        loaded.parameters["survival"].index, described.parameters["survival"].index
    )


def test_arviz_opens_it(saved, fits):
    np.testing.assert_array_equal(
        az.from_netcdf(saved).posterior["survival"], fits("cjs").posterior["survival"]
    )


def test_nothing_is_overwritten_unasked(saved, fits):
    before = saved.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        ptecol.save(fits("removal"), saved)
    assert saved.read_bytes() == before
    ptecol.save(fits("removal"), saved, overwrite=True)
    assert "superpopulation" in ptecol.load(saved).posterior


def test_a_write_that_runs_out_of_room_leaves_the_old_file_and_nothing_else(saved, fits):
    before, larger = saved.read_bytes(), fits("jolly_seber")
    with files_of_at_most(50_000), pytest.raises(OSError, match="too large"):
        ptecol.save(larger, saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_changed_draw_is_noticed(fits, tmp_path):
    few = fit_from(
        {
            k: x.isel(draw=slice(50), missing_dims="ignore")
            for k, x in groups_of(fits("cjs")).items()
        }
    )
    path = ptecol.save(few, tmp_path / "fit.nc")
    content, draw = path.read_bytes(), few.posterior["survival"][0, 7].to_numpy()
    assert draw.tobytes() in content
    path.write_bytes(content.replace(draw.tobytes(), (draw / 2).tobytes()))
    with pytest.raises(ptecol.DataError, match="damaged"):
        ptecol.load(path)


def test_a_family_from_a_newer_release_is_refused(saved, monkeypatch):
    monkeypatch.delitem(records.FAMILIES, "cjs")
    with pytest.raises(ptecol.DataError, match=r"fit\.nc.*newer ptecol"):
        ptecol.load(saved)


def test_damaged_foreign_and_newer_files_are_refused(saved, tmp_path, monkeypatch):
    (tmp_path / "short.nc").write_bytes(saved.read_bytes()[:5000])
    with pytest.raises(ptecol.DataError, match="cut short"):
        ptecol.load(tmp_path / "short.nc")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ptecol.DataError, match="not saved by ptecol"):
        ptecol.load(tmp_path / "other.nc")
    monkeypatch.setattr(records, "FORMAT_VERSION", 0)
    with pytest.raises(ptecol.DataError, match="Upgrade ptecol"):
        ptecol.load(saved)
