import numpy as np
import pymc as pm
import pytest
from scipy import optimize, special, stats

import ptecol
from ptecol.models.ring_recovery.results import fates_of
from tests.probing import quiet_fit, standard_errors_from

SMALL = ptecol.Recoveries(([40, 30], [[6, 3], [5]]), ([25, 0], [[2, 4], [0]]))
PRIORS = {"recovery": pm.Beta.dist(4, 8), "adult_age_splits": pm.Beta.dist(2, 3)}
SURVIVAL = np.array([0.5, 0.8, 0.3])


def fit(model):
    return ptecol.fit(model, random_seed=1, progressbar=False)


def small_model():
    return ptecol.ring_recovery(
        SMALL, survival=SURVIVAL, recovery="constant", max_age=2, priors=PRIORS
    )


def largest_error(idata, split_prior=(2, 3)):
    """Against the posterior means of `small_model`, by quadrature."""
    grid = (np.arange(1000) + 0.5) / 1000
    recovery, share = grid[:, None], grid
    young = (0.5, 0.5 * 0.2)
    adult = (share * 0.2 + (1 - share) * 0.7, (share * 0.8 + (1 - share) * 0.3) * 0.7)
    weight = stats.beta.pdf(recovery, 4, 8) * stats.beta.pdf(share, *split_prior)
    weight = weight * stats.binom.pmf(5, 30, recovery * young[0])
    for (first, second), (a, b, never) in ((young, (6, 3, 31)), (adult, (2, 4, 19))):
        weight *= recovery ** (a + b) * first**a * second**b
        weight *= (1 - recovery * (first + second)) ** never
    weight /= weight.sum()
    posterior = idata.posterior
    return max(
        standard_errors_from(posterior["recovery"], (weight * recovery).sum()),
        standard_errors_from(posterior["adult_age"].sel(age_at_marking=1), (weight * share).sum()),
    )


def test_fit_gives_the_exact_posterior_and_not_that_of_backward_splits():
    idata = fit(small_model())
    assert largest_error(idata) < 4
    assert largest_error(idata, split_prior=(3, 2)) > 4
    assert idata.log_likelihood["observations"].shape[2] == SMALL.n_animals


@pytest.mark.slow
def test_bare_sample_gives_the_exact_posterior():
    with small_model() as model:
        idata = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
    assert largest_error(ptecol.complete(idata, model)) < 4


@pytest.mark.filterwarnings("ignore::ptecol.FitWarning")
def test_young_that_are_found_more_often_do_not_seem_to_survive_less():
    """The expected recoveries at survival 0.4 and then 0.7, and recovery 0.3 and then 0.15."""
    first = np.eye(8, dtype=int)[0]
    birds = ptecol.Recoveries(
        (500 * first, np.outer(first, [90, 9, 6, 4, 3, 2, 2, 1])),
        (500 * first, np.outer(first, [23, 16, 11, 8, 5, 4, 3, 2])),
    )
    idata = quiet_fit(ptecol.ring_recovery(birds), draws=300, tune=300, chains=2)
    table = ptecol.summary(idata, ["survival", "recovery"], prob=0.5)
    truth = [0.4, *[0.7] * 7, 0.3, 0.15]
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()


def two_classes_estimates(fates):
    """Maximum likelihood, where the first year has its own survival and recovery."""
    years = np.arange(fates.shape[1])
    later = years - years[:, None]

    def loss(x):
        survival, recovery = x[:2, None, None], x[2:, None, None]
        adult = survival * x[1] ** (later - 1.0) * (1 - x[1]) * x[3]
        found = np.where(later == 0, (1 - survival) * recovery, adult) * (later >= 0)
        return -special.xlogy(fates, np.dstack([found, 1 - found.sum(axis=2)])).sum()

    return optimize.minimize(loss, [0.5, 0.6, 0.2, 0.2], bounds=[(0.05, 0.95)] * 4).x


@pytest.mark.filterwarnings("error::ptecol.FitWarning", "ignore:The (prior|model fails)")
@pytest.mark.filterwarnings("ignore::ptecol.DataWarning")
def test_mallards_by_default(shared_data, tmp_path):
    mallards = ptecol.read_recoveries(shared_data / "mallard_recoveries.csv")
    idata = fit(ptecol.ring_recovery(mallards))
    assert idata.posterior["age"].to_numpy().tolist() == list(range(9))
    table = ptecol.summary(idata)
    names = ("survival[0]", "survival[1]", "recovery[0]", "recovery[1]")
    for name, two_classes in zip(names, two_classes_estimates(fates_of(mallards)), strict=True):
        assert abs(table.loc[name, "mean"] - two_classes) < table.loc[name, "sd"]
    assert ptecol.check(idata).index.tolist() == ["recoveries of young", "recoveries of adults"]
    ptecol.save(idata, tmp_path / "fit.nc")
    loaded = ptecol.load(tmp_path / "fit.nc")
    assert ptecol.summary(loaded).equals(table)
    assert len(ptecol.waic(loaded).pointwise) == mallards.n_animals
    assert "ages 8 and over" in ptecol.report(loaded, tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("error::ptecol.FitWarning", "ignore:The prior decides")
def test_a_study_as_large_as_the_papers_gives_back_the_truth():
    survival = np.append(0.5, 0.68 - 0.001 * (np.arange(1, 19) - 3) ** 2)
    birds, truth = ptecol.simulate.ring_recovery(
        100_127, 51, survival=survival, recovery=0.123, random_seed=1
    )
    assert fates_of(birds).sum() == 100_127
    idata = fit(ptecol.ring_recovery(birds))
    for name in ("survival", "recovery"):
        draws = idata.posterior[name].stack(sample=("chain", "draw"))
        assert (abs(draws.mean("sample") - truth[name]) < 4 * draws.std("sample")).all()
    assert idata.posterior["survival"].sel(age=[0, 1, 2]).std(("chain", "draw")).max() < 0.02
    assert ptecol.check(idata, max_draws=200)["fits"].all()
