"""Fits to public data, against published figures and against quadrature."""

import functools
import warnings

import numpy as np
import pymc as pm
import pytest
from pymc.pytensorf import gradient
from scipy import optimize

import ptecol
from ptecol.models.batch_mark.likelihood import batch_density
from ptecol.models.batch_mark.model import batch_data
from tests.probing import MODE, quiet_fit, standard_errors_from

pytestmark = pytest.mark.one_stack

MISFIT = "The model fails the test of"
SURVEYS = {
    "dipper": lambda data: ptecol.read_histories(data / "dipper.inp", groups=["male", "female"]),
    "capsid": lambda data: ptecol.read_histories(data / "capsid.inp"),
    "moths": lambda data: ptecol.read_histories(data / "gonodontis.csv"),
    "dolphins": lambda data: ptecol.read_histories(
        data / "shark_bay_dolphins.inp", secondaries=[5, 5, 10, 5, 3]
    ),
    "loach": lambda data: ptecol.read_batch_marks(data / "weather_loach.csv"),
}


@pytest.fixture(scope="module")
def fitted(shared_data):
    @functools.cache
    def fit(survey, factory, *, flat_entry=False, **keywords):
        data = SURVEYS[survey](shared_data)
        if flat_entry:
            keywords["priors"] = {"entry": pm.Dirichlet.dist(np.ones(data.n_occasions))}
        model = getattr(ptecol, factory)(data, **keywords)
        with warnings.catch_warnings():
            warnings.simplefilter("error", ptecol.FitWarning)
            warnings.filterwarnings("ignore", MISFIT)
            return ptecol.fit(model, random_seed=1, progressbar=False)

    return fit


@pytest.mark.parametrize(
    ("survey", "factory"),
    [
        *((survey, "cjs") for survey in ("dipper", "capsid", "dolphins")),
        *((survey, "jolly_seber") for survey in ("dipper", "capsid", "moths", "dolphins")),
        ("loach", "batch_mark"),
    ],
)
def test_default_fits_converge(fitted, survey, factory):
    idata = fitted(survey, factory)
    table = ptecol.summary(idata)
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert not idata.sample_stats["diverging"].any()


@pytest.mark.parametrize(
    ("survey", "factory", "test"),
    [
        ("capsid", "jolly_seber", "trap response"),
        ("moths", "jolly_seber", "new catches"),
        ("dolphins", "jolly_seber", "trap response"),
        ("loach", "batch_mark", "recaptures"),
    ],
)
def test_default_fits_that_do_not_describe_the_animals_say_so(fitted, survey, factory, test):
    assert any(x.startswith(f"{MISFIT} {test}") for x in ptecol.diagnose(fitted(survey, factory)))


@pytest.mark.parametrize(
    ("survival", "capture", "deviance"),
    [
        ("constant", "constant", 666.8377),
        ("time", "constant", 659.7301),
        ("constant", "time", 664.4802),
        ("time", "time", 656.9502),
    ],
)
def test_dipper_deviances_are_marks(shared_data, survival, capture, deviance):
    model = ptecol.cjs(SURVEYS["dipper"](shared_data), survival=survival, capture=capture)
    start, loss = model.initial_point(), -2 * model.observedlogp
    function = model.compile_fn([loss, gradient(loss, model.value_vars)], mode=MODE)

    def objective(x):
        parts = np.split(x, [start["survival_logodds__"].size])
        return function(
            {k: part.reshape(start[k].shape) for k, part in zip(start, parts, strict=True)}
        )

    x = np.hstack(list(start.values()))
    assert optimize.minimize(objective, x, jac=True).fun == pytest.approx(deviance, abs=1e-4)


def test_dipper_posterior_is_the_one_found_by_quadrature(fitted):
    posterior = fitted("dipper", "cjs").posterior
    for name, mean, sd in (("survival", 0.5617, 0.0251), ("capture", 0.8955, 0.0289)):
        assert standard_errors_from(posterior[name], mean, 3e-5) < 4
        assert standard_errors_from((posterior[name] - mean) ** 2, sd**2, 2e-6) < 4


def test_marked_loaches_maximum_likelihood(shared_data):
    data = batch_data(SURVEYS["loach"](shared_data))

    def loss(x):
        return -batch_density(np.full((1, 1, 10), x[0]), np.full((1, 1, 11), x[1]), *data)[0][0]

    best = optimize.minimize(loss, [0.5, 0.3], bounds=[(0.01, 0.99)] * 2)
    assert best.fun == pytest.approx(124.9842, abs=1e-4)
    np.testing.assert_allclose(best.x, [0.6042, 0.1964], atol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "size", "survival"),
    [({"entry": "constant", "capture": "time"}, 2710, 0.606), ({"flat_entry": True}, 3130, 0.596)],
)
def test_loach_posterior_matches_an_independent_sampler(fitted, keywords, size, survival):
    """Its Monte Carlo error on the size is 5, or 0.03 sd, which is 0.001 on survival."""
    posterior = fitted("loach", "batch_mark", **keywords).posterior
    assert standard_errors_from(posterior["superpopulation"], size, 5) < 4
    assert standard_errors_from(posterior["survival"], survival, 0.001) < 4


def test_losses_on_capture_count_among_the_capsids(fitted):
    posterior = fitted("capsid", "jolly_seber").posterior
    assert posterior["superpopulation"].min() > 1189
    assert (posterior["entries"].sum("entry_interval") == posterior["superpopulation"]).all()


def test_first_captures_of_loaches_serve_as_removal_counts(fitted, shared_data):
    """Marking takes a fish out of the unmarked population, so the two fits must agree."""
    batch = fitted("loach", "batch_mark", entry="constant", capture="time").posterior
    rates = {
        name: batch[name].mean(("chain", "draw")).to_numpy()
        for name in ("entry", "survival", "capture")
    }
    counts = ptecol.Counts(SURVEYS["loach"](shared_data).unmarked)
    size = ptecol.fit(ptecol.removal(counts, **rates), random_seed=1, progressbar=False).posterior[
        "superpopulation"
    ]
    assert abs(size.mean() - batch["superpopulation"].mean()) < batch["superpopulation"].std()


@pytest.mark.slow
def test_the_dolphins_residency_converges_and_chains_agree_on_the_labels(shared_data):
    idata = quiet_fit(ptecol.residency_mixture(SURVEYS["dolphins"](shared_data)))
    table = ptecol.summary(idata)
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    # Five yearly periods say little of how soon transients leave.
    others = [x for x in ptecol.diagnose(idata) if not x.startswith(MISFIT)]
    assert [x for x in others if "decides survival[transient]" not in x] == []
    by_chain = idata.posterior["membership"].mean("draw")
    clear = by_chain.mean("chain").max("component") > 0.6
    labels = by_chain.argmax("component")
    assert clear.mean() > 0.5
    assert (labels == labels[0]).all("chain")[clear].all()


@pytest.mark.slow
@pytest.mark.parametrize("survey", ["moths", "dolphins"])
def test_temporary_emigration_converges_with_the_defaults(shared_data, survey):
    histories = SURVEYS[survey](shared_data)
    if survey == "dolphins":  # The year of ten occasions, taken as equally spaced.
        year = histories.captures[:, 10:20]
        histories = ptecol.Histories(year[year.any(axis=1)], freq=histories.freq[year.any(axis=1)])
    idata = quiet_fit(ptecol.temporary_emigration(histories))
    table = ptecol.summary(idata)
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400


BY_DAY, RESPONSIVE = "~ (1|time)", "~ caught_last + (1|time)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("survey", "factory", "keywords"),
    [
        ("dipper", "cjs", {"survival": BY_DAY}),
        ("capsid", "jolly_seber", {"survival": BY_DAY, "capture": RESPONSIVE}),
        ("moths", "cjs", {"survival": "~ I(age > 0)", "capture": RESPONSIVE}),
        ("loach", "batch_mark", {"capture": BY_DAY}),
    ],
)
def test_a_mended_model_converges_and_passes_its_checks(fitted, survey, factory, keywords):
    assert ptecol.diagnose(fitted(survey, factory, **keywords)) == []
