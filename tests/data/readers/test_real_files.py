"""The public data sets load as they stand, with their published sizes."""

import numpy as np
import pytest

from ptecol import DataError, DataWarning
from ptecol.data.readers import (
    read_batch_marks,
    read_counts,
    read_histories,
    read_recoveries,
    read_site_captures,
)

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
