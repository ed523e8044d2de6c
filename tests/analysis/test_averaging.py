import numpy as np
import pytest
import xarray as xr

import ptecol
from ptecol.analysis.comparison import shared_cells
from ptecol.families.survey_model import attached_to
from tests.probing import quiet_fit


@pytest.fixture(scope="module")
def pair():
    survey, _ = ptecol.simulate.cjs(200, 4, survival=[0.8, 0.6, 0.7], random_seed=1)
    models = {"constant": ptecol.cjs(survey), "time": ptecol.cjs(survey, survival="time")}
    return {name: quiet_fit(model, draws=200, tune=200, chains=2) for name, model in models.items()}


def test_the_average_is_the_summary_of_the_draws_pooled_by_weight(pair):
    table = ptecol.average(pair, {"time": 3, "constant": 1})
    assert list(table.index) == ["survival[1]", "survival[2]", "survival[3]", "capture"]
    one, other = (fit.posterior["survival"].to_numpy() for fit in pair.values())
    pooled = np.append(one, [other[..., 1]] * 3)
    ends = np.quantile(pooled, [0.025, 0.5, 0.975])
    row = table.loc["survival[2]"]
    assert [row["mean"], row["sd"]] == pytest.approx([pooled.mean(), pooled.std()])
    assert row["between"] == pytest.approx(
        3 / 16 * (one.mean() - other[..., 1].mean()) ** 2 / pooled.var()
    )
    # Quantiles may differ by the gap between neighbouring draws.
    ranks = np.searchsorted(
        np.sort(pooled), [ends, row[["lower", "median", "upper"]].astype(float)]
    )
    assert np.ptp(ranks, axis=0).max() <= 3


def cells_of(name, *models):
    """For each row of the average, the label of the value that each model gives it."""
    variables = []
    for model in models:
        coords = {dim: list(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ())}
        variables.append(xr.DataArray(np.nan, coords, list(coords), name))
    labels, places = shared_cells(variables, [attached_to(model) for model in models])
    own = [
        [list(x.coords.values()) and x.to_series().index[k] for k in row]
        for x, row in zip(variables, places, strict=True)
    ]
    assert len(set(labels)) == len(labels)
    return list(zip(*own, strict=True))


BIRDS = ptecol.Histories(["1101", "1010", "0110", "0011"], covariates={"sex": list("ffmf")})
TRIANGLE = [(cohort, time) for cohort in (1, 2, 3) for time in range(cohort, 4)]


def test_only_the_cohorts_ages_and_times_that_go_together_are_averaged():
    cohort, age, time, both, sex = (
        ptecol.cjs(BIRDS, survival=word) for word in ("cohort", "age", "time", "cohort*time", "sex")
    )
    assert cells_of("survival", cohort, time) == TRIANGLE
    assert cells_of("survival", cohort, age, time) == [(c, t - c, t) for c, t in TRIANGLE]
    assert cells_of("survival", time, both) == [(t, f"cohort={c}, time={t}") for c, t in TRIANGLE]
    assert cells_of("survival", sex, cohort) == [(x, k) for x in "fm" for k in (1, 2, 3)]


def test_an_occasion_that_a_group_missed_has_no_row():
    birds = ptecol.Histories(["1.01", "1.10", "1110", "0101"], covariates={"sex": list("ffmm")})
    found = cells_of("capture", *(ptecol.cjs(birds, capture=word) for word in ("sex", "time")))
    assert found == [("f", 3), ("f", 4), ("m", 2), ("m", 3), ("m", 4)]


def test_a_last_age_class_stands_for_all_older_ages():
    ducks = ptecol.simulate.ring_recovery(200, 4, random_seed=1)[0]
    found = cells_of("survival", *(ptecol.ring_recovery(ducks, max_age=age) for age in (1, 3)))
    assert found == [(0, 0), (1, 1), (1, 2), (1, 3)]


def test_a_total_is_not_spread_over_the_parts_of_another_model(pair):
    fits = {name: fit.copy() for name, fit in pair.items()}
    for fit in fits.values():
        fit.posterior["size"] = fit.posterior["survival"]
    with pytest.raises(ptecol.ModelError, match="other labels"):
        ptecol.average(fits, var_names="size")


def test_the_weights_of_compare_are_the_default(pair):
    weights = ptecol.compare(pair)["weight"]
    means = {name: float(fit.posterior["capture"].mean()) for name, fit in pair.items()}
    assert ptecol.average(pair).at["capture", "mean"] == pytest.approx(
        sum(weights[x] * means[x] for x in pair)
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([{"time": 1}], "must name the fits"),
        ([{"time": -1, "constant": 2}], "none negative"),
        ([None, "entry"], "no variable 'entry'"),
    ],
)
def test_bad_weights_and_names_are_refused(pair, arguments, cause):
    with pytest.raises(ptecol.ModelError, match=cause):
        ptecol.average(pair, *arguments)
