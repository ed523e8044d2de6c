import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from custom_steps import HDDPDensity

SHARES = {"north": 0.8, "south": 0.3}


def true_density(points, group, x):
    first, second = stats.norm.pdf(points, 100 + 2 * x, 3), stats.norm.pdf(points, 120 + 2 * x, 5)
    return SHARES[group] * first + (1 - SHARES[group]) * second


@pytest.mark.one_stack
def test_a_bare_sample_recovers_a_density_that_differs_by_group_and_moves_with_a_covariate():
    rng = np.random.default_rng(1)
    group, x = rng.choice(list(SHARES), 600), rng.uniform(0, 10, 600)
    is_first = rng.random(600) < [SHARES[each] for each in group]
    outcomes = 2 * x + np.where(is_first, rng.normal(100, 3, 600), rng.normal(120, 5, 600))
    with pm.Model():
        estimator = HDDPDensity("y", outcomes, group=group, covariate=x)
        idata = pm.sample(
            400,
            tune=200,
            chains=4,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert "hddp_acceptance" in idata.sample_stats
    slope = idata.posterior["y_slope"]
    assert abs(slope.mean() - 2) < 3 * slope.std()
    assert slope.std() < outcomes.std() / x.std() / 4  # A quarter of its prior's.
    points = np.linspace(80, 170, 91)
    for name, at in [("north", 2.0), ("south", 7.5)]:
        draws, truth = (
            estimator.density(idata, points, group=name, covariate=at),
            true_density(points, name, at),
        )
        assert draws.sum("point").mean() == pytest.approx(1, abs=0.01)
        inside = truth > 0.01
        assert (abs(draws.mean(("chain", "draw")) - truth) < 4 * draws.std(("chain", "draw")))[
            inside
        ].all()
        assert az.rhat(draws[..., inside].to_dataset())["density"].max() < 1.05
    assert 2 <= estimator.occupied(idata).mean() < 10
    with pytest.raises(ValueError, match="group must be one of"):
        estimator.density(idata, points, covariate=1)
