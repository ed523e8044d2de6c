import csv
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import ptecol
from ptecol.cli.output import results_in_text, write_results
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import attached_to
from ptecol.grid.counts import CountModel
from ptecol.storage.records import FORMAT_VERSION, survey_models
from tests.saved_fits import FOLDER, unpacked
from tests.saved_fits.make import LABELS, answers, model_of

STACKS = ("pymc_5", "pymc_6")
# Each stack reads what the other wrote.
(OTHER,) = set(STACKS) - {f"pymc_{pm.__version__[0]}"}
FILES = sorted(FOLDER.glob(f"format_*/{OTHER}/*.nc.xz"))
NAMES = [f"{path.parts[-3]}-{path.name.partition('.')[0]}" for path in FILES]
# CI reports on one of each kind of label, in the oldest format.
USUAL = ("cjs", "jolly_seber", "hierarchical_counts", "residency_mixture", "softcore_scr")
REPORTED = [
    pytest.param(path, marks=[] if is_usual else [pytest.mark.slow])
    for path in FILES
    for is_usual in [path.name.startswith(USUAL) and "format_1" in path.parts]
]


@pytest.fixture(scope="module", params=FILES, ids=NAMES)
def packed(request):
    return request.param


@pytest.fixture(scope="module")
def idata(packed, tmp_path_factory):
    return ptecol.load(unpacked(packed, tmp_path_factory.mktemp("saved")))


@pytest.mark.parametrize("stack", STACKS)
def test_every_family_has_a_fit_in_the_current_format(stack):
    found = (FOLDER / f"format_{FORMAT_VERSION}" / stack).glob("*.nc.xz")
    assert {path.name.partition(".")[0] for path in found} == set(FAMILIES)


def test_it_gives_the_answers_that_it_gave_when_it_was_saved(packed, idata):
    then = json.loads(packed.with_name(packed.name.replace(".nc.xz", ".json")).read_text())
    now = answers(idata)
    assert now["means"] == pytest.approx(then["means"], rel=1e-9, nan_ok=True)
    # The first release scored counts given abundance. Those scores are kept, but not used.
    if isinstance(survey_models(idata)[0], CountModel) and "format_1" in packed.parts:
        stored = idata.log_likelihood["observations"].stack(sample=("chain", "draw"))
        now["elpd"] = float((np.log(np.exp(stored).mean("sample")) - stored.var("sample")).sum())
    assert now["elpd"] == pytest.approx(then["elpd"], rel=1e-6)
    assert ptecol.compare({"one": idata, "two": idata})["elpd_diff"].abs().max() < 1e-9
    record = idata["ptecol"].attrs
    assert (record["random_seed"], json.loads(record["settings"])["tune"]) == ("1", 60)
    assert json.loads(record["versions"])["pymc"][0] == OTHER[-1]


def test_it_knows_how_each_keyword_was_set_as_a_new_fit_would(packed, idata):
    (saved,), (new,) = survey_models(idata), attached_to(model_of(packed.name.partition(".")[0]))
    assert saved.given_priors == new.given_priors
    assert ("tree" in saved.predictors) == ("tree" in new.predictors)
    # Those whose default has changed since format 1 may differ.
    for name in (x for x in saved.predictors if saved.choices.get(x) == new.choices.get(x)):
        then, now = saved.predictors[name], new.predictors[name]
        assert (then.kind, then.link) == (now.kind, now.link)
        assert then.is_free_by_time == now.is_free_by_time
    if saved.family == "temporary_emigration":
        assert saved.fixed_components is None
    if saved.family == "hddp_mixture":
        assert saved.timing.at(pd.DataFrame({"x": [0.5]})).tolist() == [[1, 0.5]]


@pytest.mark.one_stack
@pytest.mark.parametrize("packed", REPORTED, ids=NAMES, indirect=True)
def test_its_checks_report_and_tables_need_nothing_else_and_labels_stay_text(idata, tmp_path):
    table = write_results(idata, tmp_path, overwrite=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") >= 2  # The parameters and the checks, if nothing else.
    assert "<script" not in page
    for path in tmp_path.glob("*.csv"):
        with path.open(encoding="utf-8") as file:
            assert not [x for row in csv.reader(file) for x in row if x.startswith("=")]
    for label in (each for each in LABELS if any(each in row for row in table.index)):
        assert label in results_in_text(idata, table)
        assert label.replace("<", "&lt;").replace(">", "&gt;") in page
    (model,) = survey_models(ptecol.load(tmp_path))
    assert model.survey == survey_models(idata)[0].survey


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(ptecol.plots.__all__) - {"ranks", "study"}))
def test_each_plot_is_drawn_or_refused_in_words(idata, name):
    try:
        figure = getattr(ptecol.plots, name)(idata)
    except ptecol.ModelError as error:
        assert re.search(r"\w+ \w+", str(error))  # noqa: PT017
        return
    figure.canvas.draw()
    assert np.ptp(np.asarray(figure.canvas.buffer_rgba())[..., :3]) > 0
    plt.close(figure)


def test_evidence_knows_a_fit_of_format_1_as_its_models_own(tmp_path):
    """These fits are too short for an estimate, which is the next thing to be checked."""
    idata = ptecol.load(unpacked(FOLDER / "format_1" / OTHER / "removal.nc.xz", tmp_path))
    with pytest.raises(ptecol.ModelError, match="needs 100 draws"):
        ptecol.evidence(idata, model_of("removal"))
    with pytest.raises(ptecol.ModelError, match="other keywords"):
        ptecol.evidence(idata, ptecol.removal(survey_models(idata)[0].survey, capture="series"))
