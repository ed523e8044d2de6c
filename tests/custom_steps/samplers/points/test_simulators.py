import numpy as np
import pytest

import ptecol
from custom_steps import Window, simulate_points
from custom_steps.samplers.points import birth_death
from custom_steps.samplers.points.density import PairwiseDensity
from tests.custom_steps.samplers.points.rejection import ROWS, WINDOW, by_rejection, pair_weights
from tests.probing import disagreements

RATES, SIZE = np.array([2.0, 1.2]), 2500
KINDS = {
    "softcore": {"interaction": [0.12, 0.02, 0.3]},
    "strauss": {"interaction": [0.2, 0.6, 0.0], "radius": [0.3, 0.5, 0.4]},
}


def statistics(patterns):
    """Numbers of points, close pairs of each kind, and points near an edge."""
    stack = np.full((len(patterns), ROWS, 3), -1.0)
    for row, pattern in zip(stack, patterns, strict=True):
        row[: len(pattern)] = pattern[:ROWS]
    kinds, found = stack[..., 2], {}
    found["first"], found["second"] = (kinds == 0).sum(axis=1), (kinds == 1).sum(axis=1)
    found["squared"] = (kinds >= 0).sum(axis=1) ** 2
    found["edge"] = ((kinds >= 0) & (abs(stack[..., :2] % 1 - 0.5).max(axis=2) > 0.4)).sum(axis=1)
    for pair in range(3):
        for reach in (0.2, 0.45):
            halves = pair_weights(stack, 1 - np.eye(3)[pair] / 2, [reach] * 3)
            found[f"{pair} within {reach}"] = -np.log2(halves)
    return {
        k: (x.mean(keepdims=True), x.std(keepdims=True) / len(x) ** 0.5) for k, x in found.items()
    }


def faults(kind, size=SIZE, **options):
    rng, given = np.random.default_rng(1), KINDS[kind]
    ours = [
        simulate_points(WINDOW, RATES, kind=kind, random_seed=rng, **given, **options)
        for _ in range(size)
    ]
    assert (WINDOW.locate(np.vstack(ours)[:, :2]) >= 0).all()
    radius, counts = given.get("radius"), options.get("counts")
    theirs = by_rejection(4 * size, RATES, given["interaction"], rng, radius, counts)
    return disagreements(statistics(ours), statistics(theirs))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"exact": True}, {"counts": [3, 2]}], ids=str)
def test_each_simulator_agrees_with_rejection(kind, options):
    assert faults(kind, **options) == []


def test_coupling_that_settles_doubt_by_guessing_fails(monkeypatch):
    couple = birth_death.couple

    def hasty(lives, dying, start, *rest):
        return np.where(
            couple(lives, dying, -0.5, *rest) == birth_death.REJECTED,
            birth_death.REJECTED,
            birth_death.ACCEPTED,
        )

    monkeypatch.setattr(birth_death, "couple", hasty)
    assert faults("softcore", exact=True)


def test_the_surveys_simulator_has_that_process_too():
    rng, square = np.random.default_rng(2), [[0, 0], [2, 0], [2, 2], [0, 2]]
    design = {"poisson_density": 5 * RATES, "gamma": KINDS["softcore"]["interaction"]}
    ours = [
        ptecol.simulate.softcore_scr(
            (2, 2), 1, polygon=square, baseline=1, random_seed=rng, **design
        )
        for _ in range(25)
    ]
    window, values = Window.rectangle(2, 2), design.values()
    theirs = [simulate_points(window, *values, random_seed=rng)[:, 2] for _ in range(200)]
    sizes = ([x["population"] for _, x in ours], [np.bincount(x.astype(int)) for x in theirs])
    means = [{"n": (np.mean(x, 0), np.std(x, 0) / len(x) ** 0.5)} for x in sizes]
    assert disagreements(*means) == []


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stretch", [0.03, 1, 30])
def test_cell_lists_find_every_pair(kind, stretch):
    """Among 300 points in distant pieces, at reaches from less than a cell to all of them."""
    rng, window = np.random.default_rng(0), Window((-40, 7), (5, 4), [[0, 0], [1, 0], [16, 8]])
    points = np.column_stack([window.scatter(300, rng), rng.integers(2, size=300)])
    gamma, radius = np.array([0.03, 0.01, 0.05]) * stretch, None
    if kind == "strauss":
        gamma, radius = np.array([0.99, 0.995, 0.98]), np.array([0.3, 0.5, 0.4]) * stretch
    process, parameters = PairwiseDensity(window, 2, kind, 310, RATES), [RATES, gamma, radius]
    parameters[2] = np.zeros(3) if radius is None else radius
    expected = np.log(RATES[points[:, 2].astype(int)]).sum()
    for last in range(1, 300):
        pairs = np.stack([points[:last], np.tile(points[last], (last, 1))], axis=1)
        expected += np.log(pair_weights(pairs, gamma, radius)).sum()
    found = process.log_densities(process.padded(points)[None], parameters)[0]
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_pattern_too_crowded_for_coupling_is_refused(monkeypatch):
    monkeypatch.setattr(birth_death, "MOST_LIVES", 100_000)
    with pytest.raises(RuntimeError, match="too crowded"):
        simulate_points(Window.rectangle(3, 3), 400, 0.05, exact=True, random_seed=0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"interaction": -1}, "at least 0"),
        ({"interaction": [1, 2]}, "each of 3 pairs"),
        ({"kind": "strauss"}, "needs a radius"),
        ({"kind": "strauss", "radius": 1, "interaction": 2}, "at most 1"),
        ({"kind": "strauss", "radius": 3, "interaction": 0, "counts": [2, 2]}, "No room"),
        ({"counts": [2, 2], "exact": True}, "cannot fix"),
        ({"counts": 4}, "2 whole numbers"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        simulate_points(WINDOW, RATES, **{"interaction": 0.1} | keywords)
