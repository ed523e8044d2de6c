import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol.models.temporary_emigration.analysis import _own_rates
from ptecol.models.temporary_emigration.checks import tally_histories
from ptecol.models.temporary_emigration.results import Components
from tests import examples
from tests.custom_steps.likelihoods.visits.patterns import every_history, joint
from tests.probing import assert_covers, quiet_fit


@pytest.fixture(scope="module")
def idata(fits):
    return fits("temporary_emigration")


def test_the_truth_is_recovered(idata):
    names = ["population", "mean_visits", "mean_visit_length", "mean_stay", "abundance"]
    assert_covers(idata.posterior, examples.visitors()[1], names)


def test_a_fixed_number_of_components_rises_in_arrival():
    survey, truth = examples.visitors()
    fitted = quiet_fit(ptecol.temporary_emigration(survey, components=2), draws=200, tune=100)
    assert_covers(
        fitted.posterior, truth, ["arrival", "departure", "capture", "component_superpopulation"]
    )
    assert "arrival[2]" in ptecol.summary(fitted).index


def test_the_two_clusters_are_found_and_described(idata):
    found, truth = ptecol.clusters(idata), examples.visitors()[1]
    assert len(found.sizes) == 2
    labels = found.animals["cluster"].to_numpy()
    for cluster, own in found.table["mean"].unstack().iterrows():
        kinds = truth["component"][labels == cluster] - 1
        assert np.bincount(kinds).max() > 0.8 * len(kinds)
        spread = found.draws.sel(cluster=cluster).std()
        assert (
            abs(own["stay"] - truth["presence"][labels == cluster].sum(axis=1).mean())
            < 4 * spread["stay"]
        )
        assert abs(own["arrival"] - truth["arrival"][kinds].mean()) < 4 * spread["arrival"]
    assert [labels[animal - 1] for _, animal in found.presence.index] == [1, 2]
    same = labels[:, None] == labels
    together = ptecol.similarity(idata).to_numpy()
    assert (together.diagonal() == 1).all()
    assert together[same].mean() > 0.5 > together[~same].mean()


def test_a_clusters_rates_vary_with_its_animals_components():
    draws, animals = 4000, np.array([1, 9])
    allocation = np.full((2, 2), 0.5), {"capture": np.array([0.0, 1.0])}
    rates = _own_rates([allocation] * draws, animals)["capture"]
    np.testing.assert_allclose(rates.var(axis=0), 0.25 / animals, rtol=4 * np.sqrt(2 / draws))


def test_the_tables_by_animal_agree_with_each_other_and_the_data(idata):
    chances, table = ptecol.presence(idata), ptecol.visits(idata)
    assert (chances.to_numpy()[examples.visitors()[0].captures == 1] == 1).all()
    np.testing.assert_allclose(chances.sum(axis=1), table["stay"])
    assert (table["visits_lower"] >= 1).all()
    assert (table["visit_length_upper"] <= table["stay_upper"]).all()


def test_replicates_have_the_tallies_that_the_likelihood_expects():
    sizes, rates = (
        np.array([3000, 1000]),
        ([0.2, 0.6], [0.35, 0.1], [[0.3, 0, 0.6, 0.2, 0.5], [0.1] * 5]),
    )
    histories = every_history(5)[1:]
    means = sizes @ [joint(histories, *own)[1].sum(axis=1) for own in zip(*rates, strict=True)]
    each = np.array([tally_histories(row[None], np.ones(1, int)) for row in histories])
    mean, variance = (np.tensordot(means, each**power, 1) for power in (1, 2))
    draw = Components(np.log(sizes), *map(np.array, rates), None)
    assert (abs(draw.draw_tallies(np.random.default_rng(1)) - mean) <= 4 * np.sqrt(variance)).all()


def test_the_checks_pass_the_true_model_and_fail_one_cluster_for_two(idata):
    assert ptecol.check(idata)["p_value"].min() > 0.01
    survey, _ = ptecol.simulate.temporary_emigration(400, 30, arrival=(0.01, 0.4), random_seed=1)
    alike = ptecol.temporary_emigration(survey, components=1)
    assert not ptecol.check(quiet_fit(alike, draws=100, tune=100, chains=2))["fits"]["times caught"]


def test_a_saved_fit_gives_the_same_results_and_a_report(idata, tmp_path):
    ptecol.save(idata, tmp_path / "fit.nc")
    loaded = ptecol.load(tmp_path / "fit.nc")
    assert ptecol.visits(loaded).equals(ptecol.visits(idata))
    ptecol.report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(x in page for x in ("Length of a visit", "2 clusters", "Similarity", "Presence"))


def test_chosen_animals_are_drawn_with_their_captures(idata):
    figure = ptecol.plots.presence(idata, [5, 2])
    for ax, row in zip(figure.axes, examples.visitors()[0].captures[[4, 1]], strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_xdata(), np.flatnonzero(row == 1) + 1)
    plt.close(figure)
    with pytest.raises(ptecol.ModelError, match="animals must list"):
        ptecol.plots.presence(idata, [0])


@pytest.mark.parametrize("result", [ptecol.clusters, ptecol.presence, ptecol.plots.daily])
def test_other_families_have_no_visits(fits, result):
    with pytest.raises(ptecol.ModelError, match="no repeated visits"):
        result(fits("cjs"))


def test_with_few_recaptures_the_size_is_said_to_rest_on_the_prior_for_capture():
    survey = ptecol.Histories(["100", "010", "001", "110", "011"], freq=[40, 40, 40, 2, 2])
    model = ptecol.temporary_emigration(survey, priors={"capture": pm.Beta.dist(4, 24)})
    idata = quiet_fit(model, draws=500, chains=2)
    assert ptecol.prior_influence(idata).loc["superpopulation", "share"].idxmax() == "capture"
    assert any("rests on the prior for capture" in x for x in ptecol.diagnose(idata))
