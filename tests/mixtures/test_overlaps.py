import numpy as np
import pytest
from scipy import stats

import ptecol
from ptecol.core.fits import groups_of
from tests.unsampled_mixtures import mixture, two_mixtures

DRAWS = 100_000
# The index is a sum of two independent shares of draws, each with a variance of at most 1/4n.
ERROR = 4 * np.sqrt(0.5 / DRAWS)
# Normals with standard deviations of 1 and 100 have equal densities here.
CROSSING = np.sqrt(2 * np.log(100) / (1 - 100**-2))


def draws(*distributions, size=DRAWS):
    rng = np.random.default_rng(1)
    return [each.rvs(size, random_state=rng) for each in distributions]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (stats.norm(), stats.norm(1), 2 * stats.norm.cdf(-0.5)),
        (stats.norm(0.997, 1e-9), stats.norm(0.997 + 3e-9, 1e-9), 2 * stats.norm.cdf(-1.5)),
        (
            stats.norm(),
            stats.norm(0, 100),
            2 * stats.norm.sf(CROSSING) + 2 * stats.norm.cdf(CROSSING / 100) - 1,
        ),
        (stats.beta(1, 2), stats.beta(2, 1), 0.5),
        # Both have a spike at 0, and cross where x^0.05 is 1/2.
        (stats.beta(0.05, 1), stats.beta(0.1, 1), 0.75),
        (stats.uniform(), stats.uniform(0.7), 0.3),
        (stats.cauchy(), stats.cauchy(2), 0.5),
        (stats.poisson(2), stats.poisson(4), stats.poisson(4).cdf(2) + stats.poisson(2).sf(2)),
    ],
)
def test_known_overlaps(first, second, expected):
    assert ptecol.overlap_index(*draws(first, second)) == pytest.approx(expected, abs=ERROR)


def test_a_posterior_between_the_modes_of_another_and_with_fewer_draws():
    left, right, middle = draws(stats.uniform(0, 1), stats.uniform(2, 1), stats.uniform(0.8, 1.4))
    found = ptecol.overlap_index(np.append(left, right), middle)
    assert found == pytest.approx(0.2, abs=ERROR)


def test_the_same_draws_overlap_wholly_and_those_apart_not_at_all():
    (x,) = draws(stats.beta(0.1, 1), size=500)
    for first, second, expected in [
        (x, x[::-1], 1),
        (x, x[:50] + 1, 0),
        ([0.3] * 9, [0.3] * 4, 1),
        ([0.3] * 9, [0.4] * 9, 0),
    ]:
        assert ptecol.overlap_index(first, second) == pytest.approx(expected, abs=1e-12)


def test_two_samples_of_one_posterior_fall_short_only_by_noise():
    assert ptecol.overlap_index(*draws(stats.norm(), stats.norm())) > 0.98


def test_scale_and_order_do_not_matter():
    x, y = draws(stats.norm(), stats.norm(1, 2), size=500)
    assert ptecol.overlap_index(np.exp(y), np.exp(x)) == pytest.approx(ptecol.overlap_index(x, y))


@pytest.mark.parametrize("bad", [[], [1], [1, np.nan], "survival", np.ones((2, 3, 4))])
def test_anything_but_draws_of_one_quantity_is_refused(bad):
    with pytest.raises(ptecol.ModelError, match="second"):
        ptecol.overlap_index([1, 2], bad)


def test_each_pair_of_components_is_compared_at_each_time():
    table, survival = ptecol.overlap(mixture(3)), groups_of(mixture(3))["posterior"]["survival"]
    assert table.index.names == ["component", "other", "interval"]
    assert len(table) == 3 * 4
    for (*pair, time), found in table.items():
        assert found == ptecol.overlap_index(
            *survival.sel(component=pair, interval=time).transpose("component", ...)
        )


def test_residents_and_part_timers_share_their_survival():
    assert ptecol.overlap(two_mixtures(), name="reef")["resident", "part-time"] == 1


def test_a_variable_that_components_share_is_refused_with_those_that_they_do_not():
    with pytest.raises(ptecol.ModelError, match=r"no 'survival' for each.*'bay::capture'"):
        ptecol.overlap(two_mixtures(), name="bay")
    assert len(ptecol.overlap(two_mixtures(), "capture", name="bay")) == 1
