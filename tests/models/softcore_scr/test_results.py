import numpy as np
import pandas as pd
import pytest

import ptecol
from ptecol import ModelError, plots
from ptecol.cli import commands, main
from ptecol.core.fits import fit_from, groups_of
from ptecol.families.survey_model import attached_to
from ptecol.storage.records import survey_models
from tests.probing import quiet_fit

BOX = 1000 + np.array([[-30, -30], [80, -30], [80, 70], [-30, 70]])
LABELS = {"A": "$x_$", "B": "<script>"}


def cats(**design):
    traps = 1000 + 10 * np.indices((6, 5)).reshape(2, -1).T
    design = {"poisson_density": [0.003, 0.002], "gamma": [80, 10, 80], "baseline": 0.3} | design
    survey, truth = ptecol.simulate.softcore_scr(
        traps, 8, polygon=BOX, scale=8, random_seed=1, **design
    )
    captures = survey.captures.replace({"species": LABELS})
    return ptecol.SpatialCaptures(captures, survey.traps, occasions=8), truth


SURVEY, TRUTH = cats()


@pytest.fixture(scope="module", params=["softcore", None])
def idata(request):
    model = ptecol.softcore_scr(SURVEY, polygon=BOX, interaction=request.param)
    return quiet_fit(model, draws=100, tune=49 if request.param else 100, chains=2)


def with_posterior(idata, **variables):
    groups = groups_of(idata)
    return fit_from(groups | {"posterior": groups["posterior"].assign(variables)})


def test_the_map_holds_the_population_and_the_centres_lie_near_the_true_ones(idata):
    cells, population = ptecol.density_map(idata), idata.posterior["population"]
    totals = (cells["density"] * cells["area"]).groupby(cells["species"]).sum()
    np.testing.assert_allclose(totals, population.mean(("chain", "draw")), atol=1.2)
    np.testing.assert_allclose(idata.posterior["density"] * 11_000, population)
    found = ptecol.activity_centres(idata)
    true = TRUTH["centres"][found.index.get_level_values("individual").astype(int) - 1, :2]
    scores = (found[["x", "y"]] - true).to_numpy() / found[["x_sd", "y_sd"]].to_numpy()
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * scores.size))


def test_curves_and_contrasts_follow_the_draws(idata):
    posterior = idata.posterior
    detection = ptecol.detection_curves(idata, [0, 12])["mean"]
    expected = posterior["baseline"] * np.exp(-72 / posterior["scale"] ** 2)
    np.testing.assert_allclose(detection[:, 1], expected.mean(("chain", "draw")))
    if "interaction" not in posterior:
        with pytest.raises(ModelError, match="no interaction"):
            ptecol.repulsion(idata)
        return
    gamma = posterior["interaction"]
    curves = ptecol.interaction_curves(idata, [0, 5], prob=0.5)
    np.testing.assert_allclose(
        curves["upper"][:, 1], (1 - np.exp(-25 / gamma)).quantile(0.75, ("chain", "draw"))
    )
    chances = [(gamma[..., k] > gamma[..., 1]).mean() for k in (0, 2)]
    np.testing.assert_allclose(ptecol.repulsion(idata)["probability"], chances)
    # By hand: three exponentials, kept where the mean-field precision has no eigenvalue below 0.8.
    (model,) = survey_models(idata)
    prior = np.random.default_rng(1).exponential(2 * model.spacing**2, (100_000, 3))
    roots = np.sqrt(model.expected / 11_000)
    coupling = np.pi * prior[:, [[0, 1], [1, 2]]] * np.outer(roots, roots)
    kept = prior[np.linalg.eigvalsh(coupling)[:, 0] >= -0.2]
    before = [(kept[:, k] > kept[:, 1]).mean() for k in (0, 2)]
    error = 0.5 * np.sqrt(11 / len(kept))
    assert min(before) > 0.5 + 8 * error
    np.testing.assert_allclose(ptecol.repulsion(idata)["prior_probability"], before, atol=4 * error)


def test_a_saved_fit_gives_the_same_results_and_its_report(idata, tmp_path):
    ptecol.save(idata, tmp_path / "fit.nc")
    loaded = ptecol.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ptecol.density_map(loaded), ptecol.density_map(idata))
    page = ptecol.report(loaded, tmp_path / "report.html").read_text()
    assert "Activity centres" in page
    assert "<script>" not in page
    assert ("Repulsion within and between" in page) == ("interaction" in idata.posterior)
    ax = plots.density_map(loaded, "<script>").axes[0]
    (centres,) = (line for line in ax.lines if line.get_gid() == "centres")
    np.testing.assert_allclose(
        centres.get_xdata(), ptecol.activity_centres(idata).loc["<script>", "x"]
    )


def test_a_tight_buffer_and_a_low_ceiling_are_reported(idata):
    assert not [x for x in ptecol.diagnose(idata) if "buffer" in x or "ceiling" in x]
    if "interaction" in idata.posterior:
        sizes, gamma = idata.posterior["population"], idata.posterior["interaction"]
        changes = {"population": sizes * 20, "interaction": gamma * 0 + [1, 1000, 1]}
        findings = " ".join(ptecol.diagnose(with_posterior(idata, **changes)))
        assert "larger max_population" in findings
        assert "keep further apart" in findings
    else:
        tight = quiet_fit(
            ptecol.softcore_scr(SURVEY, buffer=9, interaction=None), draws=50, tune=100
        )
        assert [x for x in ptecol.diagnose(tight) if "The buffer of 9 is too small" in x]


@pytest.mark.slow
def test_the_checks_find_a_patchy_population_and_a_bad_night():
    captures = cats(poisson_density=[0.03, 0.02], gamma=1)[0].captures
    east = captures["trap"].astype(int).groupby(captures["individual"]).transform("mean") > 15
    captures = captures[~east & ((captures["occasion"] != 3) | (captures.index % 5 == 0))]
    survey = ptecol.SpatialCaptures(captures, SURVEY.traps, occasions=8)
    fit = quiet_fit(
        ptecol.softcore_scr(survey, polygon=BOX, interaction=None), draws=100, tune=100, chains=1
    )
    assert not ptecol.check(fit)["fits"][["animals per trap", "catches per occasion"]].any()


def test_the_command_line_reads_two_files_and_passes_its_flags(tmp_path, monkeypatch):
    tables = {
        "caught": SURVEY.captures,
        "traps": SURVEY.traps,
        "box": pd.DataFrame(BOX, columns=["x", "y"]),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / name, index=False)
    models = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(commands, "_run", lambda model, *_: models.append(model))
    flags = (
        "--polygon box --interaction none --detection-by shared --scale-range 4,16 --occasions 9"
    )
    assert (
        main(["fit", "softcore-scr", "caught", "traps", *flags.split(), "--baseline", "0.3"]) == 0
    )
    (model,) = attached_to(models[0])
    assert (model.kind, model.survey.occasions) == (None, 9)
    assert model.window.area == pytest.approx(110)
    np.testing.assert_allclose(model.priors["scale"].quantile([0.025]), 4, rtol=0.01)
