"""Nothing but MCMHStep may compare an unnormalised density at two values of its parameters."""

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytest
from pymc.step_methods.arraystep import ArrayStep
from scipy import special

from custom_steps import Intractable, MCMHStep, PairwiseProcess, Window
from custom_steps.core.tensors import UNCOMPILED
from custom_steps.mcmc import guard
from custom_steps.mcmc.flat_model import FlatModel

COUNTS = np.array([2, 0, 1])
BRIEF = {"draws": 10, "tune": 10, "progressbar": False, "compute_convergence_checks": False}
BRIEF |= {"random_seed": 1, "chains": 2, "cores": 1}


def log_density(counts, log_rate):
    """Poisson counts, without their exp(−rate)."""
    return (counts * log_rate - special.gammaln(counts + 1)).sum()


def simulate(rng, log_rate):
    return rng.poisson(np.exp(log_rate), len(COUNTS))


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode=UNCOMPILED):
        yield


@pytest.fixture
def model():
    with pm.Model() as model:
        options = {"log_density": log_density, "simulate_exactly": simulate, "method": "exchange"}
        Intractable("counts", pm.Normal("log_rate"), observed=COUNTS, **options)
        yield model


@pytest.fixture
def renamed(monkeypatch):
    """As if PyMC gave another name to the input that holds what a step moves."""
    monkeypatch.setattr(guard, "JOINED_INPUTS", "another name")


def refused():
    return pytest.raises(Exception, match="lacks its normalising constant")


class UsersStep(ArrayStep):
    """Random-walk Metropolis, on whatever function gives the density of a point."""

    name = "users"

    def __init__(self, vars, logp):
        super().__init__([pm.modelcontext(None).rvs_to_values[rv] for rv in vars], [logp], rng=1)

    def astep(self, old, logp):
        new = old._replace(data=old.data + self.rng.normal(size=old.data.shape))
        return (new if self.rng.exponential() > logp(old) - logp(new) else old), [{}]


@pytest.mark.parametrize("mode", [UNCOMPILED, "NUMBA"], ids=["python", "numba"])
def test_a_step_of_pymcs_is_refused_as_it_is_made(model, mode):
    with refused():
        pm.Metropolis(compile_kwargs={"mode": mode})


@pytest.mark.parametrize("step", [pm.Metropolis, pm.Slice, pm.NUTS, pm.HamiltonianMC])
def test_pymcs_steps_are_refused_under_any_name_even_beside_mcmh(model, renamed, step):
    with refused():
        pm.sample(step=step(), **BRIEF)
    with refused():
        pm.sample(step=[MCMHStep(), step()], **BRIEF)


def test_smc_is_refused(model, renamed):
    with refused():
        pm.sample_smc(20, chains=1, cores=1, random_seed=1, progressbar=False)


@pytest.mark.filterwarnings("ignore:Gradient not available", "ignore::FutureWarning")
def test_optimising_is_refused(model):
    with refused():
        pm.find_MAP(progressbar=False)


def test_nutpie_is_refused(model):
    with refused():
        nutpie.compile_pymc_model(model)


def test_pointwise_log_likelihoods_are_refused(model):
    idata = pm.sample(**BRIEF)
    with refused():
        pm.compute_log_likelihood(idata, progressbar=False)


@pytest.mark.parametrize("mode", [UNCOMPILED, "NUMBA"], ids=["python", "numba"])
@pytest.mark.parametrize("is_shared", [False, True])
def test_it_matters_not_what_an_input_is_called_or_whether_it_is_shared(model, mode, is_shared):
    given = pytensor.shared(0.0) if is_shared else pytensor.tensor.dscalar("anything")
    logp = pytensor.graph.clone_replace(model.observedlogp, {model.value_vars[0]: given})
    function = pytensor.function([] if is_shared else [given], logp, mode=mode)

    def at(value):
        return (given.set_value(value), function())[1] if is_shared else function(value)

    assert at(0.5) == at(0.5) == pytest.approx(log_density(COUNTS, 0.5))
    with refused():
        at(0.5 + 1e-9)


def test_a_users_step_on_the_parameters_is_refused(model):
    with refused():
        pm.sample(step=UsersStep([model["log_rate"]], model.compile_logp()), **BRIEF)


def test_even_if_it_builds_a_graph_for_each_point(model, monkeypatch):
    monkeypatch.setattr(guard, "MOST_VALUES", 5)
    step = UsersStep([model["log_rate"]], lambda point: model.compile_logp()(point))
    with refused():
        pm.sample(step=step, **BRIEF)


def test_our_steps_are_refused_the_density_inside_a_potential(model):
    other = pm.Normal("other")
    pm.Potential("again", other * pm.logp(model["counts"], COUNTS, warn_rvs=False))
    with refused():
        FlatModel(model, model.initial_point()).terms_changed_by([other], [])


@pytest.mark.parametrize("is_first", [True, False])
def test_any_step_may_move_other_variables(model, is_first):
    names = "metropolis", "slice", "nuts", "users"
    others = [pm.Normal(name, model["log_rate"]) for name in names]
    binary, category = pm.Bernoulli("binary", 0.5), pm.Categorical("category", [0.3, 0.3, 0.4])
    steps = [
        pm.Metropolis([others[0]]),
        pm.Slice([others[1]]),
        pm.BinaryGibbsMetropolis([binary]),
        pm.CategoricalGibbsMetropolis([category]),
        UsersStep([others[3]], model.compile_logp()),
        pm.NUTS([others[2]]),
    ]
    steps.insert(0 if is_first else len(steps), MCMHStep())
    starts = [{"log_rate": -1.0}, {"log_rate": 1.0}]
    posterior = pm.sample(step=steps, initvals=starts, **BRIEF).posterior
    assert all(posterior[name].std() > 0 for name in posterior.data_vars)


@pytest.mark.one_stack
def test_a_latent_pattern_is_birth_and_deaths_alone_and_others_may_move_beside_it():
    with pm.Model():
        points = PairwiseProcess("points", Window.rectangle(3, 3), 1.0, 0.1, capacity=40)
        pm.Bernoulli("binary", 0.5)
        assert "birth_death_turnover" in pm.sample(**BRIEF).sample_stats
        with refused():
            pm.sample(step=pm.Metropolis([points]), **BRIEF)


def test_a_start_may_be_jittered_again_where_it_has_no_density(model):
    pm.Potential("narrow", pm.math.switch(abs(model["log_rate"]) < 0.1, 0, -np.inf))
    assert (abs(pm.sample(**BRIEF).posterior["log_rate"]) < 0.1).all()


def test_a_model_can_be_looked_at_and_drawn_from(model):
    pm.Normal("other")
    for value in (0.0, 0.5, 1.0):
        point = {"log_rate": value, "other": 0.0}
        model.check_start_vals(dict(point))
        assert model.point_logps(point)["counts"] == round(log_density(COUNTS, value), 2)
        logp = model.compile_logp()
        assert logp(point) - logp(point | {"other": 1.0}) == pytest.approx(0.5)
    drawn = pm.sample_prior_predictive(3, random_seed=1).prior_predictive
    assert drawn["counts"].shape == (1, 3, len(COUNTS))
