import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import gammaln

import ptecol
from custom_steps import BirthDeathStep, MCMHStep
from ptecol import ModelError
from ptecol.families.survey_model import attached_to
from ptecol.models.softcore_scr.geometry import Habitat, Nodes, ScaledSurvey, trap_spacing
from tests.custom_steps.samplers.points.rejection import pair_weights
from tests.models.softcore_scr.by_hand import chance_of, histories, missed
from tests.probing import MODE, assert_gradient_matches_differences, probe, repeated

BOX = np.array([[-30, -30], [70, -30], [70, 60], [-30, 60]])


def awkward(detector, unit=1.0):
    """With uneven effort, a dead trap, and an animal that is not released."""
    usage = np.random.default_rng(0).choice([0, 0.5, 1, 1, 2], (20, 4))
    usage[3] = 0
    design = {"poisson_density": [0.004, 0.003], "baseline": [0.3, 0.6], "scale": [8, 6]}
    survey, _ = ptecol.simulate.softcore_scr(
        (5, 4), 4, spacing=10, gamma=30, detector=detector, usage=usage, random_seed=1, **design
    )
    captures, traps = survey.captures, survey.traps
    last = captures.drop_duplicates(["species", "individual"], keep="last")
    captures.loc[last.index[last["occasion"] == 2][:2], "lost"] = True
    traps[["x", "y"]] *= unit
    return ptecol.SpatialCaptures(captures, traps, occasions=4, detector=detector, usage=usage)


@pytest.mark.parametrize("detector", ["proximity", "multi"])
def test_the_likelihood_is_an_integral_of_each_occasions_chances(detector):
    survey = awkward(detector)
    assert survey.captures["lost"].any()
    priors = {"scale": pm.Uniform.dist(5, 9)}
    model = ptecol.softcore_scr(survey, polygon=BOX, interaction=None, priors=priors)
    at, centres = probe(model), np.indices((100, 90)).reshape(2, -1).T - 29.5
    detection = np.column_stack([at("baseline"), at("scale")])
    seen = np.array([(1 - missed(survey, centres, *each)).sum() for each in detection])
    kinds = np.array([kind for kind, _ in histories(survey)])
    areas = [chance_of(survey, rows, centres, *detection[k]).sum() for k, rows in histories(survey)]
    np.testing.assert_allclose(at.pointwise, np.log(areas / seen[kinds]), atol=2e-3)
    rates, repeats = at("poisson_density"), np.bincount(attached_to(model)[0].scaled.history)
    expected = np.log(rates[kinds] * areas).sum() - rates @ seen - gammaln(repeats + 1).sum()
    assert at.log_likelihood == pytest.approx(expected, abs=0.02)
    assert_gradient_matches_differences(model)


@pytest.mark.parametrize("detector", ["proximity", "multi"])
def test_with_interaction_the_density_and_the_scores_are_those_of_the_centres(detector):
    survey, gamma = awkward(detector), np.array([40, 10, 25])
    given = {"baseline": np.array([0.3, 0.6]), "scale": np.array([8, 6])}
    model = ptecol.softcore_scr(survey, polygon=BOX, gamma=gamma, **given)
    point, seen = model.initial_point(), survey.n_animals
    point["scaled_centres"][seen : seen + 2] = [[-2, 1, 1], [2.2, 1.4, 0]]
    points = point["scaled_centres"][: seen + 2] * [10, 10, 1]
    detection = np.column_stack([*given.values()])[points[:, 2].astype(int)]
    rows = [each for _, each in histories(survey)] + [survey.captures[:0]] * 2
    chances = [
        chance_of(survey, r, x[None, :2], *d)
        for r, x, d in zip(rows, points, detection, strict=True)
    ]
    found = model.compile_logp(model["captures"], mode=MODE)(point)
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-5)

    values = xr.Dataset({"intensity": ("species", [50.0, 30.0])})
    values["scaled_centres"] = (("row", "column"), point["scaled_centres"])
    scores = attached_to(model)[0].log_likelihood(repeated(values, 1), slice(None))[0]
    grid = np.indices((50, 45)).reshape(2, -1).T * 2 - 29.0
    for animal in (0, seen - 1):
        patterns = np.tile(points, (len(grid), 1, 1))
        patterns[:, animal, :2] = grid
        room = pair_weights(patterns, gamma)
        history = room @ chance_of(survey, rows[animal], grid, *detection[animal])
        caught = room @ (1 - missed(survey, grid, *detection[animal]))
        assert scores[animal] == pytest.approx(np.log(history / caught), abs=0.02)


def test_metres_and_kilometres_give_one_model():
    models = [ptecol.softcore_scr(awkward("multi", unit)) for unit in (1.0, 1000.0)]
    one, other = (attached_to(model)[0] for model in models)
    np.testing.assert_array_equal(one.cells, other.cells)
    for name, factor in {"scale": 1e3, "interaction": 1e6, "intensity": 1}.items():
        ends = [each.priors[name].quantile([0.1, 0.9]) for each in (one, other)]
        np.testing.assert_allclose(ends[0] * factor, ends[1])
    small, large = (model.compile_logp(mode=MODE)(model.initial_point()) for model in models)
    assert small == pytest.approx(large)


@pytest.mark.parametrize(
    ("keywords", "area"),
    [
        ({"buffer": 2}, 20 * 4 * np.pi),
        ({"polygon": BOX}, 9000),
        ({"polygon": [BOX, BOX / 10, BOX / 5 + 5000]}, 9000 - 90 + 360),
        ({"polygon": [[0, -30], [70, -30], [70, 60], [0, 60]], "buffer": 2}, 18 * 4 * np.pi),
        (
            {
                "polygon": {
                    "x": [0, 9, 0, 9, 9, 0],
                    "y": [0, 0, 4, 0, 4, 4],
                    "Piece": list("aaabbb"),
                }
            },
            36,
        ),
        ({"mask": [[1, 1], [3, 1], [9, 9]]}, 12),
    ],
)
def test_a_region_and_its_nodes_have_its_area(keywords, area):
    scaled = ScaledSurvey(awkward("multi"), 10)
    habitat = Habitat.of(scaled, keywords.get("polygon"), keywords.get("mask"), None)
    window = habitat.window(scaled.places, keywords.get("buffer", 0) / 10 or None)
    assert 100 * window.area == pytest.approx(area, rel=0.01)
    for step in (0.07, 0.5):
        assert Nodes.of(window, step).strips.table[:, 2].sum() == pytest.approx(window.area)


def test_a_habitat_that_misses_some_traps_is_reported():
    with pytest.warns(ptecol.DataWarning, match="well outside the region"):
        ptecol.softcore_scr(awkward("multi"), polygon=BOX - [55, 0], interaction=None)


def test_paired_cameras_do_not_shrink_the_spacing():
    places = np.indices((4, 4)).reshape(2, -1).T * 100.0
    traps = pd.DataFrame(np.vstack([places, places + 0.5]), columns=["x", "y"]).assign(
        trap=range(32)
    )
    captures = {"individual": [1], "occasion": 1, "trap": 0}
    assert trap_spacing(ptecol.SpatialCaptures(captures, traps, occasions=1)) == pytest.approx(
        100, abs=1
    )


def test_pymc_gives_each_variable_to_the_step_that_can_sample_it():
    with pm.Model() as model:
        shared = pm.HalfNormal("shared", 10)
        ptecol.softcore_scr(awkward("multi"), gamma=shared**2, scale=shared, name="cats")
        taken = {
            step: {rv.name for rv in model.free_RVs if step.competence(rv).name == "IDEAL"}
            for step in (MCMHStep, BirthDeathStep)
        }
        with pytest.raises(ValueError, match="only BirthDeathStep"):
            pm.Metropolis([model["cats::scaled_centres"]])
    assert taken[MCMHStep] == {"shared", "cats::intensity"}
    assert taken[BirthDeathStep] == {"cats::scaled_centres", "cats::baseline"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"interaction": 0.1}, "gamma= fixes"),
        ({"detection_by": "time"}, "'species' or 'shared'"),
        ({"method": "nuts"}, "'mcmh' or 'exchange'"),
        ({"samples": 0}, "1 or more"),
        ({"radius": 3}, "belongs to"),
        ({"interaction": None, "gamma": 1}, "no meaning"),
        ({"interaction": "strauss", "gamma": 2}, "is a probability"),
        ({"gamma": [1, 2]}, "one per pair"),
        ({"scale": {"A": 5}}, "must be labelled"),
        ({"buffer": -1}, "positive number"),
        ({"polygon": BOX, "mask": BOX}, "not both"),
        ({"polygon": [BOX, BOX + 20]}, "overlap in part"),
        ({"polygon": BOX[:2]}, "three corners"),
        ({"polygon": BOX + 1e4}, "far from the region"),
        ({"polygon": BOX + 1e4, "buffer": 10}, "region is empty"),
        ({"mask": [[0, 0], [7, 1], [3, 20], [40, 33]]}, "as polygon="),
        ({"max_population": 3}, "above the"),
        ({"max_segregation": 0.6}, "max_segregation"),
        ({"priors": {"density": pm.Gamma.dist(1, 1)}}, "takes priors on"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(ModelError, match=message):
        ptecol.softcore_scr(awkward("multi"), **keywords)


@pytest.mark.parametrize("keyword", ["mask", "polygon"])
def test_the_columns_of_a_region_that_are_left_out_are_named(keyword):
    table = pd.DataFrame({"x": [1, 3, 3], "y": [1, 1, 3], "forest": [1, 0, 1], "height": 9})
    region = {"polygon": None, "mask": None, keyword: table}
    with pytest.warns(ptecol.DataWarning, match=f"{keyword} left out.*'forest', 'height'"):
        Habitat.of(ScaledSurvey(awkward("multi"), 10), **region, mask_spacing=None)
