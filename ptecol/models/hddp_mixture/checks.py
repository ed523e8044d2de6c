"""Goodness of fit. The animals of each span are Poisson, so every tally has an exact mean."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.special import expit

from custom_steps.likelihoods.stopover.layout import Sightings
from custom_steps.likelihoods.stopover.likelihood import mixed_span_chances
from ptecol.families.survey_model import Discrepancy
from ptecol.grid.results import freeman_tukey

TESTS = {
    "yearly catches": "a site's catch varies between years more than a steady intensity allows",
    "first captures": "each year's times of first capture differ from what the model predicts",
    "first to last": "the time from first to last capture differs from what the stays predict",
}
BETWEEN = "between first and last"
BETWEEN_MEANING = "animals known to be present are caught more or less often than capture predicts"
# The season is cut into so many parts.
PARTS = 12


def find_discrepancies(
    sightings: Sightings,
    counts: np.ndarray,
    draws: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]],
    logits: np.ndarray,
    rng: np.random.Generator,
) -> list[Discrepancy]:
    """Run the tests. `draws` are the rates, means and shapes that go with the rows of `logits`."""
    every = _every_span(sightings)
    classes, (first, last) = _classes(sightings, every.ends), sightings.cell[every.ends.T]
    is_once, expected = np.equal(*every.ends.T), []
    for draw, own in zip(draws, logits, strict=True):
        capture = expit(own)
        animals = mixed_span_chances(every.layout, *draw, own)[every.span] * capture[first]
        animals *= np.where(is_once, 1, capture[last])
        expected.append([np.bincount(each, animals) for each in classes])
    found, seen = [], _classes(sightings, sightings.ends)
    for k, (name, meaning) in enumerate(TESTS.items()):
        means = np.array([each[k] for each in expected])
        observed = np.bincount(seen[k], counts, means.shape[1])
        found.append(freeman_tukey(name, meaning, observed, rng.poisson(means), means))
    return [*found, _inside_spans(sightings, counts, logits, rng)]


def _every_span(sightings: Sightings) -> Sightings:
    """The same visits, with a history for every span, of an animal caught at its ends alone."""
    seasons = pairwise(sightings.starts)
    ends = np.concatenate([np.array(np.triu_indices(b - a)).T + a for a, b in seasons])
    history, end = np.nonzero(np.column_stack([np.ones(len(ends)), np.diff(ends)]))
    visits = (sightings.year, sightings.site, sightings.time, sightings.cell)
    return Sightings(*visits, history, ends[history, end])


def _classes(sightings: Sightings, ends: np.ndarray) -> list[np.ndarray]:
    """For each of `TESTS`, the class in which each span is tallied."""
    (first, last), time = ends.T, sightings.time
    place = (time - time.min()) / (np.ptp(time) or 1) * (PARTS - 1e-9)
    length = (place[last] - place[first]).astype(int) + (last > first)
    start = sightings.year[first] * PARTS + place[first].astype(int)
    return [sightings.season[first], start, length]


def _inside_spans(
    sightings: Sightings, counts: np.ndarray, logits: np.ndarray, rng: np.random.Generator
) -> Discrepancy:
    """Given its span, an animal's captures inside it are independent. This tallies their number."""
    ends = sightings.ends
    long = np.repeat(np.arange(len(ends)), counts * (np.diff(ends)[:, 0] > 1))
    lengths = np.diff(ends[long])[:, 0] - 1
    animal = np.repeat(np.arange(len(long)), lengths)
    visit = np.arange(len(animal)) + np.repeat(ends[long, 1] - lengths.cumsum(), lengths)
    size, tallies = lengths.max(initial=0) + 1, []
    for own in logits:
        capture = expit(own)[sightings.cell[visit]]
        times = np.bincount(animal, rng.random(len(animal)) < capture, len(long))
        tallies.append(np.bincount(times.astype(int), minlength=size))
    observed = np.bincount(np.bincount(sightings.history)[long] - 2, minlength=size)
    # Each replicate is measured against the mean of the others, as the data are.
    replicated = np.array(tallies)
    others = (replicated.sum(axis=0) - replicated) / max(len(logits) - 1, 1)
    return freeman_tukey(BETWEEN, BETWEEN_MEANING, observed, replicated, others)
