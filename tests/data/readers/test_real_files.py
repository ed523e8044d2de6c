"""The public data sets load as they stand, with their published sizes."""

import warnings

import numpy as np
import pytest

from ptecol import DataError, DataWarning
from ptecol.data.readers import (
    read_batch_marks,
    read_counts,
    read_histories,
    read_recoveries,
    read_site_captures,
    read_spatial_captures,
)
from ptecol.data.readers.traps import read_outline

pytestmark = pytest.mark.filterwarnings("error::ptecol.core.errors.DataWarning")


def test_dipper(shared_data):
    birds = read_histories(shared_data / "dipper.inp", groups=["male", "female"])
    assert (birds.n_animals, birds.n_occasions) == (294, 7)
    assert np.bincount(birds.covariates["group"].cat.codes, birds.freq).tolist() == [141, 153]
    with pytest.warns(DataWarning, match="groups '1', '2'"):
        assert read_histories(shared_data / "dipper.inp").n_animals == 294


def test_capsid(shared_data):
    insects = read_histories(shared_data / "capsid.inp")
    assert (insects.n_animals, insects.captures.shape) == (1189, (252, 13))
    assert (insects.freq[insects.lost].sum(), (insects.freq == 0).sum()) == (7, 21)


def test_brownie(shared_data):
    ducks = read_recoveries(shared_data / "brownie.inp")
    assert ducks.released.sum(axis=1).tolist() == [8741, 6835]
    assert ducks.recovered.sum(axis=(1, 2)).tolist() == [1578, 1066]
    assert ducks == read_recoveries(shared_data / "mallard_recoveries.csv")
    with pytest.raises(DataError, match=r"LDLD.*read_recoveries"):
        read_histories(shared_data / "brownie.inp")


def test_gonodontis(shared_data):
    moths = read_histories(shared_data / "gonodontis.csv")
    assert (moths.captures.shape, moths.captures.sum()) == ((689, 17), 902)


def test_dolphins(shared_data):
    dolphins = read_histories(shared_data / "shark_bay_dolphins.inp", secondaries=[5, 5, 10, 5, 3])
    assert (dolphins.n_animals, dolphins.n_occasions, dolphins.schedule.n_periods) == (304, 28, 5)


def test_loach(shared_data):
    fish = read_batch_marks(shared_data / "weather_loach.csv")
    assert (fish.n_occasions, fish.marked.sum(), fish.recaptures.sum()) == (11, 978, 268)


def test_butterflies(shared_data):
    path = shared_data / "butterfly_counts.csv"
    survey = read_counts(path)
    visits = survey.counts[~np.isnan(survey.counts)]
    assert (len(survey.series), len(visits), (visits == 0).sum()) == (12, 1188, 428)
    assert visits.sum() == 7385
    years = [read_counts(path, select={"year": year}).counts for year in range(2000, 2005)]
    assert sum(map(np.nansum, years)) == 7385
    site = read_counts(path, select={"site": 26})
    assert site.counts.sum() == np.nansum(survey.counts[survey.series.index("26")])


def test_constant_effort_sites(shared_data):
    paths = [shared_data / f"ces_{name}.csv" for name in ("captures", "visits")]
    with pytest.warns(DataWarning, match="'species', 'age'"):
        birds = read_site_captures(*paths)
    assert (len(birds.captures), len(birds.visits), len(birds.sites)) == (4879, 1596, 19)
    assert birds.caught.notna().sum().sum() == 133
    robins = read_site_captures(*paths, select={"species": "robin", "age": [3, 4]})
    assert robins.captures["individual"].nunique() == 3006
    assert robins.visits.equals(birds.visits)


def test_robust_designs_and_closed_populations(shared_data):
    voles = read_histories(shared_data / "meadow_voles.csv", secondaries=[5] * 6)
    assert (voles.n_animals, voles.freq @ voles.captures.sum(axis=1)) == (171, 971)
    assert voles.freq[voles.lost].sum() == 10
    robust = read_histories(shared_data / "robust_simulated.inp", secondaries=[2, 2, 4, 5, 2])
    assert (robust.n_animals, len(robust.freq)) == (991, 668)
    rabbits = read_histories(shared_data / "rabbits.inp")
    assert (rabbits.captures.shape, rabbits.captures.sum()) == ((76, 18), 142)


def test_spatial_surveys_and_their_masks(shared_data):
    warnings.filterwarnings("ignore", ".*(left out|'died' was read as lost)")

    def read(name, suffix, **keywords):
        paths = (shared_data / f"{name}_{part}.{suffix}" for part in ("captures", "traps"))
        return read_spatial_captures(*paths, detector="multi", **keywords)

    assert (
        str(read("hare", "txt")) == "68 animals, 145 captures, 100 multi-catch traps, 6 occasions"
    )
    possums = read("possum", "csv")
    assert str(possums) == "112 animals, 305 captures, 180 multi-catch traps, 5 occasions"
    years = [read("ovenbird", "csv", select={"session": year}) for year in range(2005, 2010)]
    assert sum(each.n_animals for each in years) == 103
    assert sum(len(each.captures) for each in years) == 192
    assert any(each.captures["lost"].any() for each in years)
    masks = (read_outline(shared_data / f"{name}_mask.csv") for name in ("ovenbird", "possum"))
    assert [*map(len, masks)] == [3847, 5120]


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("geese.inp", {}, "Multistate"),
        ("storks.csv", {}, "Multistate"),
        ("shearwaters.csv", {"history_column": "ch_known"}, "Multistate"),
        ("black_duck.inp", {"covariates": [*"abcd"]}, "48 animals, 8 intervals, 18 deaths"),
    ],
)
def test_what_no_survey_holds_is_refused_by_name(shared_data, name, keywords, message):
    with pytest.raises(DataError, match=message):
        read_histories(shared_data / name, **keywords)
