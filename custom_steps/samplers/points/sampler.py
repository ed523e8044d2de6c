"""Sweeps over a latent pattern, and over the variables behind its detection at traps."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.readout import Readout, sources
from custom_steps.samplers.intractable.distribution import method_of, parameters_of
from custom_steps.samplers.intractable.sampler import behind_intractable
from custom_steps.samplers.points.birth_death import Watch
from custom_steps.samplers.points.law import PairwiseLaw
from custom_steps.traps.hazards import score_pattern
from custom_steps.traps.layout import arrays_of
from custom_steps.traps.observed import catches_of
from custom_steps.walk import Walk

# In a sweep: moves for each animal seen, births or deaths for each one missed, and proposals.
MOVES, TURNS, PROPOSALS, ACCEPTANCE = 2.0, 2.0, 2, 0.3
# A chain begins with so many proposals for each value of detection, and sweeps to fill the window.
FIRST_PROPOSALS, FIRST_SWEEPS = 150, 20
# Where other terms depend on the points, they judge each of so many parts of a sweep.
PARTS = 20


class Part(NamedTuple):
    """A latent pattern, its captures if it has any, and the variables behind detection alone."""

    points: Any
    captures: Any
    detection: list[Any]

    @property
    def own(self) -> list[Any]:
        return [self.points]

    @property
    def variables(self) -> list[Any]:
        return [self.points, *self.detection]


def find_patterns(model: pm.Model) -> list[Part]:
    methods = {rv: method for rv in model.free_RVs if (method := method_of(rv))}
    taken = {*methods, *behind_intractable(model)}
    watchers = [rv for rv in dict.fromkeys(model.observed_RVs) if catches_of(rv)]
    parts = []
    for points in (rv for rv, method in methods.items() if isinstance(method.law, PairwiseLaw)):
        captures = next((rv for rv in watchers if parameters_of(rv)[0] is points), None)
        behind = [] if captures is None else sources(model, parameters_of(captures)[1:])
        if points not in behind:
            free = [rv for rv in behind if rv.dtype.startswith("float") and rv not in taken]
            parts.append(Part(points, captures, free))
    return parts


@dataclass
class Run:
    """`missed` follows the points only in tuning: a sweep whose length did would be biased."""

    walk: Walk
    missed: np.ndarray | None = None
    scores: np.ndarray = field(default_factory=lambda: np.zeros(0))
    scored_at: list[np.ndarray] = field(default_factory=list)
    turnover: float = 0.0


class PatternSampler:
    def __init__(self, flat: FlatModel, part: Part, variables: Collection[Any]) -> None:
        method, walked = method_of(part.points), [rv for rv in part.detection if rv in variables]
        assert method is not None
        assert isinstance(method.law, PairwiseLaw)
        self._law = method.law
        self._catches = None if part.captures is None else catches_of(part.captures)
        self._seen = np.zeros(self._law.species, int)
        tensors = parameters_of(part.points)
        if self._catches is not None:
            tensors += parameters_of(part.captures)[1:]
            self._seen = self._law.counts(self._catches.animals)
        self.moved, self._places = [part.points, *walked], flat.places_of(walked)
        self._rows = slice(flat.places[part.points].min(), flat.places[part.points].max() + 1)
        self._readout = Readout(flat, self.moved, [part.points, part.captures], tensors)
        self._is_judged = self._readout.has_term_in(part.points)

    def start(self) -> Run:
        return Run(Walk(len(self._places)))

    def sweep(
        self, run: Run, position: np.ndarray, rng: Any, tune: bool, *, is_continued: bool
    ) -> None:
        """Change `position` in place. If continued, the points are as the last sweep left them."""
        points, vector = position[self._rows].reshape(-1, 3), self._readout(position)
        detection = self._readout.split(vector)[3:]
        if not (is_continued and all(map(np.array_equal, detection, run.scored_at))):
            run.scores, run.scored_at = self._scores(points, detection), detection
        is_first = run.missed is None
        if is_first and tune:
            vector = self._settle_detection(run, position, vector, rng)
        for _ in range(FIRST_SWEEPS if is_first else 1):
            if is_first or tune:
                missed = self._law.counts(points) - self._seen + 2.0
                run.missed = missed if is_first else run.missed + 0.05 * (missed - run.missed)
            vector = self._move_points(run, position, vector, rng)
            for _ in range(PROPOSALS if len(self._places) else 0):
                vector = self._move_detection(run, position, vector, rng, tune)

    def _settle_detection(
        self, run: Run, position: np.ndarray, vector: np.ndarray, rng: Any
    ) -> np.ndarray:
        """Under a poor start the centres would flee the traps, and take long to come back."""
        for _ in range(FIRST_PROPOSALS * len(self._places)):
            vector = self._move_detection(run, position, vector, rng, True)
        run.walk = Walk(len(self._places))
        return vector

    def _scores(self, points: np.ndarray, detection: list[np.ndarray]) -> np.ndarray:
        if self._catches is None:
            return np.zeros(0)
        return score_pattern(points, *detection, *arrays_of(self._catches))

    def _move_points(self, run: Run, position: np.ndarray, vector: np.ndarray, rng: Any) -> Any:
        assert run.missed is not None
        points, tensors = position[self._rows].reshape(-1, 3), self._readout.split(vector)
        moves, turns = MOVES * (self._seen.sum() or run.missed.sum() / 2), TURNS * run.missed.sum()
        options: dict[str, Any] = {"shares": run.missed, "moving": moves / (moves + turns)}
        if self._catches is not None:
            options["watch"] = Watch(self._catches, tensors[3], tensors[4], run.scores)
        parts = PARTS if self._is_judged else 1
        steps = int((moves + turns) / parts) + 1
        for _ in range(parts):
            before = (points.copy(), run.scores.copy()) if self._is_judged else None
            run.turnover = self._law.run(points, tensors[:3], steps, rng, **options)
            if before is not None:
                proposed = self._readout(position)
                if rng.exponential() > vector[0] - proposed[0] or vector[0] == -np.inf:
                    vector = proposed
                else:
                    points[:], run.scores[:] = before
        return vector

    def _move_detection(
        self, run: Run, position: np.ndarray, vector: np.ndarray, rng: Any, tune: bool
    ) -> np.ndarray:
        before = position[self._places]
        position[self._places] += run.walk.step(run.walk.root(), rng)
        proposed = self._readout(position)
        detection = self._readout.split(proposed)[3:]
        scores = self._scores(position[self._rows].reshape(-1, 3), detection)
        gain = proposed[0] - vector[0] + scores.sum() - run.scores.sum()
        chance = 0.0 if np.isnan(gain) else np.exp(min(gain, 0))
        if rng.random() < chance:
            vector, run.scores, run.scored_at = proposed, scores, detection
        else:
            position[self._places] = before
        if tune:
            run.walk.learn(position[self._places], chance - ACCEPTANCE)
        return vector
