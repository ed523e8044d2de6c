import contextlib
import signal
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numba.core import event

import ptecol
from custom_steps.mcmc import flat_model
from ptecol.replication.replicate import true_values
from tests.plots.drawn import collisions
from tests.replication.toys import MODELS, SCENARIOS, run

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge", "ignore:The true survival")
VARYING = list(SCENARIOS)[1]


@pytest.fixture(scope="module")
def result():
    return run(measure=lambda idata, data, truth: {"animals": data.n_animals, "won": 7})


def test_the_table_is_what_the_replicates_give(result):
    row = result.table.set_index(["scenario", "model", "quantity"]).loc[
        "few", "constant", "capture"
    ]
    own = result.estimates.query(
        "scenario == 'few' and model == 'constant' and quantity == 'capture'"
    )
    errors = own["median"].to_numpy() - 0.5
    expected = {
        "fits": 3,
        "failed": 0,
        "truth": 0.5,
        "bias": errors.mean(),
        "bias_se": errors.std(ddof=1) / np.sqrt(3),
        "relative_bias": errors.mean() / 0.5,
        "rmse": np.sqrt((errors**2).mean()),
        "coverage": ((own["lower"] <= 0.5) & (own["upper"] >= 0.5)).mean(),
        "width": (own["upper"] - own["lower"]).mean(),
        "converged": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert len(set(errors)) == 3
    assert abs(errors).max() < 0.3


def test_the_true_model_wins_and_measures_are_kept(result):
    assert result.table.query("scenario == @VARYING").groupby("model")["won"].first().to_dict() == {
        "constant": 0,
        "time": 1,
    }
    assert set(result.fits["animals"]) == {80, 200}
    assert (result.fits["measured_won"] == 7).all()
    assert result.fits["findings"].str.contains("too few effective draws").all()


def test_a_truth_is_spread_over_times_and_never_squeezed_into_one(result):
    truth = result.table.set_index(["scenario", "model", "quantity"])["truth"]
    assert truth["few", "time", "survival[2]"] == pytest.approx(0.7)
    assert truth[VARYING, "time", "survival[2]"] == pytest.approx(0.3)
    assert np.isnan(truth[VARYING, "constant", "survival"])
    with pytest.warns(ptecol.FitWarning, match=r"true survival has the shape \(3,\)"):
        run({"a": SCENARIOS[VARYING]}, ptecol.cjs, replicates=1)


def test_labelled_and_unsampled_truths_find_their_places():
    draws = xr.DataArray(np.zeros((1, 1, 2)), {"sex": ["f", "m"]}, ("chain", "draw", "sex"), "x")
    assert true_values(xr.DataArray([1, 2], {"sex": ["m", "f"]}), draws).tolist() == [2, 1]
    assert true_values([0.2, np.nan, 0.4], draws).tolist() == [0.2, 0.4]


def test_a_truth_by_time_is_not_taken_for_one_by_age_and_the_last_age_goes_on():
    draws = xr.DataArray(np.zeros((1, 1, 3)), {"age": [0, 1, 2]}, ("chain", "draw", "age"), "x")
    with pytest.raises(ValueError, match="must be a DataArray"):
        true_values([0.2, 0.3, 0.4], draws)
    _, truth = ptecol.simulate.ring_recovery(50, 3, survival=[0.3, 0.6], random_seed=1)
    assert true_values(truth["survival"], draws).tolist() == [0.3, 0.6, 0.6]
    with pytest.raises(ValueError, match="labels of age_at_marking"):
        true_values(truth["adult_age"], draws.rename(age="age_at_marking"))


def test_results_depend_on_names_and_not_on_order_or_company(result):
    alone = run({VARYING: SCENARIOS[VARYING]}, dict(reversed(MODELS.items())), replicates=2)
    keys = ["replicate", "model", "quantity"]
    expected = result.estimates.query("scenario == @VARYING and replicate < 2")
    pd.testing.assert_frame_equal(
        *(x.set_index(keys).sort_index() for x in (alone.estimates, expected))
    )


def test_another_survey_of_the_same_shape_is_not_compiled_again(result, monkeypatch):
    monkeypatch.setattr(flat_model.pytensorf, "compile", None)
    with event.install_recorder("numba:compile") as compiled:
        again = run({"more": partial(ptecol.simulate.cjs, 900, 4)}, replicates=2)
    assert again.failures.empty
    assert compiled.buffer == []


def test_a_stopped_study_resumes_and_may_grow(result, tmp_path):
    def logged(random_seed, replicate):
        with (tmp_path / "log").open("a") as log:
            log.write(str(replicate))
        if replicate == 2 and not (tmp_path / "go on").exists():
            # As a sampler does.
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return SCENARIOS["few"](random_seed=random_seed)

    study = partial(run, {"few": logged}, {"constant": ptecol.cjs}, folder=tmp_path / "study")
    with pytest.warns(ptecol.FitWarning, match="stopped after 2 of 5"):
        assert study(replicates=5).stopped
    (tmp_path / "go on").touch()
    whole = study(replicates=3, random_seed=None)
    # The first is simulated again, to see that the code still gives it.
    assert (tmp_path / "log").read_text() == "012" + "02"
    expected = result.estimates.query("scenario == 'few' and model == 'constant'")
    pd.testing.assert_frame_equal(whole.estimates, expected.reset_index(drop=True))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scenarios": {"few": partial(SCENARIOS["few"], capture=0.50001)}}, "the truth"),
        ({"models": {"cjs": partial(ptecol.cjs, capture=0.5)}}, "data or the models"),
        ({"random_seed": 2}, "random_seed 1"),
        ({"draws": 101}, "settings"),
    ],
)
def test_a_folder_of_another_study_is_refused(change, cause, tmp_path):
    study = partial(
        run, scenarios={"few": SCENARIOS["few"]}, models=ptecol.cjs, replicates=1, folder=tmp_path
    )
    study()
    with pytest.raises(ptecol.ModelError, match=cause):
        study(**change)


def test_failures_are_reported_and_tried_again(tmp_path):
    def fragile(histories):
        if not (tmp_path / "mended").exists():
            raise ZeroDivisionError("not yet.")
        return ptecol.cjs(histories)

    scenarios = {"few": SCENARIOS["few"], "none": partial(SCENARIOS["few"], capture=2)}
    study = partial(
        run, scenarios, {"sound": ptecol.cjs, "fragile": fragile}, replicates=1, folder=tmp_path
    )
    with pytest.warns(ptecol.FitWarning, match="3 of 4 fits failed"):
        first = study()
    assert first.failures["stage"].tolist() == ["building", "simulating", "simulating"]
    assert "in fragile" in first.failures["traceback"][0]
    assert first.table[["fits", "failed"]].to_numpy().tolist() == [[1, 0]] * 2 + [[0, 1]] * 3
    assert first.fits["won"].isna().all()
    ptecol.plots.study(first).canvas.draw()
    (tmp_path / "mended").touch()
    with pytest.warns(ptecol.FitWarning, match="2 of 4 fits failed"):
        assert study().fits["failed"].tolist() == [False, False, True, True]


def test_data_sets_are_fitted_once_and_their_fits_are_kept(tmp_path):
    species = {name: SCENARIOS["few"](random_seed=k)[0] for k, name in enumerate(["a/b", "A/B"])}
    found = run(species, ptecol.cjs, folder=tmp_path)
    assert found.table["bias"].isna().all()
    for row in found.fits.itertuples():
        own = found.estimates[found.estimates["scenario"] == row.scenario]
        assert ptecol.summary(ptecol.load(row.path))["mean"].tolist() == own["mean"].tolist()
    assert found.fits["path"].str.lower().nunique() == 2
    assert ptecol.plots.study(found).axes[0].get_xlabel() == "Median, and 95% interval"


def test_the_plot_shows_the_tables_numbers_and_labels_as_text(result):
    figure = ptecol.plots.study(result, ["capture"])
    assert not collisions(figure)
    own = result.table.query("quantity == 'capture' and model == 'time'")
    for ax, column in zip(figure.axes, ("bias", "coverage", "width", "won"), strict=True):
        assert ax.lines[-1].get_xdata() == pytest.approx(own[column].tolist())


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"replicates": 0}, "replicates must be"),
        ({"models": {"a": "cjs"}}, "must be a function"),
        ({"scenarios": []}, "dict by name"),
        ({"drawz": 3}, "keyword 'drawz'"),
        ({"cores": 2}, "takes no cores"),
        ({"executor": 3}, "executor is"),
        ({"executor": "tcp://127.0.0.1:1", "workers": 1}, "give one"),
        ({"keep_fits": True}, "needs a folder"),
        ({"models": partial(ptecol.cjs, survivl=1)}, "Every fit failed. While building"),
        ({"scenarios": lambda random_seed: 1}, "and a dict of the true values"),
    ],
)
def test_bad_input_is_refused_before_any_sampling(keywords, cause, monkeypatch):
    monkeypatch.setattr("ptecol.sampling.fitting.sample", None)
    with pytest.raises(ptecol.ModelError, match=cause):
        run(**keywords)
