import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ptecol
from ptecol import records
from ptecol.compat import fit_from, groups_of
from ptecol.survey_model import attached_to
from tests import examples, studies


@pytest.fixture
def saved(fits, tmp_path):
    return ptecol.save(fits("cjs"), tmp_path / "fit.nc")


@pytest.mark.parametrize(
    "name",
    [
        "jolly_seber",
        "robust_tree",
        "removal",
        "two_surveys",
        "mixture_jolly_seber",
        *examples.BRIEF,
    ],
)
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


def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved, fits, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        ptecol.save(fits("cjs"), saved, overwrite=True)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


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
