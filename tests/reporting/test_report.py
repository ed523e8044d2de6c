import base64
import functools
import html
import json
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import ptecol
from ptecol.analysis import goodness
from ptecol.core.fits import groups_of, set_groups
from ptecol.plots.view import FitView
from ptecol.reporting.sections import decimals, number, section_of
from tests.plots.drawn import posterior, with_posterior


@pytest.fixture(scope="module")
def pages(fits, tmp_path_factory):
    @functools.cache
    def written(study):
        path = tmp_path_factory.mktemp(study) / "report.html"
        return ptecol.report(fits(study), path).read_text(encoding="utf-8")

    return written


def section(page, name):
    """The text of a section, as a reader sees it."""
    (markup,) = re.findall(f'<section id="{name}">(.*?)</section>', page, re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def test_the_answer_comes_first_with_its_interval_and_unit(fits, pages):
    page, row = pages("jolly_seber"), ptecol.summary(fits("jolly_seber")).loc["superpopulation"]
    order = re.findall('<section id="(.*?)">', page)
    assert order == ["answer", "trust", "figures", "summary", "waic", "methods", "model"]
    size = "size {mean:,.0f} in all 95% interval {lower:,.0f} to {upper:,.0f}".format(**row)
    assert size in section(page, "answer")
    assert "Survival per week" in section(page, "answer")


def test_it_tells_only_what_the_model_estimates(pages):
    assert "Population size" not in pages("cjs")
    assert "Abundance" not in section(pages("cjs"), "figures")
    assert "Not estimated (certain" in section(pages("removal"), "answer")
    assert "Entry" not in section(pages("removal"), "figures")


def test_each_survey_has_its_answer(pages):
    answer = section(pages("two_surveys"), "answer")
    assert (
        answer.index("ringed: Cormack") < answer.index("dyed: Batch") < answer.index("Population")
    )


@pytest.mark.one_stack
def test_a_mixture_is_told_by_component(fits, pages):
    idata, page = fits("residency_mixture"), pages("residency_mixture")
    answer, table = section(page, "answer"), ptecol.summary(idata)
    classes = ptecol.membership(idata)["component"].value_counts()
    for label, seen in classes.items():
        size = table.loc[f"component_superpopulation[{label}]"]
        told = f"{size['mean']:.0f} {label}", f"{size['median']:.0f} {label} (median)"
        assert any(f"{each} 95% interval {size['lower']:.0f} to" in answer for each in told)
        assert f"{seen} as {label}" in answer
    assert f"Absence {table.loc['absence', 'mean']:.2f}" in answer
    assert "Histories by component" in section(page, "figures")


def test_labels_stay_text(pages):
    page = pages("jolly_seber")
    assert "<script" not in page
    assert "group_superpopulation[<script>]" in section(page, "summary")
    assert "$x_$" in section(page, "answer")


def test_the_page_is_self_contained_and_describes_its_figures(pages):
    page = pages("jolly_seber")
    images = re.findall('<img alt="([^"]+)"[^>]* src="data:image/png;base64,([^"]+)">', page)
    assert len(images) == page.count("<figcaption>") == page.count(" src=") == 5
    assert all(base64.b64decode(png).startswith(b"\x89PNG") for _, png in images)
    assert not re.search(r"href=|url\(|@import|https?:", page)


def test_it_gives_waic_the_choices_and_the_seed(fits, pages):
    page = pages("cjs")
    assert f"−{-ptecol.waic(fits('cjs')).elpd:,.1f}" in section(page, "waic")
    assert "an animal, given its first capture" in section(page, "waic")
    for fact in ("survival constant", "random seed 1", f"ptecol {ptecol.__version__}"):
        assert fact in section(page, "model")


def test_findings_and_failed_tests_are_spelt_out(fits, pages, tmp_path, monkeypatch):
    assert "nothing amiss" in section(pages("cjs"), "trust")
    first, *rest = goodness.discrepancies(fits("cjs"))
    failed = replace(first, observed=first.observed + 1000)
    monkeypatch.setattr(goodness, "discrepancies", lambda _: [failed, *rest])
    short = with_posterior(fits("cjs"), posterior(fits("cjs")).isel(chain=[0], draw=slice(50)))
    verdict = [failed.name, failed.meaning, failed.p_value, failed.fits]
    set_groups(
        short, {"ptecol": groups_of(short)["ptecol"].assign_attrs(checks=json.dumps([verdict]))}
    )
    trust = section(ptecol.report(short, tmp_path / "r.html").read_text(encoding="utf-8"), "trust")
    assert "nothing amiss" not in trust
    assert ptecol.diagnose(short)
    assert all(finding in trust for finding in ptecol.diagnose(short))
    assert f"(p < 0.001): {failed.meaning}" in trust
    assert rest[0].meaning not in trust


def test_doubtful_answers_say_so(fits):
    table = ptecol.summary(fits("jolly_seber"))
    table.loc["superpopulation", ["lower", "upper"]] = [700, 90_000]
    table.loc["capture", "note"] = "not separately identifiable"
    size, _, capture, _ = section_of(FitView.of(fits("jolly_seber")).parts[0]).answers(table)
    assert size.values[0].estimate == number(table.loc["superpopulation", "median"])
    assert size.values[0].interval == "at least 700, with no useful upper bound"
    assert "do not report" in capture.values[0].caution


def test_nothing_is_overwritten_unasked(fits, tmp_path):
    path, figures = tmp_path / "report.html", plt.get_fignums()
    path.write_text("mine")
    with pytest.raises(FileExistsError):
        ptecol.report(fits("cjs"), path)
    with pytest.raises(ptecol.ModelError):
        ptecol.report("not a fit", path, overwrite=True)
    assert path.read_text() == "mine"
    assert ptecol.report(fits("cjs"), str(path), overwrite=True) == path
    assert path.read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert list(tmp_path.iterdir()) == [path]
    assert plt.get_fignums() == figures


@pytest.mark.parametrize(
    ("mean", "sd", "text"),
    [
        (0.56123, 0.025, "0.561"),
        (2054.3, 61, "2,054"),
        (-1.2345, 0.5, "−1.23"),
        (-0.0001, 0.5, "0.00"),
        (0.0, 0.0, "0"),
        (3.2e12, 1e12, "3.2e+12"),
    ],
)
def test_digits_follow_the_uncertainty(mean, sd, text):
    row = {"mean": mean, "sd": sd, "lower": mean - 2 * sd, "upper": mean + 2 * sd}
    assert number(mean, decimals(row)) == text


def told(idata, table=None):
    table = ptecol.summary(idata) if table is None else table
    return {
        answer.heading: answer for answer in section_of(FitView.of(idata).parts[0]).answers(table)
    }


def test_counts_alone_say_what_rests_on_the_prior_and_give_dates(fits, pages):
    page, idata = pages("open_counts"), fits("open_counts")
    answer = section(page, "answer")
    assert "From 5 counts with a sum of 47" in answer
    assert "It rests on the prior for" in answer
    share = int(re.search(r"At least (\d+)% of the uncertainty", answer)[1])
    assert 0 <= 100 * ptecol.prior_influence(idata)["share"].sum() - share <= 5
    assert re.search(r"2024-0[56]-\d\d arrival", answer)
    weeks = float(posterior(idata)["entry_location"].median())
    date = pd.Timestamp("2024-05-06") + pd.Timedelta(weeks=weeks)
    assert f"entry_location {date:%Y-%m-%d} (" in section(page, "summary")
    assert "prior on entry_location a median of 2024-05-2" in section(page, "model")


def test_the_median_leads_where_the_mean_is_unstable(fits):
    table = ptecol.summary(fits("open_counts"))
    table.loc["superpopulation", ["mean", "median", "lower", "upper"]] = [150, 90, 50, 400]
    (size,) = told(fits("open_counts"), table)["Population size"].values
    assert (size.estimate, size.place) == ("90", "(median)")


def test_joint_models_tell_of_both_surveys(fits):
    assert told(fits("captures_and_counts"))["Detection"].values
    found = told(fits("resightings_and_counts"))
    assert [x.place for x in found["Population size"].values] == ["in all", "marked", "unmarked"]
    assert [x.place for x in found["Capture"].values] == ["camera", "nest visit"]
    data = FitView.of(fits("captures_and_counts")).parts[0].survey.describe_data()
    assert re.fullmatch(r"histories of \d+ animals, 4 occasions; and 4 counts .*", data)


def test_recoveries_tell_of_true_survival(fits):
    found = told(fits("ring_recovery"))
    assert list(found)[:3] == ["Survival per year", "Recovery", "Life expectancy"]
    assert "study area" not in found["Survival per year"].meaning
