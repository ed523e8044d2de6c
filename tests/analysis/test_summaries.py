import arviz as az
import numpy as np
import pytest

import ptecol
from ptecol.compat import fit_from, groups_of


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
