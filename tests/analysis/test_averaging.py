import numpy as np
import pytest

import ptecol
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
