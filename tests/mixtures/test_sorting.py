import numpy as np
import pytest

import ptecol
from ptecol.core.fits import groups_of
from ptecol.mixtures.results import MixtureModel
from ptecol.storage.records import survey_models
from tests.unsampled import scattered
from tests.unsampled_mixtures import survey


@pytest.mark.parametrize("rate", ["capture", "entry"])
def test_draws_are_put_in_order_and_keep_their_likelihood(rate, monkeypatch):
    words = {"capture": "constant", "entry": "time*component"} | {rate: "time*component"}
    with monkeypatch.context() as patch:
        patch.setattr(MixtureModel, "_relabelled", lambda *_: {})
        model = ptecol.mixture_jolly_seber(survey(), components=3, **words)
        raw = scattered(model)
    before = groups_of(raw)["posterior"]
    (described,) = survey_models(raw)
    after = before.assign(described.derive(before, np.random.default_rng(1)))

    def in_order(draws):
        values = draws[rate].to_numpy()
        means = values @ np.arange(values.shape[3]) if rate == "entry" else values.sum(axis=3)
        return (np.diff(means) > 0).all()

    assert in_order(after)
    assert not in_order(before)
    scores = (described.log_likelihood(draws, slice(None)) for draws in (before, after))
    np.testing.assert_allclose(*scores)
    np.testing.assert_allclose(np.exp(after["log_entry"]), after["entry"])
    np.testing.assert_allclose(
        after["membership"].mean(("chain", "draw")),
        described.membership(after)[described.units().distinct],
    )
