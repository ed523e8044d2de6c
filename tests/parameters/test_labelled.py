import numpy as np
import pandas as pd
import pymc as pm
import pytest

import ptecol
from ptecol.families.survey_model import attached_to

BIRDS = ptecol.Histories(["110", "101"], freq=[5, 7], covariates={"group": ["m", "f"]})
PONDS = ptecol.Counts([[30, 20, 9], [12, 5, 3]], series=["upper", "lower"])


def fixed(model, name):
    return attached_to(model)[0].parameters[name].fixed.tolist()


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda x: pd.Series(x).to_frame()])
def test_numbers_follow_their_labels(kind):
    assert fixed(ptecol.cjs(BIRDS, survival=kind({"m": 0.8, "f": 0.6})), "survival") == [0.6, 0.8]
    model = ptecol.removal(PONDS, capture=kind({"lower": 0.6, "upper": 0.3}))
    assert fixed(model, "capture") == [0.3, 0.6]


def test_residents_and_transients_follow_theirs():
    histories = ptecol.simulate.residency_mixture(80, occasions=6, random_seed=1)[0]
    survival = pd.Series({"transient": 0.1, "resident": 0.9, "part-time": 0.8})
    model = ptecol.residency_mixture(histories, survival=survival)
    assert fixed(model, "survival") == [0.9, 0.8, 0.1]


def test_a_series_without_such_labels_is_read_in_order():
    capture = pd.Series([0.2, 0.3, 0.4], pd.date_range("2024-05-01", periods=3))
    assert fixed(ptecol.removal(PONDS, capture=capture), "capture") == [0.2, 0.3, 0.4]


def test_a_misspelt_label_is_refused():
    with pytest.raises(ptecol.ModelError, match=r"must be labelled \['f', 'm'\]"):
        ptecol.cjs(BIRDS, survival=pd.Series({"m": 0.8, "F": 0.6}))


@pytest.mark.parametrize("labels", [["F", "M"], [2, 1]])
def test_labels_that_cannot_be_followed_are_refused(labels):
    with pytest.raises(ptecol.ModelError, match="Relabel or sort"):
        ptecol.cjs(BIRDS, survival=pd.Series([0.8, 0.6], labels))


def test_a_variable_in_another_order_is_refused():
    with pm.Model(coords={"pond": np.array(["lower", "upper"])}):
        capture = pm.Beta("p", 1, 1, dims="pond")
        with pytest.raises(ptecol.ModelError, match="in the order"):
            ptecol.removal(PONDS, capture=capture)
