import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol.storage.records import survey_models

BRIEF = {"draws": 60, "tune": 40, "chains": 2, "progressbar": False, "random_seed": 1}
# The components, and whether they differ in survival and in capture: section 4 of the paper.
PAPER = {"M1": (1, False, False)} | {
    f"M{2 + 3 * row + k}": (2 + k, *differs)
    for row, differs in enumerate([(False, True), (True, False), (True, True)])
    for k in range(3)
}


@pytest.fixture(scope="module")
def survey():
    return ptecol.simulate.residency_mixture(occasions=20, random_seed=1)[0]


@pytest.fixture(scope="module")
def ranking(survey):
    with pytest.warns(ptecol.FitWarning, match="cannot be trusted as they are: RPT, M1") as caught:
        ranking = ptecol.rank_mixtures(survey, **BRIEF)
    assert sum(each.category is ptecol.FitWarning for each in caught) == 1
    return ranking


def test_the_eleven_are_the_papers(ranking):
    assert set(ranking.fits) == {"RPT", *PAPER}
    for name, (components, *differs) in PAPER.items():
        posterior = ranking.fits[name].posterior
        assert len(survey_models(ranking.fits[name])[0].labels) == components
        assert ["component" in posterior[x].dims for x in ("survival", "capture")] == differs
        assert ("component" in posterior["entry"].dims) == (components > 1)
        assert "capture_time_effect" in posterior


def test_the_table_ranks_the_fits_by_waic(ranking):
    table = ranking.table
    assert list(table.index) == list(ranking.fits)
    assert table["elpd"].is_monotonic_decreasing
    assert table["elpd"].iloc[0] == pytest.approx(ptecol.waic(ranking.best).elpd)
    assert not table["trusted"].any()
    behind = table["elpd_diff"].abs() / table["dse"].clip(lower=1e-9)
    assert behind["RPT"] < 2 < behind["M1"]


@pytest.mark.filterwarnings("ignore::ptecol.FitWarning")
def test_a_fit_does_not_depend_on_its_rivals(survey, ranking):
    two = ptecol.rank_mixtures(survey, models=["M5", "M1"], ic="loo", **BRIEF)
    assert set(two.fits) == {"M1", "M5"}
    sizes = (each.fits["M5"].posterior["superpopulation"] for each in (two, ranking))
    np.testing.assert_array_equal(*sizes)


@pytest.mark.parametrize(
    "keywords", [{"models": ["M11"]}, {"models": []}, {"models": ["M1", "M1"]}, {"ic": "aic"}]
)
def test_nonsense_is_refused(survey, keywords):
    with pytest.raises(ptecol.ModelError, match=next(iter(keywords))):
        ptecol.rank_mixtures(survey, **keywords)


def test_an_open_model_is_not_filled_with_eleven(survey):
    with pm.Model(), pytest.raises(ptecol.ModelError, match="outside"):
        ptecol.rank_mixtures(survey)
