"""Goodness of fit: tallies of the survey, against those of surveys of fresh centres."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from ptecol.families.survey_model import Discrepancy
from ptecol.grid.results import freeman_tukey
from ptecol.models.softcore_scr.geometry import ScaledSurvey

TESTS = {
    "captures per animal": "animals differ in how often they are caught, beyond where they live",
    "distances moved": "the distances between an animal's captures differ from the half-normal's",
    "animals per trap": "density or detection varies over the region",
    "catches per occasion": "detection varies from one occasion to another",
}
# Distances are tallied in so many classes of half a typical σ.
CLASSES, REACH = 10, 5


def find_discrepancies(
    scaled: ScaledSurvey,
    patterns: Iterable[np.ndarray],
    baseline: np.ndarray,
    scale: np.ndarray,
    rng: np.random.Generator,
) -> list[Discrepancy]:
    """Run the tests, with a replicate survey for each pattern and its p₀ and σ by species."""
    traps, width = KDTree(scaled.places), np.median(scale, axis=0) / 2
    most = int(np.bincount(scaled.captures[:, 0]).max()) + 1
    observed, replicates = _tallies(scaled, scaled.captures, scaled.species, width, most), []
    for pattern, p0, sigma in zip(patterns, baseline, scale, strict=True):
        species = pattern[pattern[:, 2] >= 0, 2].astype(int)
        centres = pattern[: len(species), :2]
        captures = _replicate(scaled, traps, centres, p0[species], sigma[species], rng)
        replicates.append(_tallies(scaled, captures, species, width, most))
    found = []
    for k, (name, meaning) in enumerate(TESTS.items()):
        replicated = np.array([each[k] for each in replicates])
        # Each replicate is measured against the mean of the others, as the data are.
        others = (replicated.sum(axis=0) - replicated) / max(len(replicated) - 1, 1)
        # Only the shapes are compared: the totals of fresh surveys vary far more than the fit's.
        totals = np.maximum(replicated.sum(axis=2, keepdims=True), 1)
        shares = others / np.maximum(others.sum(axis=2, keepdims=True), 1e-300)
        data = observed[k].sum(axis=1, keepdims=True)
        ours = freeman_tukey(name, meaning, observed[k], replicated, shares * data)
        theirs = freeman_tukey(name, meaning, observed[k], replicated, shares * totals)
        found.append(Discrepancy(name, meaning, ours.observed, theirs.replicated))
    return found


def _replicate(
    scaled: ScaledSurvey,
    traps: KDTree,
    centres: np.ndarray,
    baseline: np.ndarray,
    scale: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Simulate captures: of Poisson encounters, the first at a trap, or of the occasion."""
    survey, reach = scaled.survey, REACH * scale.max(initial=0)
    near = KDTree(centres).sparse_distance_matrix(traps, reach, output_type="ndarray")
    chance = baseline[near["i"]] * np.exp(-((near["v"] / scale[near["i"]]) ** 2) / 2)
    ends = survey.usage.cumsum().reshape(survey.usage.shape)
    effort = survey.usage.sum(axis=1)
    met = rng.poisson(-np.log1p(-np.minimum(chance, 1 - 1e-12)) * effort[near["j"]])
    animal, trap = np.repeat(near["i"], met), np.repeat(near["j"], met)
    cell = np.searchsorted(ends.ravel(), ends[trap, -1] - rng.random(len(trap)) * effort[trap])
    occasion = np.clip(cell - trap * survey.occasions, 0, survey.occasions - 1)
    events = rng.permutation(np.column_stack([animal, occasion, trap]))
    keys = events[:, 0] * survey.occasions + events[:, 1]
    keys = keys if survey.detector == "multi" else keys * len(effort) + events[:, 2]
    captures = events[np.unique(keys, return_index=True)[1]]
    last = np.full(len(centres), survey.occasions)
    lost = captures[rng.random(len(captures)) < np.mean(scaled.is_lost)]
    np.minimum.at(last, lost[:, 0], lost[:, 1])
    return captures[captures[:, 1] <= last[captures[:, 0]]]


def _tallies(
    scaled: ScaledSurvey, captures: np.ndarray, species: np.ndarray, width: np.ndarray, most: int
) -> list[np.ndarray]:
    """Each of `TESTS`, by species and class. Captures are in order of animal and occasion."""
    animal, occasion, trap = captures.T
    traps, kind = len(scaled.places), species[animal]

    def tally(kinds: np.ndarray, classes: np.ndarray, size: int) -> np.ndarray:
        cells = kinds * size + np.minimum(classes, size - 1).astype(int)
        return np.bincount(cells, minlength=len(width) * size).reshape(len(width), size)

    seen, counts = np.unique(animal, return_counts=True)
    # The order within an occasion is unknown, so the same rule sets it for data and replicates.
    path = scaled.places[trap[np.lexsort((trap, occasion, animal))]]
    is_move = np.diff(animal) == 0
    moves, mover = np.hypot(*np.diff(path, axis=0)[is_move].T), kind[1:][is_move]
    visitor, visited = np.divmod(np.unique(animal * traps + trap), traps)
    return [
        tally(species[seen], np.log2(np.minimum(counts, most)) * 2, int(2 * np.log2(most)) + 1),
        tally(mover, moves / width[mover], CLASSES),
        tally(species[visitor], visited, traps),
        tally(kind, occasion, scaled.survey.occasions),
    ]
