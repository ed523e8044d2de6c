"""Metropolis–Hastings on the variables behind the intractable densities of a model."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel, PartialDensity, sources
from custom_steps.mcmc.sampler import ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.mcmc.tuning import RandomWalk, rank_correlation
from custom_steps.samplers.intractable.distribution import method_of, parameters_of
from custom_steps.samplers.intractable.law import Law, Method
from custom_steps.samplers.intractable.ratios import Exchange, Importance, new_ratio

PROPOSALS, MOST_ROUNDS, FIRST_WINDOW = 3, 256, 25
# Tuning aims at this correlation between draws, and keeps this share of the weights effective.
CORRELATION, EFFECTIVE = 0.48, 0.6
# Rounds for each value of the variables, before any latent value first moves.
FIRST_ROUNDS, NUDGE = 25, 1e-6


class IntractableTerms(NamedTuple):
    """All of a model's intractable variables, since they may share parameters."""

    intractable: Variables
    variables: Variables

    @property
    def own(self) -> Variables:
        return self.variables


def find_intractable(model: pm.Model) -> list[IntractableTerms]:
    """One part, or none if no variable lies behind an intractable density."""
    found = [rv for rv in dict.fromkeys(model.basic_RVs) if method_of(rv)]
    behind = sources(model, [each for rv in found for each in parameters_of(rv)])
    return [IntractableTerms(found, behind)] if behind else []


def behind_intractable(model: pm.Model) -> set[TensorVariable]:
    """The variables that no other step may move."""
    return {rv for terms in find_intractable(model) for rv in terms.variables}


class Evaluation(NamedTuple):
    """All that a move needs to know of where it starts or ends."""

    log_density: float
    parameters: list[list[np.ndarray]]
    root: np.ndarray


@dataclass
class IntractableState(ChainState):
    """`companions` are those samplers' states, and `tuned` the variables' draws in tuning."""

    walk: RandomWalk
    ratios: list[Exchange | Importance]
    companions: list[ChainState]
    rounds: int
    tuned: list[np.ndarray] = field(default_factory=list)
    is_new: bool = True


class IntractableSampler(SingleDrawSampler[IntractableState]):
    """A round moves each latent value that has a sampler of its own, and then the parameters.

    Attributes
    ----------
    moved : list
        Its own, and those that the companions move.
    """

    tag = "mcmh_model"

    def __init__(
        self,
        flat: FlatModel,
        terms: IntractableTerms,
        methods: Sequence[Method],
        rounds: int | None = None,
    ) -> None:
        self.flat, self.variables, self._intractable = flat, terms.variables, terms.intractable
        self._methods, self._rounds = methods, rounds
        self._places = flat.places_of(terms.variables)
        tensors = [parameters_of(rv) for rv in terms.intractable]
        self._readout = PartialDensity(
            flat, terms.variables, terms.intractable, [*itertools.chain(*tensors)]
        )
        ends = list(itertools.accumulate(map(len, tensors), initial=0))
        self._shares = list(itertools.starmap(slice, itertools.pairwise(ends)))
        values = (flat.model.rvs_to_values[rv] for rv in terms.intractable)
        # Where a latent value lies in a position, or else the observed value.
        self._values = [
            (rv in flat.places, flat.places[rv] if rv in flat.places else x.eval(mode=INTERPRETED))
            for rv, x in zip(terms.intractable, values, strict=True)
        ]
        pairs = zip(methods, terms.intractable, strict=True)
        found = (x.companion(flat, rv) for x, rv in pairs if x.companion and rv in flat.places)
        self._companions = [each for each in found if each]
        self.moved = [*terms.variables, *(rv for each in self._companions for rv in each.moved)]

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        return [terms.variables for terms in find_intractable(model)]

    @classmethod
    def build(
        cls, setup: Setup, method: str | None = None, samples: int | None = None
    ) -> list[Self]:
        """`method` and `samples` replace those of the distributions."""
        refusal = "MCMHStep samples the variables behind intractable densities, all together."
        (terms,), _ = setup.choose(find_intractable(setup.model), refusal)
        own = filter(None, map(method_of, terms.intractable))
        renamed = (
            x if method in (None, x.name) else replace(x, name=str(method), samples=None)
            for x in own
        )
        methods = [x if samples is None else replace(x, samples=samples) for x in renamed]
        return [cls(FlatModel(setup.model, setup.point), terms, methods, setup.sweeps)]

    def init(self, position: np.ndarray) -> IntractableState:
        ratios, size = [new_ratio(method) for method in self._methods], len(self._places)
        companions = [each.init(np.zeros(0)) for each in self._companions]  # They move ours.
        rounds = self._rounds or 2 * size
        return IntractableState(position.copy(), RandomWalk(size), ratios, companions, rounds)

    def jittered(self) -> Variables:
        """All that it moves, but for the latent values."""
        return [rv for rv in self.moved if rv not in self._intractable]

    def transition(self, state: IntractableState, rng: Generator, tune: bool) -> dict[str, float]:
        position, found = state.position, []
        if tune and self._companions and state.is_new:
            # Under a poor start, latent values could settle into a state that keeps them there.
            for _ in range(FIRST_ROUNDS * len(self._places)):
                self._round(state, position, rng, tune)
            state.walk = RandomWalk(len(self._places))
        for turn in range(state.rounds):
            for each, own in zip(self._companions, state.companions, strict=True):
                each.sweep(own, position, rng, tune, is_continued=turn > 0)
            found.append(self._round(state, position, rng, tune))
        chance, share = np.mean(found, axis=0)
        state.is_new, rounds = False, state.rounds
        if tune and self._rounds is None:
            self._tune_rounds(state, position)
        return {"mcmh_acceptance": chance, "mcmh_effective_share": share, "mcmh_rounds": rounds}

    def _round(
        self, state: IntractableState, position: np.ndarray, rng: Generator, tune: bool
    ) -> np.ndarray:
        """Make some proposals. Returns their mean chance of acceptance and effective share."""
        values = [position[x] if is_latent else x for is_latent, x in self._values]
        here, totals = self._evaluate(state, position, values), np.zeros(2)
        if here is None:
            raise ValueError("MCMHStep cannot start where the model's density is zero.")
        for _ in range(PROPOSALS):
            here, *outcome = self._propose(state, position, values, here, rng)
            totals += outcome
        chance, share = means = totals / PROPOSALS
        if tune:
            wanted = min(ratio.acceptance for ratio in state.ratios)
            state.walk.learn(position[self._places], min(chance - wanted, share - EFFECTIVE))
        return means

    def _propose(
        self,
        state: IntractableState,
        position: np.ndarray,
        values: list[np.ndarray],
        here: Evaluation,
        rng: Generator,
    ) -> tuple[Evaluation, float, float]:
        """Where a move ends, its chance of acceptance, and the least effective share of weights."""
        walk = state.walk
        step, before = walk.step(here.root, rng), position[self._places]
        position[self._places] += step
        chance, share = 0.0, 1.0
        if (there := self._evaluate(state, position, values)) is not None:
            gain = there.log_density - here.log_density
            gain += walk.log_density(there.root, step) - walk.log_density(here.root, step)
            for ratio, method, value, old, new in zip(
                state.ratios, self._methods, values, here.parameters, there.parameters, strict=True
            ):
                change, effective = ratio.estimate(method, value, old, new, rng)
                gain, share = gain - change, min(share, effective)
            chance = 0.0 if np.isnan(gain) else np.exp(min(gain, 0))
            if rng.random() < chance:
                return there, chance, share
        position[self._places] = before
        return here, chance, share

    def _evaluate(
        self, state: IntractableState, position: np.ndarray, values: list[np.ndarray]
    ) -> Evaluation | None:
        vector = self._readout(position)
        tensors, total = self._readout.split(vector), vector[0]
        parameters = [tensors[share] for share in self._shares]
        laws = list(zip((method.law for method in self._methods), values, parameters, strict=True))
        if not (np.isfinite(total) and all(law.allows(own) for law, _, own in laws)):
            return None
        total += sum(law.log_densities(x[None], own)[0] - law.barrier(own) for law, x, own in laws)
        if not np.isfinite(total):
            return None
        root = state.walk.root(self._information(position, vector, laws))
        return Evaluation(total, parameters, root)

    def _information(
        self,
        position: np.ndarray,
        vector: np.ndarray,
        laws: Sequence[tuple[Law, np.ndarray, list[np.ndarray]]],
    ) -> np.ndarray | float:
        """What the laws say of their parameters, carried over to the variables."""
        total, first, slopes = 0.0, 0, None
        for law, value, own in laws:
            size = sum(each.size for each in own)
            if (information := law.information(value, own)) is not None:
                slopes = self._slopes(position, vector) if slopes is None else slopes
                part = slopes[:, first : first + size]
                total = total + part @ information @ part.T
            first += size
        return total

    def _slopes(self, position: np.ndarray, vector: np.ndarray) -> np.ndarray:
        rows = []
        for place in self._places:
            before = position[place]
            position[place] += NUDGE
            rows.append(self._readout(position)[1:])
            position[place] = before
        return (np.array(rows) - vector[1:]) / NUDGE

    def _tune_rounds(self, state: IntractableState, position: np.ndarray) -> None:
        """At the ends of windows that double, set the rounds by how slowly the draws change."""
        state.tuned.append(position[self._places])
        windows, left = divmod(len(state.tuned), FIRST_WINDOW)
        if left == 0 and windows.bit_count() == 1:
            draws = np.array(state.tuned[-max(FIRST_WINDOW, len(state.tuned) // 2) :])
            found = np.clip(rank_correlation(draws, 1), 0.38, 0.83)
            rounds = state.rounds * np.log(CORRELATION) / np.log(found)
            state.rounds = int(np.clip(np.ceil(rounds), 1, MOST_ROUNDS))
