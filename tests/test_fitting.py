import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.special import expit

import ptecol
from ptecol import simulate, trees
from ptecol.core.fits import fit_from, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.sampling.job import run_length
from ptecol.sampling.routes import without_padding
from tests import examples
from tests.probing import standard_errors_from

QUIET = {"progressbar": False}
BARE = {"chains": 2, "cores": 1, "draws": 600, "tune": 500, "random_seed": 1, **QUIET}


def assert_same_posterior(one, other, names):
    for name in names:
        ours, theirs = one.posterior[name], other.posterior[name]
        error = float(az.mcse(theirs.to_dataset(name="x"))["x"])
        assert standard_errors_from(ours, float(theirs.mean()), error) < 4, name


@pytest.mark.parametrize(
    "name",
    [
        "cjs",
        "jolly_seber",
        "robust_tree",
        "batch_mark",
        "removal",
        "two_surveys",
        "mixture_jolly_seber",
    ],
)
def test_examples_converge_with_the_defaults(fits, name):
    assert ptecol.diagnose(fits(name)) == []


@pytest.mark.slow
def test_the_residency_example_converges_with_the_defaults_and_finds_its_classes():
    """The paper's median AUC is over 0.95 once a survey spans two years."""
    histories, truth = ptecol.simulate.residency_mixture(occasions=20, random_seed=1)
    idata = ptecol.fit(ptecol.residency_mixture(histories), random_seed=1, progressbar=False)
    # Of the transients' survival, which is 0.01, the interval spans nearly all from 0 to 1.
    (finding,) = ptecol.diagnose(idata)
    assert finding.startswith("The prior decides survival[transient]:")
    assert ptecol.auc(idata, truth["component"]) > 0.9


def test_result_is_what_arviz_expects(fits):
    idata = fits("jolly_seber")
    assert {"posterior", "sample_stats", "log_likelihood", "observed_data"} <= set(groups_of(idata))
    posterior = idata.posterior
    assert posterior["capture"].dims == posterior["superpopulation"].dims == ("chain", "draw")
    assert posterior["abundance"].dims == ("chain", "draw", "occasion")
    assert posterior["occasion"].dtype.kind == "M"
    assert (posterior["group_superpopulation"].sum("group") == posterior["superpopulation"]).all()
    assert "capture" in az.summary(idata).index


def test_the_seed_decides_the_draws_and_is_recorded():
    def fit(**keywords):
        return ptecol.fit(examples.batch_mark(), **keywords, **QUIET)

    first = fit()
    again = fit(random_seed=int(first["ptecol"].attrs["random_seed"]), cores=1)
    xr.testing.assert_equal(groups_of(first)["posterior"], groups_of(again)["posterior"])
    assert not first.posterior["survival"].equals(fit(random_seed=5).posterior["survival"])


def test_cached_code_is_given_each_surveys_own_data():
    for survival in (0.3, 0.9):
        data, _ = simulate.cjs(3000, 6, survival=survival, random_seed=1)
        draws = ptecol.fit(ptecol.cjs(data), random_seed=1, **QUIET).posterior["survival"]
        assert abs(draws.mean() - survival) < 4 * draws.std()


def test_a_users_regression_on_survival_under_a_bare_sample():
    flooded = np.array([0, 1, 1, 0, 0])
    data, _ = simulate.cjs(1500, 6, survival=expit(1 - 1.2 * flooded), random_seed=1)
    with pm.Model() as model:
        base, flood = pm.Normal("base", 0, 1.5), pm.Normal("flood", 0, 1)
        ptecol.cjs(data, survival=pm.math.sigmoid(base + flood * pm.Data("flooded", flooded)))
        bare = pm.sample(**BARE)
    assert abs(bare.posterior["flood"].mean() + 1.2) < 4 * bare.posterior["flood"].std()
    fitted = ptecol.fit(model, random_seed=1, **QUIET)
    assert type(fitted) is type(bare)
    assert_same_posterior(bare, fitted, ["base", "flood", "capture"])
    assert {"flood", "survival[2]"} <= set(ptecol.summary(ptecol.complete(bare, model)).index)


@pytest.mark.slow
def test_two_surveys_share_survival_under_a_bare_sample_in_spawned_chains(fits):
    with examples.two_surveys() as model:
        bare = pm.sample(nuts_sampler="pymc", mp_ctx="spawn", **BARE | {"cores": 2})
    with pytest.raises(ptecol.ModelError, match=r"ptecol\.complete"):
        ptecol.summary(bare)
    ptecol.complete(bare, model)
    assert_same_posterior(bare, fits("two_surveys"), ["survival", "dyed::superpopulation"])
    assert abs(bare.posterior["survival"].mean() - 0.7) < 4 * bare.posterior["survival"].std()
    assert bare.log_likelihood.sizes["unit"] == 300 + 5 + 4


@pytest.mark.slow
def test_a_tree_under_a_bare_sample(fits):
    with examples.robust_tree() as model:
        bare = ptecol.complete(pm.sample(**BARE), model)
    assert_same_posterior(bare, fits("robust_tree"), ["capture", "superpopulation"])
    assert (bare.posterior["population"] >= bare.posterior["superpopulation"]).all()


def test_a_discrete_variable_hands_the_run_to_pymc():
    data, _ = simulate.cjs(400, 4, survival=0.8, random_seed=1)
    with pm.Model() as model:
        ptecol.cjs(data, survival=0.4 + 0.4 * pm.Bernoulli("hardy", 0.5), capture=0.5)
    with pytest.warns(ptecol.FitWarning):
        idata = ptecol.fit(model, **BARE)
    assert idata.posterior["hardy"].all()


@pytest.mark.slow
def test_a_centred_tree_learns_its_location():
    grid = trees.EntryExit(
        trees.Forward(trees.Laplace(5, 1.5), 1e6),
        trees.Replicate("time", trees.Forward(trees.Laplace(8, 1.5), 1e6)),
    )
    data, truth = simulate.jolly_seber(800, 10, grid=grid.draw(10, random_seed=1)[0], random_seed=1)
    arrival = trees.Laplace(pm.Normal.dist(3, 4), pm.LogNormal.dist(0, 0.7))
    tree = trees.EntryExit(trees.Forward(arrival, 50), trees.Replicate("time"))
    idata = ptecol.fit(ptecol.jolly_seber(data, tree=tree), random_seed=1, **QUIET)
    table = ptecol.summary(idata)
    assert table["r_hat"].max() <= 1.01
    for name, value in (("entry_location", 5), ("superpopulation", truth["superpopulation"])):
        assert abs(table.loc[name, "mean"] - value) < 4 * table.loc[name, "sd"]
    assert "only the prior" in table.loc["population", "note"]


def messages(model, **keywords):
    with pytest.warns(ptecol.FitWarning) as caught:
        ptecol.fit(model, random_seed=1, **keywords, **QUIET)
    return " ".join(str(warning.message) for warning in caught)


def test_poor_sampling_is_warned_of():
    assert "too few effective draws" in messages(examples.cjs(), draws=30)
    assert "one chain" in messages(examples.cjs(), chains=1)
    assert "diverged" in messages(examples.batch_mark(), draws=100, target_accept=0.02)


def test_a_stuck_step_is_warned_of_beside_nuts(fits):
    groups = groups_of(fits("cjs"))
    stats = groups["sample_stats"]
    stuck = fit_from(groups | {"sample_stats": stats.assign(mcmh_acceptance=0.0 * stats.diverging)})
    assert "refused nearly all its moves" in " ".join(ptecol.diagnose(stuck))


def test_a_joint_model_runs_as_long_as_its_most_demanding_survey():
    with pm.Model() as model:
        ptecol.cjs(simulate.cjs(60, 4, random_seed=1)[0], name="ringed")
        ptecol.mixture_jolly_seber(simulate.mixture_jolly_seber(60, 4, random_seed=1)[0])
    assert run_length(model, None, None) == (2000, 600)


def test_a_rate_that_do_has_fixed_is_refused_before_sampling():
    with pytest.raises(ptecol.ModelError, match="'capture' cannot be data"):
        ptecol.fit(pm.do(examples.cjs(), {"capture": 0.4}))


def test_two_surveys_need_different_names():
    with pm.Model():
        ptecol.cjs(simulate.cjs(60, 4, random_seed=1)[0], survival=0.7)
        with pytest.raises(ptecol.ModelError, match="its own name="):
            ptecol.ring_recovery(simulate.ring_recovery(random_seed=1)[0])


def test_the_padding_of_stopped_chains_is_cut_off(fits):
    groups = groups_of(fits("cjs"))
    made = groups["posterior"].draw < xr.DataArray([90, 0, 100, 95], dims="chain")
    padded = fit_from({"posterior": groups["posterior"].where(made)})
    kept = without_padding(padded).posterior["capture"]
    assert np.array_equal(kept, groups["posterior"]["capture"][[0, 2, 3], :90])


def test_a_prior_that_decides_is_warned_of():
    model = ptecol.cjs(
        simulate.cjs(300, 6, random_seed=1)[0], priors={"capture": pm.Beta.dist(4e3, 6e3)}
    )
    assert "The prior decides capture" in messages(model)


def test_confounded_parameters_are_warned_of():
    model = ptecol.cjs(simulate.cjs(300, 6, random_seed=1)[0], survival="time", capture="time")
    assert "cannot separate survival[5] and capture[6]" in messages(model)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"cores": 0}, "cores must be"),
        ({"target_accept": 1}, "between 0 and 1"),
        ({"drwas": 10}, "keyword 'drwas'"),
    ],
)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises(ptecol.ModelError, match=message):
        ptecol.fit(examples.cjs(), **keywords)


def test_only_a_model_with_something_to_sample_is_fitted():
    data = ptecol.Histories(["11"])
    with pytest.raises(ptecol.ModelError, match="Expected a PyMC model"):
        ptecol.fit(data)
    with pytest.raises(ptecol.ModelError, match="nothing to sample"):
        ptecol.fit(ptecol.cjs(data, survival=0.5, capture=0.5))


def test_a_name_that_a_result_needs_is_refused_before_sampling(monkeypatch):
    monkeypatch.delattr("ptecol.sampling.fitting.sample")
    with examples.batch_mark() as model:
        pm.Normal("removal")
    with pytest.raises(ptecol.ModelError, match="'removal' has the name of a result"):
        ptecol.fit(model)


@pytest.mark.parametrize(
    "name", ["jolly_seber", "robust_tree", "batch_mark", "removal", *examples.MIXTURES]
)
def test_every_result_is_declared(fits, name):
    model = getattr(examples, name)()
    added = set(fits(name).posterior.data_vars) - set(model.named_vars)
    assert added <= set(attached_to(model)[0].within(model).derived_names())
