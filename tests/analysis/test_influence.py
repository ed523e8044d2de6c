"""Most posteriors here are drawn exactly, and take the place of a fit's."""

import html
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import ptecol
from ptecol.analysis import diagnostics
from ptecol.analysis.influence import influence
from ptecol.analysis.summaries import PRIOR_DECIDES
from ptecol.core.fits import fit_from, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.parameters.scope import Scope
from ptecol.storage import records

CHAINS, DRAWS = 4, 5000
# Four standard errors of a squared covariance, at most.
ERROR = 4 * 2 * np.sqrt(2 / (CHAINS * DRAWS))
CATCHES = [30, 24, 15]


def as_fit(survey, **draws):
    values = {name: (("chain", "draw"), x.reshape(CHAINS, DRAWS)) for name, x in draws.items()}
    return fit_from({"posterior": xr.Dataset(values), records.GROUP: records.record([survey])})


def removal(catches, capture=None, intensity=None):
    """With a Beta on capture and a Gamma on intensity. One catch is a one-visit N-mixture."""
    priors = {"capture": pm.Beta.dist(*capture)} if capture else {}
    priors |= {"intensity": pm.Gamma.dist(*intensity)} if intensity else {}
    (survey,) = attached_to(ptecol.removal(ptecol.Counts([*catches, np.nan]), priors=priors))
    (a, b), (shape, rate) = capture or (1, 1), intensity or (0, 0)
    rng, n, p = np.random.default_rng(1), sum(catches), np.linspace(0, 1, 200_001)[1:-1]
    missed = (1 - p) ** len(catches)
    log = stats.beta.logpdf(p, a + n, b + np.arange(len(catches)) @ catches)
    log -= (shape + n) * np.log(rate + 1 - missed)
    weights = np.exp(log - log.max())
    k = rng.choice(len(p), CHAINS * DRAWS, p=weights / weights.sum())
    expected = rng.gamma(shape + n, 1 / (rate + 1 - missed[k]))
    size = n + rng.poisson(expected * missed[k])
    return as_fit(survey, capture=p[k], intensity=expected, superpopulation=size, population=size)


def figures(idata):
    return ptecol.prior_influence(idata).loc["superpopulation"]


def findings(idata):
    return [text for text in ptecol.diagnose(idata) if "rests on" in text]


@pytest.fixture(autouse=True)
def _nothing_is_marked_confounded(monkeypatch):
    """A removal would mark one visit so. The measure must find it unaided."""
    monkeypatch.setattr("ptecol.models.removal.model.Removal.confounded", lambda *_: {})


@pytest.mark.parametrize("sigmas", [(3.0, 0.3), (0.3, 0.3), (0.5, 0.05)])
def test_a_gaussian_ridge(sigmas):
    """The data fix a + b, and the size is exp(a)."""
    data, prior = np.ones((2, 2)) / 0.1**2, np.diag(np.power(sigmas, -2.0))
    covariance = np.linalg.inv(data + prior)
    a, b = np.random.default_rng(1).multivariate_normal([0, 0], covariance, CHAINS * DRAWS).T
    scope = Scope(pm.Model(), None, None)
    for name, sigma in zip("ab", sigmas, strict=True):
        scope.watch(name, pm.Normal.dist(0, sigma), (-np.inf, np.inf))
    survey = replace(attached_to(ptecol.removal(ptecol.Counts(CATCHES)))[0], priors=scope.recorded)
    found = figures(as_fit(survey, a=a, b=b, superpopulation=np.exp(a)))
    share = covariance[0] ** 2 * prior.diagonal() / covariance[0, 0]
    without = [np.linalg.inv(data + prior * keep)[0, 0] for keep in ([0, 1], [1, 0])]
    assert list(found["share"]) == pytest.approx(share, abs=ERROR)
    assert list(found["narrowing"]) == pytest.approx(1 - covariance[0, 0] / without, abs=ERROR)


@pytest.mark.parametrize("capture", [None, (4, 18)])
def test_one_visit_leaves_all_to_the_prior_on_capture(capture):
    idata = removal([400], capture)
    assert figures(idata).loc["capture", "share"] > 1 - ERROR
    assert ptecol.summary(idata).loc["superpopulation", "note"] == "rests on the prior for capture"
    assert len(findings(idata)) == 1


def test_two_firm_priors_narrow_each_other_and_both_are_named():
    idata = removal([400], (20, 80), (25, 25 / 2000))
    assert list(figures(idata)["share"]) == pytest.approx([0.5, 0.5], abs=ERROR)
    (finding,) = findings(idata)
    assert "capture and intensity" in finding or "intensity and capture" in finding


def test_an_intensity_that_is_as_good_as_fixed_decides_through_its_poisson_scatter():
    assert figures(removal(CATCHES, intensity=(12100, 110))).loc["intensity", "share"] > 0.85


def test_a_very_firm_capture_adds_little_variance_but_is_found_out():
    firm = removal(CATCHES, (300, 700))
    assert figures(firm).loc["capture", "share"] < 0.25
    assert figures(firm).loc["capture", "narrowing"] > 0.8
    assert findings(firm)


def test_a_firm_prior_does_not_decide_a_size_that_was_counted():
    for catches in ([90, 9, 1], [100, 0, 0, 0, 0, 0, 0, 0]):
        idata = removal(catches, (900, 100), (10_000, 100))
        assert figures(idata)["share"].sum() < ERROR
        assert not findings(idata)


def test_many_values_do_not_add_up_by_chance():
    noise = np.random.default_rng(1).normal(size=(1000, 301))
    share, _ = influence(noise[:, 1:], noise[:, :1], np.array([1000.0]))
    assert share < 4 * np.sqrt(2 * 300) / 1000  # Uncorrected, it would be 0.3.


@pytest.mark.parametrize("study", ["jolly_seber", "removal", "robust_tree", "two_surveys"])
def test_well_identified_sizes_owe_nothing_to_the_prior(fits, study):
    assert ptecol.prior_influence(fits(study))["share"].groupby("quantity").sum().max() < 0.05
    assert not findings(fits(study))


def test_a_family_sets_the_threshold_and_adds_its_sentence(monkeypatch):
    idata = removal(CATCHES, (3, 7))
    family = type(records.survey_models(idata)[0])
    assert not findings(idata)
    monkeypatch.setattr(family, "prior_threshold", 0.2)
    monkeypatch.setattr(family, "prior_advice", "Catches must fall.")
    assert "prior for capture. Catches must fall. Base" in findings(idata)[0]


def test_the_fit_warns_and_the_saved_fit_reports(tmp_path):
    model = ptecol.removal(ptecol.Counts(CATCHES), priors={"capture": pm.Beta.dist(30, 70)})
    with pytest.warns(ptecol.FitWarning) as caught:
        idata = ptecol.fit(model, random_seed=1, progressbar=False)
    assert findings(idata)[0] in [str(warning.message) for warning in caught]
    ptecol.save(idata, tmp_path / "fit.nc")
    page = ptecol.report(ptecol.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    text = html.unescape(page.read_text(encoding="utf-8"))
    assert text.index("It rests on the prior for capture.") < text.index('id="trust"')
    assert "The prior and the posterior of capture." in text


def test_a_fit_without_a_size_is_refused(fits):
    with pytest.raises(ptecol.ModelError, match="superpopulation"):
        ptecol.prior_influence(fits("cjs"))
    groups = groups_of(fits("removal"))
    with pytest.raises(ptecol.ModelError, match="20 draws"):
        ptecol.prior_influence(fit_from(groups | {"posterior": groups["posterior"].head(draw=3)}))


def test_priors_that_decide_a_size_get_one_finding_and_nuisances_none(fits):
    idata = fits("open_counts")
    table = ptecol.summary(idata)
    table.loc[["capture", "intensity", "entry_scale"], "note"] = PRIOR_DECIDES
    table.loc["superpopulation", "upper"] = 10**5
    (finding,) = (text for text in diagnostics.findings(idata, table) if "prior decides" in text)
    assert finding.startswith("The prior decides much of superpopulation")
    assert "no useful upper bound" in finding
