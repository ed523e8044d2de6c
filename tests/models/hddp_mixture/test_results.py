from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import logit

import ptecol
from ptecol import ModelError, plots
from ptecol.cli import main
from ptecol.core.fits import as_one_chain, fit_from, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.models.hddp_mixture.analysis import TimingDistributions
from ptecol.models.hddp_mixture.checks import find_discrepancies
from ptecol.models.hddp_mixture.results import SiteYearHistories
from ptecol.storage.records import survey_models
from tests import examples
from tests.probing import quiet_fit

SURVEY = examples.ringing()


@pytest.fixture(scope="module")
def idata():
    return quiet_fit(examples.hddp_mixture(), draws=100, tune=100, chains=2)


def parts(idata, draws):
    return survey_models(idata)[0], as_one_chain(groups_of(idata)["posterior"], draws)


def test_sizes_cover_the_catch_and_a_year_without_visits_has_none(idata):
    sizes, caught = idata.posterior["superpopulation"], SURVEY.caught.to_numpy()
    assert sizes.dims == ("chain", "draw", "site", "year")
    np.testing.assert_array_equal(sizes.isnull().any(("chain", "draw")), np.isnan(caught))
    assert not (sizes < caught).any()
    assert not (idata.posterior["population"] < sizes).any()
    assert sizes.sel(site="3").mean() < 1
    table = ptecol.summary(idata)
    assert "superpopulation[1, 2002]" not in table.index
    assert "timing_effect[x, arrival]" in table.index
    assert not any("no useful upper bound" in finding for finding in ptecol.diagnose(idata))


@pytest.mark.parametrize("event", ["arrival", "stay", "departure"])
def test_densities_and_quantiles_are_those_of_animals_drawn_from_the_mixture(idata, event):
    (survey, posterior), rng, n = parts(idata, 1), np.random.default_rng(0), 400_000
    mixtures = survey.mixtures(posterior)
    k = rng.choice(20, n, p=mixtures.weights[0, 1])
    (spread, slope, rest), means = mixtures.shapes[0, k].T, mixtures.means[0, k, 2]
    early = spread * rng.normal(size=n)
    stay = rng.normal(means[:, 1] + slope * early, rest)
    stay = survey.time_step * np.where(stay > 0, stay + 1, np.exp(np.minimum(stay, 0)))
    arrival = survey.origin + survey.time_step * (means[:, 0] + early)
    times = {"arrival": arrival, "stay": stay, "departure": arrival + stay}[event]
    asked = {"sites": [2], "years": 2003, "max_draws": 1}
    found = ptecol.timing_densities(idata, event, **asked)
    density, centres = found["mean"].to_numpy().ravel(), found["time"].to_numpy()
    width = centres[1] - centres[0]
    counts = np.histogram(times, np.append(centres, centres[-1] + width) - width / 2)[0]
    assert (abs(counts - n * width * density) < 4.5 * np.sqrt(counts + 4)).all()
    table = ptecol.timing_quantiles(idata, event, dates=False, **asked)
    shares = (times[:, None] < table["median"].to_numpy()).mean(axis=0)
    np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=4 * 0.5 / np.sqrt(n))


def test_a_chain_that_refuses_its_moves_is_reported(idata):
    groups = groups_of(idata)
    stuck = fit_from(
        groups | {"sample_stats": groups["sample_stats"] * xr.DataArray([1, 0], dims="chain")}
    )
    assert [any("refused" in x for x in ptecol.diagnose(fit)) for fit in (idata, stuck)] == [
        False,
        True,
    ]


def test_quantiles_are_dates_in_their_own_year(idata):
    numbers, dates = (ptecol.timing_quantiles(idata, dates=x, max_draws=20) for x in (False, None))
    assert dates.index.names == ["site", "year", "quantile"]
    assert (dates["median"].dt.year == dates.index.get_level_values("year")).all()
    np.testing.assert_array_equal(dates["median"].dt.day_of_year, numbers["median"].round())


def test_a_prediction_at_a_years_own_values_is_that_year_and_a_new_one_is_less_sure(idata):
    x = SURVEY.year_covariates["x"][2003]
    asked = [
        {"years": 2003},
        {"covariates": {"x": x, "year": 2003}},
        {"covariates": {"x": [x, x + 2]}},
    ]
    own, same, new = (
        ptecol.timing_quantiles(idata, "arrival", 0.5, pooled=True, dates=False, **each).to_numpy()
        for each in asked
    )
    np.testing.assert_allclose(same, own, atol=0.01)
    assert np.ptp(new[0]) > np.ptp(own[0])
    assert new[1, 0] > new[0, 0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"event": "death"}, "event must be"),
        ({"sites": ["9"]}, "takes some of 1, 2 and 3"),
        ({"years": 2001, "covariates": {"x": 1}}, "not both"),
        ({"covariates": {"rain": 1}}, "values of year and x"),
        ({"covariates": {"year": 2010}}, "needs a value for 'x'"),
        ({"times": [3, 2]}, "rising numbers"),
    ],
)
def test_bad_requests_are_refused(idata, keywords, message):
    with pytest.raises(ModelError, match=message):
        ptecol.timing_densities(idata, **keywords)


def test_a_saved_formula_cannot_run_code(idata, tmp_path):
    survey, posterior = parts(idata, 2)
    formula = f"~ I(x + len(open({str(tmp_path / 'made')!r}, 'w').name))"
    timing = replace(survey.predictors["timing"], design=replace(survey.timing, formula=formula))
    with pytest.raises(ModelError, match="cannot be evaluated at new values"):
        TimingDistributions.of(
            replace(survey, predictors={"timing": timing}), posterior, covariates={"x": 1}
        )
    assert not (tmp_path / "made").exists()


def test_the_checks_pass_the_truth_and_fail_what_departs_from_it():
    def failed(survey):
        catch = SiteYearHistories.of(survey, survey.site_numbers, 0, 0.1)
        draw = (np.full((1, 2), 300.0), np.tile([50.0, 39], (1, 6, 1)), np.array([[15.0, 0, 3]]))
        logits, rng = np.full((300, 2), logit(0.4)), np.random.default_rng(0)
        found = find_discrepancies(catch.sightings, catch.counts, [draw] * 300, logits, rng)
        return {test.name for test in found if test.p_value < 0.004}

    def simulated(**changes):
        design = {"intensity": 300, "shares": [1], "arrival_mean": 5, "arrival_sd": 1.5, "stay": 4}
        design |= {"stay_sd": 0.3, "slope": 0, "capture": 0.4, "capture_spread": 0}
        return ptecol.simulate.hddp_mixture(2, 6, **design | changes, random_seed=1)[0]

    assert failed(simulated()) == set()
    assert failed(simulated(slope=1)) == {"first captures"}
    assert "yearly catches" in failed(simulated(intensity=[250, 350]))
    assert "first to last" in failed(simulated(stay=5))
    assert "between first and last" in failed(simulated(capture=0.5))


def test_a_saved_fit_gives_the_same_results_and_its_report(idata, tmp_path):
    loaded = ptecol.load(ptecol.save(idata, tmp_path / "fit.nc"))
    assert survey_models(loaded)[0].survey == SURVEY
    pd.testing.assert_frame_equal(
        *(ptecol.timing_quantiles(x, max_draws=5) for x in (idata, loaded))
    )
    assert len(ptecol.waic(loaded).pointwise) == SURVEY.n_animals
    page = ptecol.report(loaded, tmp_path / "report.html").read_text()
    for words in (
        "Population size",
        "Superpopulation by site and year",
        "Effect on timing",
        "Departure",
    ):
        assert words in page


def test_each_plot_draws_or_says_why_not(idata):
    medians = [line for line in plots.superpopulation(idata).axes[1].lines if line.get_gid()]
    expected = idata.posterior["superpopulation"].sel(site="2").median(("chain", "draw"))
    np.testing.assert_array_equal(medians[0].get_ydata(), expected)
    figure = plots.timing_densities(idata, "stay", sites=[1, 3], years=[2002])
    assert [ax.get_title("left") for ax in figure.axes] == [
        "Site 1, 2002 (no visit)",
        "Site 3, 2002",
    ]
    assert len(plots.timing_densities(idata, covariates={"x": [0, 1]}, pooled=True).axes) == 2
    for plot in (plots.abundance, plots.entry_exit, plots.grid, plots.daily, plots.membership):
        with pytest.raises(ModelError, match="fit"):
            plot(idata)
    plt.close("all")


def test_the_command_line_reads_three_files_and_passes_its_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in list(SURVEY.arguments().items())[:3]:
        table.to_csv(f"{name}.csv", index=False)
    models = []
    monkeypatch.setattr("ptecol.cli.commands._run", lambda model, *_: models.append(model))
    files = ["captures.csv", "visits.csv", "--year-covariates", "year_covariates.csv"]
    flags = [
        "--timing",
        "~ x",
        "--capture",
        "~ net",
        "--capture-range",
        "0.2,0.6",
        "--season",
        "90,150",
    ]
    assert main(["fit", "hddp-mixture", *files, *flags, "--size-range", "5,200"]) == 0
    (survey,) = attached_to(models[0])
    pd.testing.assert_frame_equal(survey.survey.caught, SURVEY.caught)
    assert (survey.origin, survey.span, survey.timing_covariates()) == (90, 60, {"x": False})
    np.testing.assert_allclose(survey.priors["capture"].quantile([0.025]), 0.2, rtol=0.01)


@pytest.mark.slow
def test_a_users_own_capture_and_likelihood_are_sampled_together():
    """So many trials of the nets that they, not the birds, decide capture. One site has none."""
    with pm.Model() as model:
        chance = pm.Beta("chance", 1, 1)
        pm.Binomial("trials", 10**5, chance, observed=40_000)
        effort = SURVEY.visits["site"] != "3"
        ptecol.hddp_mixture(
            SURVEY, capture=1 - (1 - chance) ** effort.to_numpy(float), name="birds"
        )
    fit = quiet_fit(model, draws=100, tune=150, chains=1)
    draws = fit.posterior["birds::capture"].isel(visit=0)
    assert abs(draws.mean() - 0.4) < 0.0016
    assert 0.0008 < draws.std() < 0.003
    assert len(ptecol.timing_quantiles(fit, name="birds", max_draws=5)) == 36
