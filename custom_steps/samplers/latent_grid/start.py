"""A grid that the detections allow, for a chain to start from."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from custom_steps.samplers.latent_grid.slices import Design, Detections


def valid_start(design: Design, possible: np.ndarray) -> np.ndarray:
    """Animals by class, in classes that are `possible`, and missed as seldom as they can be.

    A detection that is certain allows no other start. Otherwise the unknown animals are doubled,
    since a chain is slow to leave a detection probability of nearly 1.
    """
    slices = design.slices
    risk = sum((d.at_risk.stop - d.at_risk.first for d in design.detections), np.zeros(len(slices)))
    cost = np.where(possible, risk, np.inf)
    animals = np.zeros(len(slices), np.int64)
    ends = np.repeat(slices.starts[1:], np.diff(slices.starts))
    for c in np.flatnonzero(slices.joins):
        animals[c + np.argmin(cost[c : ends[c]])] += slices.joins[c]
    for detections in design.detections:
        if detections.is_count:
            _cover(animals, design, detections, cost)
    if not any(detections.certain for detections in design.detections):
        animals[slices.open] *= 2
    return animals


def scattered_start(
    design: Design, animals: np.ndarray, possible: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Up to four times the unknown animals, and later classes for a random share of the known."""
    slices, classes = design.slices, np.arange(len(animals))
    if any(detections.certain for detections in design.detections):
        return animals
    later = rng.integers(classes, np.repeat(slices.starts[1:], np.diff(slices.starts)))
    moving = rng.binomial(animals * (possible[later] & ~slices.open), rng.random())
    scattered = np.where(slices.open, animals * rng.integers(1, 5), animals - moving)
    np.add.at(scattered, later, moving)
    return scattered


def _cover(animals: np.ndarray, design: Design, counts: Detections, cost: np.ndarray) -> None:
    """Add animals, or else lengthen the stays of known ones, until each count is possible."""
    slices, first, stop = design.slices, counts.at_risk.first, counts.at_risk.stop
    for o in np.flatnonzero(counts.detected):
        at_risk = (first <= o) & (o < stop)
        lacking = counts.detected[o] - animals[at_risk].sum()
        able = at_risk & np.isfinite(cost)
        if lacking > 0 and (able & slices.open).any():
            animals[np.argmin(np.where(able & slices.open, cost, np.inf))] += lacking
        elif lacking > 0:
            for label in np.unique(slices.slice[able]):
                last = np.flatnonzero(able & (slices.slice == label))[-1]
                earlier = (slices.slice == label) & (np.arange(len(slices)) < last)
                animals[last] += animals[earlier].sum()
                animals[earlier] = 0


class ValidStart(Op):
    """`valid_start` as a node of PyMC's initial point, given each class's expected count."""

    __props__ = ("design",)

    def __init__(self, design: Design) -> None:
        self.design = design

    def make_node(self, expected: Any) -> Apply:
        return Apply(self, [expected], [pt.tensor(dtype="int64", shape=(len(self.design.slices),))])

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = valid_start(self.design, inputs[0] > 0)
