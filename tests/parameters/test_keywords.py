import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import trees
from tests import studies
from tests.probing import probe

DATA = ptecol.Histories(
    ["1101", "0110", "1010", "0011", "1000"],
    covariates={"sex": list("fmfmf"), "grams": [10.0, 14, 9, 12, 11], "tarsus": [1, 2, None, 1, 2]},
    ids=list("ABCDE"),
    occasion_covariates={"rain": [0.1, 0.5, 0.2, None]},
)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"survival": "tiem"}, "not understood.*'time'.*'sex'"),
        ({"survival": "~ wing"}, "cannot be evaluated"),
        ({"survival": "~ sex +"}, "cannot be evaluated"),
        ({"survival": "~ 0"}, "no term"),
        ({"survival": "~ time + rain"}, "'rain' repeats"),
        ({"survival": "~ np.log(grams - 10)"}, "cannot be evaluated|not finite"),
        ({"survival": 1.2}, "cannot be 1.2"),
        ({"survival": None}, "takes a word"),
        ({"survival": [0.5, 0.5]}, r"one per interval \(3\)"),
        ({"survival": pm.Beta.dist(1, 1)}, "not in the model"),
        ({"capture": "age"}, "when an animal entered"),
        ({"entry": "age"}, "not understood"),
        ({"entry": [0.5, 0.2, 0.2, 0.2]}, "adds up to 1.1"),
        (
            {"priors": {"captrue": pm.Beta.dist(1, 1)}},
            "takes priors on: entry, entry_evenness, survival, capture, intensity",
        ),
        ({"priors": {"capture": 0.3}}, r"made with .dist\(\)"),
        ({"priors": {"capture": pm.Normal.dist(0.5, 0.1)}}, r"outside \[0, 1\]"),
        ({"priors": {"intensity": pm.Poisson.dist(50)}}, "continuous"),
        ({"priors": {"entry": pm.Dirichlet.dist(np.ones(3))}}, "has shape"),
        ({"priors": {"entry": pm.Beta.dist(1, 1)}}, "Dirichlet"),
        (
            {"survival": "~ sex", "priors": {"survival": pm.Beta.dist(1, 1)}},
            "survival_coefficients",
        ),
        ({"latents": "guessed"}, "latents must be"),
        ({"tree": "forward"}, "ptecol.trees"),
        ({"tree": trees.Forward()}, "both entry and exit"),
        ({"tree": trees.EntryExit(), "survival": "constant"}, "one or the other"),
        ({"name": "a/b"}, "name must be"),
    ],
)
def test_what_cannot_be_meant_is_refused(keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.jolly_seber(DATA, **keywords)


@pytest.mark.parametrize("factory", ["cjs", "jolly_seber", "batch_mark", "removal"])
def test_the_wrong_kind_of_data_is_refused(factory):
    with pytest.raises(ptecol.ModelError, match=r"takes ptecol\.\w+, not str"):
        getattr(ptecol, factory)("dipper.inp")


def test_a_missing_covariate_is_named_where_it_is_needed():
    with pytest.raises(ptecol.ModelError, match="tarsus, which is missing for some animals"):
        ptecol.cjs(DATA, survival="~ tarsus", latents="sampled")
    with pytest.raises(ptecol.DataError, match="'rain' is missing on occasion 4"):
        ptecol.cjs(DATA, capture="~ rain")
    assert ptecol.cjs(DATA, survival="~ rain").named_vars_to_dims["survival"] == ("interval",)


def test_a_covariate_named_like_a_built_in_is_ambiguous():
    data = ptecol.Histories(["110", "101"], covariates={"age": ["adult", "young"]})
    with pytest.raises(ptecol.ModelError, match="Rename the covariate"):
        ptecol.cjs(data, survival="age")


def test_a_covariates_unit_does_not_change_the_model():
    grams = probe(ptecol.cjs(DATA, survival="~ grams"))
    kilos = probe(ptecol.cjs(DATA, survival="~ I(grams / 1000 + 5)"))
    np.testing.assert_allclose(grams("survival"), kilos("survival"))
    assert kilos("survival_coefficients")[1] == pytest.approx(
        1000 * grams("survival_coefficients")[1]
    )


def test_a_prior_on_coefficients_applies_to_them_as_they_are():
    prior = pm.Normal.dist([0, 0.1], [1, 0.05])
    model = ptecol.cjs(DATA, survival="~ grams", priors={"survival_coefficients": prior})
    at = probe(model)
    intercept, slope = at("survival_coefficients")
    assert model["survival_coefficients"] in model.free_RVs
    assert at("survival", grams=14) == pytest.approx(1 / (1 + np.exp(-intercept - 14 * slope)))


def test_a_large_regression_stores_only_its_coefficients(monkeypatch):
    stored = probe(ptecol.cjs(DATA, survival="~ grams + time"))
    monkeypatch.setattr("ptecol.parameters.predictor.MAX_STORED_CELLS", 5)
    lean = probe(ptecol.cjs(DATA, survival="~ grams + time"))
    assert "survival" not in lean.values
    np.testing.assert_allclose(lean.pointwise, stored.pointwise)


def test_one_prior_serves_each_value_and_each_survey_independently():
    priors = {"capture": pm.Beta.dist(2, 8)}
    with pm.Model() as model:
        for name in ("a", "b"):
            ptecol.cjs(DATA, capture="time", priors=priors, name=name)
    draws = np.hstack(
        pm.draw(
            [model["a::capture"], model["b::capture"]], 2000, random_seed=1, mode="FAST_COMPILE"
        )
    )
    assert (abs(draws.mean(axis=0) - 0.2) < 4 * draws.std(axis=0) / np.sqrt(2000)).all()
    assert abs(np.corrcoef(draws.T) - np.eye(6)).max() < 4 / np.sqrt(2000)


def test_surveys_in_one_model_keep_their_own_dimensions():
    with pm.Model() as model:
        assert ptecol.jolly_seber(DATA, capture="time", name="s") is model
        ptecol.batch_mark(studies.batch_marks(), survival="time", name="fish")
        ptecol.cjs(DATA)
        with pytest.raises(ptecol.ModelError, match="its own name="):
            ptecol.cjs(DATA)
    assert model.named_vars_to_dims["s::capture"] == ("occasion",)
    assert model.coords["fish::occasion"] == (1, 2, 3, 4, 5, 6)
    assert {"s::survival", "fish::survival", "survival"} <= set(model.named_vars)


def test_a_users_variable_may_bear_the_parameters_name():
    with pm.Model(coords={"year": [1, 2, 3], "wave": [1, 2, 3, 4]}) as model:
        survival, entry = (
            pm.Beta("survival", 1, 1, dims="year"),
            pm.Dirichlet("entry", np.ones(4), dims="wave"),
        )
        ptecol.jolly_seber(DATA, survival=survival, entry=entry)
    at = probe(model)
    fixed = ptecol.jolly_seber(
        DATA, survival=at("survival"), entry=at("entry"), capture=at("capture")
    )
    np.testing.assert_allclose(at.pointwise, probe(fixed).pointwise)


def test_one_number_for_entry_is_a_hazard():
    shares = np.array([8, 4, 2, 1]) / 15
    by_hazard, by_shares = (probe(ptecol.jolly_seber(DATA, entry=entry)) for entry in (0.5, shares))
    np.testing.assert_allclose(by_hazard.pointwise, by_shares.pointwise)


def test_yearly_dates_counted_in_days_get_a_warning_and_a_valid_start():
    data = ptecol.Histories(["111", "101"], times=["2001-05-01", "2005-05-01", "2009-05-01"])
    with pytest.warns(ptecol.DataWarning, match="longer time_unit"):
        model = ptecol.cjs(data)
    assert np.isfinite(probe(model).log_likelihood)


def test_values_by_group_follow_their_labels_or_are_refused():
    data = ptecol.Histories(["111", "100"], covariates={"group": ["f", "m"]})

    def build(order):
        with pm.Model(coords={"sex": order}):
            return ptecol.cjs(data, survival=pm.math.sigmoid(pm.Normal("b", dims="sex")), capture=1)

    at = probe(build(["f", "m"]))
    female, male = at("survival", group=["f", "m"])
    np.testing.assert_allclose(np.exp(at.pointwise), [female**2, 1 - male])
    with pytest.raises(ptecol.ModelError, match="in the order"):
        build(["m", "f"])
    with pytest.warns(ptecol.DataWarning, match="read as one per interval"):
        ptecol.cjs(data, survival=[0.5, 0.6])
