import numpy as np
import pytest

import ptecol
from ptecol.core.fits import fit_from, groups_of
from tests.unsampled import sites
from tests.unsampled_mixtures import mixture, survey, two_mixtures


def by_summing_lives(histories, row):
    posterior, schedule = groups_of(mixture(3))["posterior"], histories.schedule
    shares, entry, capture, survival = (
        posterior[name].to_numpy() for name in ("shares", "entry", "capture", "survival")
    )
    survival = np.insert(survival**schedule.intervals, schedule.n_periods - 1, 0, axis=3)
    history, lost, weights = histories.captures[row], histories.lost[row], 0
    caught = np.flatnonzero(history == 1)
    for first in range(schedule.period[caught[0]] + 1):
        for last in range(schedule.period[caught[-1]], schedule.n_periods):
            there = (first <= schedule.period) & (schedule.period <= last)
            there[caught[-1] + 1 :] &= not lost
            life = survival[..., first:last].prod(axis=3) * (1 if lost else 1 - survival[..., last])
            seen = capture ** len(caught) * (1 - capture) ** (history[there] == 0).sum()
            weights += shares * entry[..., [first]] * life * seen
            if lost:
                break
    return (weights / weights.sum(axis=2, keepdims=True)).mean(axis=(0, 1))


def test_each_animal_is_traced_to_its_row_and_id():
    table, histories = ptecol.membership(mixture(3)), survey()
    assert list(table.columns) == ["row", "id", 1, 2, 3, "component"]
    assert list(table.index) == list(range(1, histories.n_animals + 1))
    assert list(table["row"][:7]) == [1, 2, 2, 3, 3, 3, 5]
    assert list(table["id"]) == [f"fin {row}" for row in table["row"]]
    expected = [by_summing_lives(histories, row) for row in table["row"]]
    np.testing.assert_allclose(table[[1, 2, 3]], expected)


def test_probabilities_are_posterior_means_whether_or_not_the_fit_keeps_their_draws():
    groups = groups_of(mixture(3))
    expected = groups["posterior"]["membership"].mean(("chain", "draw"))
    slim = fit_from(groups | {"posterior": groups["posterior"].drop_vars("membership")})
    table = ptecol.membership(slim)
    np.testing.assert_allclose(table[[1, 2, 3]], expected)
    assert list(table["component"]) == list(expected.idxmax("component"))
    assert table["component"].nunique() > 1


def test_a_named_survey_gives_the_same_results_once_saved_and_loaded(tmp_path):
    ptecol.save(two_mixtures(), tmp_path / "fit.nc")
    loaded = ptecol.load(tmp_path / "fit.nc")
    for result in (ptecol.membership, ptecol.sizes, ptecol.overlap):
        assert result(loaded, name="reef").equals(result(two_mixtures(), name="reef"))
        with pytest.raises(ptecol.ModelError, match="name='bay' or name='reef'"):
            result(loaded)
    assert list(ptecol.membership(loaded, name="reef"))[2:5] == [
        "resident",
        "part-time",
        "transient",
    ]


@pytest.mark.parametrize("result", [ptecol.membership, ptecol.overlap, lambda x: ptecol.auc(x, [])])
def test_another_family_is_refused(result):
    with pytest.raises(ptecol.ModelError, match="has no components"):
        result(sites())


def test_one_component_holds_every_animal_and_has_no_rival():
    np.testing.assert_allclose(ptecol.membership(mixture(1))[1], 1)
    with pytest.raises(ptecol.ModelError, match="one component"):
        ptecol.overlap(mixture(1))
