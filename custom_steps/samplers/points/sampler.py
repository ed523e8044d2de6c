"""Sweeps over a latent pattern and the variables behind its detection, and their PyMC step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from custom_steps.backend.kernels import Floats1
from custom_steps.backend.steps import scalar_stats
from custom_steps.likelihoods.traps.layout import to_arrays
from custom_steps.likelihoods.traps.likelihood import catches_of, pattern_logp
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.flat_model import FlatModel, PartialDensity, sources
from custom_steps.mcmc.sampler import ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.mcmc.tuning import RandomWalk
from custom_steps.samplers.intractable.distribution import method_of, parameters_of
from custom_steps.samplers.intractable.sampler import behind_intractable, find_intractable
from custom_steps.samplers.points.birth_death import Detection
from custom_steps.samplers.points.density import PairwiseDensity

SWEEPS = 20
# In a sweep: moves for each animal seen, births or deaths for each one missed, and proposals.
MOVES, TURNS, PROPOSALS, ACCEPTANCE = 2.0, 2.0, 2, 0.3
# A chain begins with so many proposals for each value of detection, and sweeps to fill the window.
FIRST_PROPOSALS, FIRST_SWEEPS = 150, 20
# Where other terms depend on the points, they accept or refuse each of so many parts of a sweep.
PARTS = 20


class PatternTerms(NamedTuple):
    """A latent pattern, its captures if it has any, and the variables behind detection alone."""

    points: TensorVariable
    density: PairwiseDensity
    captures: TensorVariable | None
    detection: Variables

    @property
    def own(self) -> Variables:
        return [self.points]

    @property
    def variables(self) -> Variables:
        return [self.points, *self.detection]


def find_patterns(model: pm.Model) -> list[PatternTerms]:
    """Each latent pattern whose detection does not depend on the points themselves."""
    densities = {rv: method.density for rv in model.free_RVs if (method := method_of(rv))}
    taken = {*densities, *behind_intractable(model)}
    at_traps = [rv for rv in dict.fromkeys(model.observed_RVs) if catches_of(rv)]
    parts = []
    for points, density in densities.items():
        captures = next((rv for rv in at_traps if parameters_of(rv)[0] is points), None)
        behind = [] if captures is None else sources(model, parameters_of(captures)[1:])
        if isinstance(density, PairwiseDensity) and points not in behind:
            free = [rv for rv in behind if rv.dtype.startswith("float") and rv not in taken]
            parts.append(PatternTerms(points, density, captures, free))
    return parts


@dataclass
class PatternState(ChainState):
    """`missed` follows the points only in tuning: a sweep whose length did would be biased."""

    walk: RandomWalk
    missed: np.ndarray | None = None
    scores: np.ndarray = field(default_factory=lambda: np.zeros(0))
    scored_at: list[np.ndarray] = field(default_factory=list)
    turnover: float = 0.0
    is_new: bool = True


class PatternSampler(SingleDrawSampler[PatternState]):
    """Births, deaths and moves of one pattern's points, and a random walk on their detection."""

    tag = "points_model"

    def __init__(
        self, flat: FlatModel, terms: PatternTerms, variables: Variables, sweeps: int | None = None
    ) -> None:
        self.flat, self.variables = flat, [rv for rv in variables if rv in terms.variables]
        self._is_beside_mcmh = bool(find_intractable(flat.model))
        self._sweeps = sweeps or (1 if self._is_beside_mcmh else SWEEPS)
        self._density, walked = terms.density, [rv for rv in terms.detection if rv in variables]
        self._catches = None if terms.captures is None else catches_of(terms.captures)
        self._seen = np.zeros(self._density.species, int)
        tensors = parameters_of(terms.points)
        if self._catches is not None:
            tensors += parameters_of(terms.captures)[1:]
            self._seen = self._density.counts(self._catches.animals)
        self.moved, self._places = [terms.points, *walked], flat.places_of(walked)
        self._rows = slice(flat.places[terms.points].min(), flat.places[terms.points].max() + 1)
        self._partial = PartialDensity(flat, self.moved, [terms.points, terms.captures], tensors)
        self._has_terms = self._partial.has_term_in(terms.points)

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        return [terms.variables for terms in find_patterns(model)]

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        found, variables = setup.choose(
            find_patterns(setup.model),
            "BirthDeathStep samples a latent PairwiseProcess, and what is behind its detection.",
        )
        flat = FlatModel(setup.model, setup.point)
        return [cls(flat, terms, variables, setup.sweeps) for terms in found]

    @classmethod
    def for_mcmh(cls, flat: FlatModel, points: TensorVariable) -> Self | None:
        """The sampler whose sweeps MCMH makes between its own proposals."""
        found = (each for each in find_patterns(flat.model) if each.points is points)
        return next((cls(flat, each, each.variables) for each in found), None)

    def init(self, position: np.ndarray) -> PatternState:
        return PatternState(position.copy(), RandomWalk(len(self._places)))

    def jittered(self) -> Variables:
        """A chain's first sweeps renew the points. Where MCMH begins it, that jitters the rest."""
        return [] if self._is_beside_mcmh else [x for x in self.variables if x is not self.moved[0]]

    def transition(self, state: PatternState, rng: Generator, tune: bool) -> dict[str, float]:
        # MCMH begins a chain, with the points where they start.
        for turn in range(0 if tune and self._is_beside_mcmh and state.is_new else self._sweeps):
            self.sweep(state, state.position, rng, tune, is_continued=turn > 0)
        state.is_new = False
        return {"birth_death_turnover": state.turnover}

    def sweep(
        self, state: PatternState, position: Floats1, rng: Generator, tune: bool, is_continued: bool
    ) -> None:
        """Change `position` in place. If continued, the points are as the last sweep left them."""
        points, vector = position[self._rows].reshape(-1, 3), self._partial(position)
        detection = self._partial.split(vector)[3:]
        if not (is_continued and all(map(np.array_equal, detection, state.scored_at))):
            state.scores, state.scored_at = self._scores(points, detection), detection
        is_first = state.missed is None
        if is_first and tune:
            # Under a poor start the centres would flee the traps, and take long to come back.
            for _ in range(FIRST_PROPOSALS * len(self._places)):
                vector = self._move_detection(state, position, vector, rng, True)
            state.walk = RandomWalk(len(self._places))
        for _ in range(FIRST_SWEEPS if is_first else 1):
            if is_first or tune:
                missed = self._density.counts(points) - self._seen + 2.0
                state.missed = missed if is_first else state.missed + 0.05 * (missed - state.missed)
            vector = self._move_points(state, position, vector, rng)
            for _ in range(PROPOSALS if len(self._places) else 0):
                vector = self._move_detection(state, position, vector, rng, tune)

    def _scores(self, points: np.ndarray, detection: list[np.ndarray]) -> np.ndarray:
        if self._catches is None:
            return np.zeros(0)
        return pattern_logp(points, *detection, *to_arrays(self._catches))

    def _move_points(
        self, state: PatternState, position: np.ndarray, vector: np.ndarray, rng: Generator
    ) -> np.ndarray:
        assert state.missed is not None
        points, tensors = position[self._rows].reshape(-1, 3), self._partial.split(vector)
        moves = MOVES * (self._seen.sum() or state.missed.sum() / 2)
        turns, traps = TURNS * state.missed.sum(), None
        moving = moves / (moves + turns)
        if self._catches is not None:
            traps = Detection(self._catches, tensors[3], tensors[4], state.scores)
        parts = PARTS if self._has_terms else 1
        steps = int((moves + turns) / parts) + 1
        for _ in range(parts):
            before = (points.copy(), state.scores.copy()) if self._has_terms else None
            state.turnover = self._density.advance(
                points, tensors[:3], steps, rng, shares=state.missed, moving=moving, traps=traps
            )
            if before is not None:
                proposed = self._partial(position)
                if rng.exponential() > vector[0] - proposed[0] or vector[0] == -np.inf:
                    vector = proposed
                else:
                    points[:], state.scores[:] = before
        return vector

    def _move_detection(
        self, state: PatternState, position: Floats1, vector: Floats1, rng: Generator, tune: bool
    ) -> np.ndarray:
        before = position[self._places]
        position[self._places] += state.walk.step(state.walk.root(), rng)
        proposed = self._partial(position)
        detection = self._partial.split(proposed)[3:]
        scores = self._scores(position[self._rows].reshape(-1, 3), detection)
        gain = proposed[0] - vector[0] + scores.sum() - state.scores.sum()
        chance = 0.0 if np.isnan(gain) else np.exp(min(gain, 0))
        if rng.random() < chance:
            vector, state.scores, state.scored_at = proposed, scores, detection
        else:
            position[self._places] = before
        if tune:
            state.walk.learn(position[self._places], chance - ACCEPTANCE)
        return vector


class BirthDeathStep(SamplerStep):
    """Births, deaths and moves of the points of each latent `PairwiseProcess`.

    ``pm.sample()`` assigns it by itself. Where the points are activity centres, it also takes the
    continuous variables behind their detection.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        For each draw: by default 20, or 1 where `MCMHStep` makes its own.
    model : pymc.Model, optional

    Notes
    -----
    Birth–death Metropolis–Hastings, in which the normalising constant cancels. A sweep proposes two
    births or deaths for each unseen point and two moves for each one seen, and then two steps of
    an adaptive random walk on detection.

    References
    ----------
    Geyer and Møller (1994).

    Examples
    --------
    >>> plot = custom_steps.Window.rectangle(10, 10)
    >>> with pm.Model():
    ...     _ = custom_steps.PairwiseProcess("nests", plot, 0.5, 0.3, capacity=200)
    ...     step = custom_steps.BirthDeathStep(sweeps=5)
    """

    name, sampler_class = "birth_death", PatternSampler
    stats_dtypes_shapes = scalar_stats(birth_death_turnover=np.float64)

    def combine(self, stats: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """The least turnover of any pattern."""
        return {"birth_death_turnover": min(each["birth_death_turnover"] for each in stats)}
