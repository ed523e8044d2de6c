"""Metropolis–Hastings on the variables behind the intractable densities of a model."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from custom_steps.flat import FlatModel
from custom_steps.mixing import rank_correlation
from custom_steps.readout import Readout, sources
from custom_steps.samplers.intractable.distribution import method_of, parameters_of
from custom_steps.samplers.intractable.law import Method
from custom_steps.samplers.intractable.ratios import new_ratio
from custom_steps.walk import Walk

PROPOSALS, MOST_ROUNDS, FIRST_WINDOW = 3, 256, 25
# Tuning aims at this correlation between draws, and keeps this share of the weights effective.
CORRELATION, EFFECTIVE = 0.48, 0.6
# Rounds for each value of the variables, before any latent value first moves.
FIRST_ROUNDS, NUDGE = 25, 1e-6


class Part(NamedTuple):
    """All of a model's intractable variables, since they may share parameters."""

    intractable: list[Any]
    variables: list[Any]

    @property
    def own(self) -> list[Any]:
        return self.variables


def find_intractable(model: pm.Model) -> list[Part]:
    found = [rv for rv in dict.fromkeys(model.basic_RVs) if method_of(rv)]
    behind = sources(model, [each for rv in found for each in parameters_of(rv)])
    return [Part(found, behind)] if behind else []


def behind_intractable(model: pm.Model) -> set[Any]:
    """The variables that no other step may move."""
    return {rv for part in find_intractable(model) for rv in part.variables}


class Spot(NamedTuple):
    """All that a move needs to know of where it starts or ends."""

    log_density: float
    parameters: list[Any]
    root: np.ndarray


@dataclass
class Run:
    walk: Walk
    ratios: list[Any]
    companions: list[Any]
    rounds: int
    tuned: list[np.ndarray] = field(default_factory=list)
    stats: dict[str, float] = field(default_factory=dict)


class IntractableSampler:
    """A round moves each latent value that has a sampler of its own, and then the parameters.

    Attributes
    ----------
    moved : list
        The part's variables, and those that the companions move.
    """

    def __init__(
        self, flat: FlatModel, part: Part, methods: Sequence[Method], rounds: int | None = None
    ) -> None:
        self._methods, self._rounds = methods, rounds
        self._places = flat.places_of(part.variables)
        tensors = [parameters_of(rv) for rv in part.intractable]
        self._readout = Readout(
            flat, part.variables, part.intractable, [*itertools.chain(*tensors)]
        )
        ends = list(itertools.accumulate(map(len, tensors), initial=0))
        self._shares = list(itertools.starmap(slice, itertools.pairwise(ends)))
        values = (flat.model.rvs_to_values[rv] for rv in part.intractable)
        self._values = [
            (flat.places[rv], None) if rv in flat.places else (None, value.eval())
            for rv, value in zip(part.intractable, values, strict=True)
        ]
        pairs = zip(methods, part.intractable, strict=True)
        found = (method.law.companion(flat, rv) for method, rv in pairs if rv in flat.places)
        self._companions = [each for each in found if each]
        self.moved = [*part.variables, *(rv for each in self._companions for rv in each.moved)]

    def start(self) -> Run:
        ratios = [new_ratio(method) for method in self._methods]
        runs, size = [each.start() for each in self._companions], len(self._places)
        return Run(Walk(size), ratios, runs, self._rounds or 2 * size)

    def advance(
        self, run: Run, position: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> np.ndarray:
        position, found = position.copy(), []
        if tune and self._companions and not run.stats:
            # Under a poor start, latent values could settle into a state that keeps them there.
            for _ in range(FIRST_ROUNDS * len(self._places)):
                self._round(run, position, rng, tune)
            run.walk = Walk(len(self._places))
        for turn in range(run.rounds):
            for each, own in zip(self._companions, run.companions, strict=True):
                each.sweep(own, position, rng, tune, is_continued=turn > 0)
            found.append(self._round(run, position, rng, tune))
        chance, share = np.mean(found, axis=0)
        run.stats = {"mcmh_acceptance": chance, "mcmh_effective_share": share}
        run.stats["mcmh_rounds"] = run.rounds
        if tune and self._rounds is None:
            self._pace(run, position)
        return position

    def _round(self, run: Run, position: np.ndarray, rng: Any, tune: bool) -> np.ndarray:
        values = [known if at is None else position[at] for at, known in self._values]
        here, totals = self._spot(run, position, values), np.zeros(2)
        if here is None:
            raise ValueError("MCMHStep cannot start where the model's density is zero.")
        for _ in range(PROPOSALS):
            here, *outcome = self._propose(run, position, values, here, rng)
            totals += outcome
        chance, share = means = totals / PROPOSALS
        if tune:
            wanted = min(ratio.acceptance for ratio in run.ratios)
            run.walk.learn(position[self._places], min(chance - wanted, share - EFFECTIVE))
        return means

    def _propose(
        self, run: Run, position: np.ndarray, values: list[Any], here: Spot, rng: Any
    ) -> tuple[Spot, float, float]:
        """Also gives the chance of acceptance, and the least effective share of any weights."""
        step, before = run.walk.step(here.root, rng), position[self._places]
        position[self._places] += step
        chance, share = 0.0, 1.0
        if (there := self._spot(run, position, values)) is not None:
            gain = there.log_density - here.log_density
            gain += run.walk.log_density(there.root, step) - run.walk.log_density(here.root, step)
            for ratio, *given in zip(
                run.ratios, self._methods, values, here.parameters, there.parameters, strict=True
            ):
                change, effective = ratio.estimate(*given, rng)
                gain, share = gain - change, min(share, effective)
            chance = 0.0 if np.isnan(gain) else np.exp(min(gain, 0))
            if rng.random() < chance:
                return there, chance, share
        position[self._places] = before
        return here, chance, share

    def _spot(self, run: Run, position: np.ndarray, values: list[Any]) -> Spot | None:
        vector = self._readout(position)
        tensors, total = self._readout.split(vector), vector[0]
        parameters = [tensors[share] for share in self._shares]
        laws = list(zip((method.law for method in self._methods), values, parameters, strict=True))
        if not (np.isfinite(total) and all(law.allows(own) for law, _, own in laws)):
            return None
        total += sum(law.log_densities(x[None], own)[0] - law.barrier(own) for law, x, own in laws)
        if not np.isfinite(total):
            return None
        return Spot(total, parameters, run.walk.root(self._information(position, vector, laws)))

    def _information(self, position: np.ndarray, vector: np.ndarray, laws: list[Any]) -> Any:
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

    def _pace(self, run: Run, position: np.ndarray) -> None:
        """At the ends of windows that double, set the rounds by how slowly the draws change."""
        run.tuned.append(position[self._places])
        windows, left = divmod(len(run.tuned), FIRST_WINDOW)
        if left == 0 and windows.bit_count() == 1:
            draws = np.array(run.tuned[-max(FIRST_WINDOW, len(run.tuned) // 2) :])
            found = np.clip(rank_correlation(draws, 1), 0.38, 0.83)
            rounds = run.rounds * np.log(CORRELATION) / np.log(found)
            run.rounds = int(np.clip(np.ceil(rounds), 1, MOST_ROUNDS))


def methods_of(part: Part, name: str | None = None, samples: int | None = None) -> list[Method]:
    """The variables' own, but for what is given here."""
    own = filter(None, map(method_of, part.intractable))
    renamed = (x if name in (None, x.name) else Method(x.law, str(name)) for x in own)
    return [x if samples is None else replace(x, samples=samples) for x in renamed]
