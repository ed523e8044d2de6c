"""What the flags build. Nothing here is sampled."""

import inspect

import numpy as np
import pytest

from ptecol.cli import commands, main
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import attached_to


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "birds.inp").write_text("110 4;\n101 3;\n011 2;\n100 9;\n")
    (tmp_path / "sites.csv").write_text("site,A,B,C\nnorth,12,9,4\nsouth,20,25,11\n")
    (tmp_path / "counts.csv").write_text("count\n12\n9\n4\n")
    (tmp_path / "seen.csv").write_text("id,occasion,how\na,1,1\na,2,2\nb,2,1\nb,3,2\nc,3,1\n")


@pytest.fixture
def built(monkeypatch):
    def survey_model(line, *more):
        models = []
        monkeypatch.setattr(commands, "_run", lambda model, *_: models.append(model))
        assert main(["fit", *line.split(), *more]) == 0
        return attached_to(models[0])[0]

    return survey_model


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_registry_lists_only_what_a_factory_takes(family):
    taken = inspect.signature(family.factory).parameters
    assert {*family.flags, *(x.key for x in family.priors.values() if x.is_keyword)} <= set(taken)


def test_two_files_have_their_own_flags_and_share_their_times(built):
    survey = built(
        "captures-and-counts birds.inp sites.csv --counts-select site=south --times 1,3,4 "
        "--counts-occasion-columns A,B,C --time-unit week --detection-range 0.3,0.6"
    )
    assert survey.counts.counts.tolist() == [20, 25, 11]
    assert survey.counts.schedule == survey.survey.schedule
    np.testing.assert_allclose(survey.priors["detection"].quantile([0.025]), 0.3, rtol=0.01)


def test_a_method_named_by_a_number_stays_text(built):
    line = "resightings-and-counts seen.csv counts.csv --method-column how --counted-by 2"
    assert built(line).counting == 1


def test_latents_chooses_the_route(built):
    assert built("removal counts.csv --latents sampled").removed is not None


def test_a_mixture_takes_its_components_pool_and_ordered_ranges(built):
    survey = built(
        "mixture-jolly-seber birds.inp --components 3 --entry time*component --entry-prior dorazio "
        "--pool 90 --capture-range 0.1,0.2 --capture-range 0.4,0.5 --capture-range 0.8,0.9"
    )
    assert (survey.labels, survey.pool) == ([1, 2, 3], 90)
    assert survey.choices["entry"] == "time*component"
    assert survey.choices["entry_prior"] == "dorazio"
    ends = survey.priors["capture"].quantile([0.025, 0.975])
    np.testing.assert_allclose(ends, [[0.1, 0.4, 0.8], [0.2, 0.5, 0.9]], atol=0.01)


def test_residency_takes_fixed_absence_and_survival(built):
    fixed = built("residency-mixture birds.inp --absence 0.6 --survival 0.9,0.8,0.1").parameters
    assert fixed["absence"].fixed.tolist() == [0.6]
    assert fixed["survival"].fixed.tolist() == [0.9, 0.8, 0.1]


def test_one_season_of_one_site_with_priors(built, shared_data):
    survey = built(
        "open-counts --select site=83 --select date=2002-04-01..2002-09-30 --time-unit week "
        "--size-range 100,1000 --arrival 2002-07-03,2002-09-25 --prior-prob 0.9",
        str(shared_data / "butterfly_counts.csv"),
    )
    assert survey.survey.counts.shape == (22,)
    ends = survey.priors["intensity"].quantile([0.05, 0.95])[:, 0]
    np.testing.assert_allclose(ends, [100, 1000], rtol=0.01)
    # The middle of the range is 19 weeks after the first walk.
    np.testing.assert_allclose(survey.priors["entry_location"].quantile([0.5]), 19)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("open-counts counts.csv --capture-range 0.4,0.2", "--capture-range: low must be below"),
        ("open-counts counts.csv --capture-range 0.2,0.4 --capture 0.3", "--capture fixes it"),
        ("open-counts counts.csv --survival-range 0.2,0.4", "no use for a prior on 'survival'"),
        ("open-counts counts.csv --arrival 2021-04-01,2021-05-01", "--arrival:"),
        ("open-counts counts.csv --prior-prob 0.9", "no range"),
        ("mixture-jolly-seber birds.inp --components 0", "1 or more"),
        ("mixture-jolly-seber birds.inp --pool 18", "above the 18 animals"),
        ("mixture-jolly-seber birds.inp" + " --survival-range 0.1,0.2" * 2, "Give it once, or"),
        ("mixture-jolly-seber birds.inp" + " --capture-range 0.1,0.2" * 3, "each of 2 components"),
        ("residency-mixture birds.inp --survival-range 0.1,0.2", "Give it twice"),
        ("residency-mixture birds.inp --survival-range .8,.9 --survival-range .1,.2", "lowest"),
        ("residency-mixture birds.inp --absence 0.5 --absence-range 0.1,0.2", "--absence fixes"),
        ("captures-and-counts birds.inp absent.csv", "absent.csv"),
        ("captures-and-counts birds.inp sites.csv --counts-occasion-columns A,B,C", "one series"),
        ("resightings-and-counts seen.csv counts.csv --method-column how", "must name the method"),
    ],
)
def test_a_mistake_gets_one_message(line, message, capsys):
    assert main(["fit", *line.split()]) == 1
    (error,) = (x for x in capsys.readouterr().err.splitlines() if "ptecol: warning" not in x)
    assert message in error


@pytest.mark.parametrize(
    "line",
    [
        "captures-and-counts birds.inp",
        "open-counts counts.csv --latents integrated",
        "open-counts counts.csv --size-range 100",
        "cjs birds.inp --size-range 10,100",
        "ring-recovery birds.inp --max-age 1.5",
        "residency-mixture birds.inp --components 2",
        "mixture-jolly-seber birds.inp --entry-prior even",
    ],
)
def test_a_bad_flag_is_refused(line):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", *line.split()])


def test_repeated_visits_take_closed_days_and_ranges(built):
    line = "temporary-emigration birds.inp --times 1,3,4 --components 2 --visits-range 1,3"
    survey = built(line, "--visit-length-range", "2,5")
    assert survey.days.tolist() == [0, 2, 3]
    for name, ends in {"arrival": [1 / 4, 3 / 4], "departure": [1 / 5, 1 / 2]}.items():
        np.testing.assert_allclose(
            survey.priors[name].quantile([0.025, 0.975])[:, 0], ends, rtol=0.01
        )
