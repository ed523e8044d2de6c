import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import ptecol
from ptecol.analysis.summaries import with_repeats
from ptecol.cli.output import results_in_text
from ptecol.core.fits import fit_from, groups_of
from ptecol.storage.records import survey_models


def test_rows_are_labelled_and_lead_with_the_answer(fits):
    rows = list(ptecol.summary(fits("jolly_seber")).index)
    assert rows[:3] == [
        "superpopulation",
        "group_superpopulation[$x_$]",
        "group_superpopulation[<script>]",
    ]
    assert {"survival[2021-04-12]", "capture", "entry[0]", "abundance[2021-05-10]"} <= set(rows)
    assert "population" not in rows


def test_figures_are_those_of_the_draws(fits):
    idata = fits("jolly_seber")
    row = ptecol.summary(idata, "group_abundance", prob=0.8).loc[
        "group_abundance[<script>, 2021-04-12]"
    ]
    draws = idata.posterior["group_abundance"].sel(
        group="<script>", occasion="2021-04-12", drop=True
    )
    values = draws.to_dataset(name="x")
    expected = [
        draws.mean(),
        *np.quantile(draws, [0.1, 0.9]),
        az.ess(values)["x"],
        az.rhat(values)["x"],
    ]
    found = row[["mean", "lower", "upper", "ess_bulk", "r_hat"]]
    assert list(found) == pytest.approx([float(value) for value in expected])


@pytest.mark.one_stack
def test_a_robust_design_reports_abundance_by_period(fits):
    rows = ptecol.summary(fits("robust_tree")).index
    assert [row for row in rows if "abundance" in row] == [
        f"period_abundance[{k}]" for k in (1, 2, 3, 4)
    ]


def test_chains_that_disagree_are_named(fits):
    groups = groups_of(fits("cjs"))
    posterior = groups["posterior"]
    shifted = posterior.assign(capture=posterior["capture"] + 0.05 * posterior["chain"])
    assert (
        "chains disagree about capture"
        in ptecol.diagnose(fit_from(groups | {"posterior": shifted}))[0]
    )


def test_an_unknown_variable_is_refused(fits):
    with pytest.raises(ptecol.ModelError, match="no variable 'abundance'"):
        ptecol.summary(fits("cjs"), ["abundance"])


@pytest.fixture(scope="module")
def regression():
    """A completed fit whose draws come from the prior."""
    histories = ptecol.Histories(
        ["11011", "01101", "10100"],
        covariates={"site": [1, 2, 2]},
        occasion_covariates={"flood": [0, 1, 1, 0, 0]},
    )
    model = ptecol.cjs(histories, survival="~ site + flood", capture="~ Time")
    variables = [*model.free_RVs, *model.deterministics]
    draws = pm.draw(variables, 20, random_seed=1, mode="FAST_COMPILE")
    posterior = xr.Dataset(
        {
            x.name: (("chain", "draw", *model.named_vars_to_dims[x.name]), values[None])
            for x, values in zip(variables, draws, strict=True)
        },
        {"chain": [0], "draw": range(20)} | {k: list(v) for k, v in model.coords.items()},
    )
    idata = fit_from({"posterior": posterior})
    with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
        return ptecol.complete(idata, model)


def test_coefficients_go_with_their_parameter_and_say_how_covariates_were_read(regression):
    table = ptecol.summary(regression)
    names = list(dict.fromkeys(row.partition("[")[0] for row in table.index))
    assert names == ["survival_coefficients", "survival", "capture_coefficients", "capture"]
    assert list(table["note"][:3]) == ["", "site is a factor with 2 levels", "flood is a number"]
    text = results_in_text(regression, table)
    assert "The covariate site in survival is a factor with 2 levels: 1, 2" in text
    assert "survival[site, interval]" in text
    assert "survival[2, 1] holds for site=2; interval=1 and 4" in text


def test_cells_with_one_value_share_a_row_that_names_them(regression):
    table = ptecol.summary(regression)
    assert table["labels"].filter(like="survival[").to_dict() == {
        "survival[1, 1]": "site=1; interval=1 and 4",
        "survival[1, 2]": "site=1; interval=2 and 3",
        "survival[2, 1]": "site=2; interval=1 and 4",
        "survival[2, 2]": "site=2; interval=2 and 3",
    }
    every = ptecol.summary(regression, "survival")
    assert every.loc["survival[2, 4]", "labels"] == "site=2; interval=4"
    restored = with_repeats(table, groups_of(regression)["posterior"], survey_models(regression))
    assert restored["mean"].filter(like="survival[").to_dict() == every["mean"].to_dict()
