"""An m-array gives the likelihood of the whole histories, where rates depend on time alone."""

import numpy as np
import pytest

import ptecol
from ptecol import DataError, ModelError
from ptecol.cli import main
from ptecol.cli.inspect_command import m_array

PLAIN = "released,t2,t3,t4\n30,12,4,1\n40,0,15,6\n25,0,0,9\n"


@pytest.fixture
def read(tmp_path):
    def read(text, reader=ptecol.read_histories, **keywords):
        (tmp_path / "m.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "m.csv", **keywords)

    return read


def test_the_likelihood_is_that_of_the_histories(read):
    histories = ptecol.simulate.cjs(300, 6, random_seed=1)[0]
    releases = read(m_array(histories).to_csv(float_format="%d"))
    assert releases.n_animals > histories.n_animals
    rng = np.random.default_rng(1)
    models = [ptecol.cjs(x, survival="time", capture="time") for x in (histories, releases)]
    whole, cut = (model.compile_logp() for model in models)
    for _ in range(3):
        point = {name: rng.normal(size=x.shape) for name, x in models[0].initial_point().items()}
        assert cut(point) == pytest.approx(whole(point), rel=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "t2,t3,t4,never\n12,4,1,13\n,15,6,19\n,,9,16\n",
        "Occ.,R(i),2,3,4,Total\n3,25,-,-,9,9\n1,30,12,4,1,17\n2,40,-,15,6,21\n",
        "occasion,released,1,2,3,4\n1,30,,12,4,1\n2,40,,,15,6\n3,25,,,,9\n4,0,,,,\n",
    ],
)
def test_layouts(read, text):
    found, plain = read(text), read(PLAIN)
    assert str(found) == "95 releases, 4 occasions, 47 recaptures"
    assert m_array(found).equals(m_array(plain))


def test_years_and_groups(read):
    text = "group,year,released,2011,2013\nf,2010,9,3,1\nf,2011,8,,2\nm,2010,7,2,0\nm,2011,6,,4\n"
    releases = read(text)
    assert releases.times.tolist() == [2010, 2011, 2013]
    assert np.bincount(releases.covariates["group"].cat.codes, releases.freq).tolist() == [17, 13]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("released,t2,t3,never\n30,12,4,15\n40,0,15,25\n", "line 2: .*'never'.*does not agree"),
        ("released,t2,t3\n10,12,4\n40,0,15\n", "line 2: .*'released'.*does not agree"),
        ("released,t2,t3\n30,12,4\n40,2,15\n", "line 3: .*after its release"),
        ("released,t2,t3\n30,12,\n40,,15\n", "line 2: .*needs a count"),
        ("released,2011,2012\n30,12,4\n40,,15\n", "add a column 'occasion'"),
        ("year,released,y1,y2\n1,30,12,4\n2,40,,15\n", "read_recoveries"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_it_is_no_recovery_matrix(read):
    with pytest.raises(DataError, match="m-array of live recaptures"):
        read(PLAIN, ptecol.read_recoveries, age="adult")


@pytest.mark.parametrize(
    ("factory", "keywords"),
    [
        (ptecol.cjs, {"survival": "age"}),
        (ptecol.cjs, {"capture": "~ cohort"}),
        (ptecol.cjs, {"tree": ptecol.trees.Replicate()}),
        (ptecol.jolly_seber, {}),
        (ptecol.mixture_jolly_seber, {}),
        (ptecol.temporary_emigration, {}),
    ],
)
def test_what_needs_whole_histories_refuses_it(read, factory, keywords):
    with pytest.raises(ModelError, match="m-array does not say"):
        factory(read(PLAIN), **keywords)


def test_from_the_command_line(read, tmp_path, capsys):
    releases, path = read(PLAIN), str(tmp_path / "m.csv")
    assert main(["inspect", path]) == 0
    assert capsys.readouterr().out.count("ptecol fit") == 1
    assert main(["fit", "cjs", path, "--out", str(tmp_path), "--seed", "1", "--quiet"]) == 0
    idata = ptecol.load(tmp_path)
    assert ptecol.storage.records.survey_models(idata)[0].survey == releases
    assert ptecol.check(idata).index.tolist() == ["recaptures", "trap response"]
