"""The commands for many series. Nothing here is built or sampled."""

import pytest

import ptecol
from ptecol.cli import commands, main
from ptecol.cli.output import results_in_text
from ptecol.families.family import Family
from tests.unsampled import planted, sites


@pytest.fixture
def passed(tmp_path, monkeypatch):
    """Gives the keywords that a line hands to its factory, or None if it fails."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_text(
        "site,date,count\n7,2021-05-01,3\n7,2021-05-08,5\n12,2021-05-01,1\n12,2021-05-08,0\n"
    )
    found = []
    monkeypatch.setattr(Family, "factory", staticmethod(lambda _, **keywords: keywords))
    monkeypatch.setattr(commands, "_run", lambda keywords, *_: found.append(keywords))

    def keywords(model, flags):
        return None if main(["fit", model, "sites.csv", *flags.split()]) else found.pop()

    return keywords


def test_the_flags_of_a_long_series(passed):
    flags = (
        "--periods 13,4 --stop 0 --year-start 07-01 --centre flat --spread 0.5,0 --shared-spread 2"
    )
    assert passed("long-series-counts", flags) == {
        "periods": [13, 4],
        "stop": 0,
        "year_start": "07-01",
        "centre": "flat",
        "spread": (0.5, 0),
        "shared_spread": 2,
    }


def test_covariates_keep_the_names_of_their_series(passed, tmp_path):
    (tmp_path / "about.csv").write_text("site,height,soil\n12,340,clay\n99,,\n7,15.5,sand\n")
    table = passed("hierarchical-counts", "--covariates about.csv")["covariates"]
    assert table.to_dict("index") == {
        "12": {"height": 340, "soil": "clay"},
        "7": {"height": 15.5, "soil": "sand"},
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,height\n12,340\n", "lacks '7'"),
        ("site,height\n12,340\n7,1\n12,2\n", "line 4: Series '12' has two rows"),
        ("site\n12\n7\n", "and then the covariates"),
    ],
)
def test_covariates_that_do_not_match_are_refused(passed, tmp_path, capsys, content, message):
    (tmp_path / "about.csv").write_text(content)
    assert passed("hierarchical-counts", "--covariates about.csv") is None
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--periods 13.5", "--spread 1,2,3", "--centre cauchy"])
def test_a_bad_flag_is_refused(passed, flags):
    with pytest.raises(SystemExit, match="2"):
        passed("long-series-counts", flags)


def test_the_terminal_gets_dates_in_place_of_rows_of_numbers():
    idata = planted(sites(), superpopulation=[300, 1200, 50], median_entry_time=[2.0, 0, 3])
    text = results_in_text(idata, ptecol.summary(idata))
    (row,) = (line for line in text.splitlines() if line.startswith("$x_$  "))
    assert row.split()[1:4] == ["1,200", "3", "May†"]
    assert "† Cut off" in text
    assert "peak_time[" not in text
    assert "capture[fen]" in text
