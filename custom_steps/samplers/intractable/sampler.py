"""Metropolis–Hastings on the variables behind intractable densities, and its PyMC step."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pytensor.tensor import TensorVariable

from custom_steps.backend.steps import scalar_stats
from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.adapter import SamplerStep, Seed
from custom_steps.mcmc.flat_model import FlatModel, PartialDensity, Point, sources
from custom_steps.mcmc.sampler import ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.mcmc.tuning import RandomWalk, rank_correlation
from custom_steps.samplers.intractable.distribution import (
    Method,
    Parameters,
    Values,
    method_of,
    parameters_of,
)

PROPOSALS, MOST_ROUNDS, FIRST_WINDOW = 3, 256, 25
# Tuning aims at this correlation between draws, and keeps this share of the weights effective.
CORRELATION, EFFECTIVE = 0.48, 0.6
# Rounds for each value of the variables, before any latent value first moves.
FIRST_ROUNDS, DIFFERENCE_STEP = 25, 1e-6


class ExchangeRatio:
    """From one draw under the proposal: an exact one, which leaves no error, or a chain's last."""

    acceptance = 0.28
    _last: np.ndarray | None = None

    def estimate(
        self, method: Method, value: np.ndarray, old: Parameters, new: Parameters, rng: Generator
    ) -> tuple[float, float]:
        """log Z(new) − log Z(old), and the effective share of the importance weights behind it."""
        density = method.density
        if method.name == "exchange":
            drawn = density.exact(new, rng)[None]
        else:  # Double Metropolis–Hastings, whose chain goes on from the last draw, not the data.
            start = density.draw(value, new, rng) if self._last is None else self._last
            self._last = density.chain(start, method.count, new, rng)[-1]
            drawn = self._last[None]
        return (density.log_densities(drawn, new) - density.log_densities(drawn, old))[0], 1.0


class ImportanceRatio:
    """Liang and Jin's MCMH-I: draws under the current parameters, renewed when those change."""

    acceptance = 0.45
    _drawn_at: Parameters = ()
    _draws: Values | None = None

    def estimate(
        self, method: Method, value: np.ndarray, old: Parameters, new: Parameters, rng: Generator
    ) -> tuple[float, float]:
        density, count = method.density, method.count
        if self._draws is None or not all(map(np.array_equal, old, self._drawn_at)):
            start = density.draw(value, old, rng) if self._draws is None else self._draws[-1]
            self._draws, self._drawn_at = density.chain(start, count, old, rng), old
            self._base = density.log_densities(self._draws, old)
        logs = density.log_densities(self._draws, new) - self._base
        if not np.isfinite(most := logs.max()):
            return np.nan, 0.0
        weights = np.exp(logs - most)
        total = weights.sum()
        return most + np.log(total / count), total**2 / (weights @ weights) / count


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
    """`latent` has the latent samplers' states, and `tuned` the variables' draws in tuning."""

    walk: RandomWalk
    ratios: list[ExchangeRatio | ImportanceRatio]  # Without densities, so that they can be saved.
    latent: list[ChainState]
    rounds: int
    tuned: list[np.ndarray] = field(default_factory=list)
    is_new: bool = True


class IntractableSampler(SingleDrawSampler[IntractableState]):
    """A round moves each latent value that has a sampler of its own, and then the parameters."""

    tag = "mcmh_model"

    def __init__(
        self, flat: FlatModel, terms: IntractableTerms, methods: list[Method], rounds: int | None
    ) -> None:
        self.flat, self.variables, self._intractable = flat, terms.variables, terms.intractable
        self._methods, self._rounds = methods, rounds
        self._places = flat.places_of(terms.variables)
        tensors = [parameters_of(rv) for rv in terms.intractable]
        self._partial = PartialDensity(
            flat, terms.variables, terms.intractable, [*itertools.chain(*tensors)]
        )
        ends = list(itertools.accumulate(map(len, tensors), initial=0))
        self._slices = list(itertools.starmap(slice, itertools.pairwise(ends)))
        values = (flat.model.rvs_to_values[rv] for rv in terms.intractable)
        # Where a latent value lies in a position, or else the observed value.
        self._values = [
            (rv in flat.places, flat.places[rv] if rv in flat.places else x.eval(mode=INTERPRETED))
            for rv, x in zip(terms.intractable, values, strict=True)
        ]
        pairs = zip((x.latent_sampler for x in methods), terms.intractable, strict=True)
        found = (build(flat, rv) for build, rv in pairs if build and rv in flat.places)
        self._latent_samplers = [each for each in found if each]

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
        own = list(filter(None, map(method_of, terms.intractable)))
        if method is not None:
            own = [x if x.name == method else replace(x, name=method, samples=None) for x in own]
        methods = [x if samples is None else replace(x, samples=samples) for x in own]
        return [cls(FlatModel(setup.model, setup.point), terms, methods, setup.sweeps)]

    def init(self, position: np.ndarray) -> IntractableState:
        ratios = [ImportanceRatio() if x.name == "mcmh" else ExchangeRatio() for x in self._methods]
        size = len(self._places)
        latent = [each.init(np.zeros(0)) for each in self._latent_samplers]  # They move ours.
        rounds = self._rounds or 2 * size
        return IntractableState(position.copy(), RandomWalk(size), ratios, latent, rounds)

    def jittered(self) -> Variables:
        """All that it moves, but for the latent values."""
        moved = [*self.variables, *(rv for each in self._latent_samplers for rv in each.moved)]
        return [rv for rv in moved if rv not in self._intractable]

    def transition(self, state: IntractableState, rng: Generator, tune: bool) -> dict[str, float]:
        found = []
        if tune and self._latent_samplers and state.is_new:
            # Under a poor start, latent values could settle into a state that keeps them there.
            for _ in range(FIRST_ROUNDS * len(self._places)):
                self._round(state, rng, tune)
            state.walk = RandomWalk(len(self._places))
        for turn in range(state.rounds):
            for each, own in zip(self._latent_samplers, state.latent, strict=True):
                each.sweep(own, state.position, rng, tune, is_continued=turn > 0)
            found.append(self._round(state, rng, tune))
        chance, share = np.mean(found, axis=0)
        state.is_new, rounds = False, state.rounds
        if tune and self._rounds is None:
            self._tune_rounds(state)
        return {"mcmh_acceptance": chance, "mcmh_effective_share": share, "mcmh_rounds": rounds}

    def _round(self, state: IntractableState, rng: Generator, tune: bool) -> np.ndarray:
        """Make some proposals. Returns their mean chance of acceptance and effective share."""
        values = [state.position[x] if is_latent else x for is_latent, x in self._values]
        here, totals = self._evaluate(state, values), np.zeros(2)
        if here is None:
            raise ValueError("MCMHStep cannot start where the model's density is zero.")
        for _ in range(PROPOSALS):
            here, *outcome = self._propose(state, values, here, rng)
            totals += outcome
        chance, share = means = totals / PROPOSALS
        if tune:
            wanted = min(ratio.acceptance for ratio in state.ratios)
            state.walk.learn(state.position[self._places], min(chance - wanted, share - EFFECTIVE))
        return means

    def _propose(
        self, state: IntractableState, values: Values, here: Evaluation, rng: Generator
    ) -> tuple[Evaluation, float, float]:
        """Where a move ends, its chance of acceptance, and the least effective share of weights."""
        walk, position = state.walk, state.position
        step, before = walk.step(here.root, rng), position[self._places]
        position[self._places] += step
        chance, share = 0.0, 1.0
        if (there := self._evaluate(state, values)) is not None:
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

    def _evaluate(self, state: IntractableState, values: Values) -> Evaluation | None:
        vector = self._partial(state.position)
        tensors, total = self._partial.split(vector), vector[0]
        parameters = [tensors[part] for part in self._slices]
        terms = list(zip((x.density for x in self._methods), values, parameters, strict=True))
        if not (np.isfinite(total) and all(density.allows(own) for density, _, own in terms)):
            return None
        total += sum(f.log_densities(x[None], own)[0] - f.barrier(own) for f, x, own in terms)
        if not np.isfinite(total):
            return None
        # What the densities say of their parameters, carried over to the variables.
        information, first, slopes = 0.0, 0, None
        for density, value, own in terms:
            size = sum(each.size for each in own)
            if (block := density.information(value, own)) is not None:
                slopes = self._slopes(state.position, vector) if slopes is None else slopes
                part = slopes[:, first : first + size]
                information = information + part @ block @ part.T
            first += size
        return Evaluation(total, parameters, state.walk.root(information))

    def _slopes(self, position: np.ndarray, vector: np.ndarray) -> np.ndarray:
        rows = []
        for place in self._places:
            before = position[place]
            position[place] += DIFFERENCE_STEP
            rows.append(self._partial(position)[1:])
            position[place] = before
        return (np.array(rows) - vector[1:]) / DIFFERENCE_STEP

    def _tune_rounds(self, state: IntractableState) -> None:
        """At the ends of windows that double, set the rounds by how slowly the draws change."""
        state.tuned.append(state.position[self._places])
        windows, left = divmod(len(state.tuned), FIRST_WINDOW)
        if left == 0 and windows.bit_count() == 1:
            draws = np.array(state.tuned[-max(FIRST_WINDOW, len(state.tuned) // 2) :])
            found = np.clip(rank_correlation(draws, 1), 0.38, 0.83)
            rounds = state.rounds * np.log(CORRELATION) / np.log(found)
            state.rounds = int(np.clip(np.ceil(rounds), 1, MOST_ROUNDS))


class MCMHStep(SamplerStep):
    """Monte Carlo Metropolis–Hastings, the exchange algorithm, or double Metropolis–Hastings.

    ``pm.sample()`` assigns it by itself, to every variable behind the parameters of an
    `Intractable` or a `PairwiseProcess`. Between its proposals it moves any latent points too.

    Parameters
    ----------
    vars : list of variables, optional
        All of those variables, which is the default.
    method : {"mcmh", "double", "exchange"}, optional
    samples : int, optional
        In place of the distributions' own.
    sweeps : int, optional
        Rounds of three proposals for each draw. By default tuning sets them, at up to 256.
    model : pymc.Model, optional

    Notes
    -----
    An adaptive random walk, in whose acceptance ratio simulated data stand in for the ratio of
    normalising constants. MCMH estimates that by importance sampling. Exchange uses one exact draw
    under the proposal, and is exact. Double Metropolis–Hastings uses the end of a short chain.

    References
    ----------
    Liang and Jin (2013), for MCMH; Murray, Ghahramani and MacKay (2006), for exchange; and Liang
    (2010), for double Metropolis–Hastings.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.Intractable(
    ...         "count", pm.Gamma("rate", 4, 0.5), observed=[7, 9],
    ...         log_density=lambda x, rate: x.sum() * np.log(rate),
    ...         simulate_exactly=lambda rng, rate: rng.poisson(rate, 2),
    ...     )
    ...     step = custom_steps.MCMHStep(method="exchange")
    """

    name, sampler_class = "mcmh", IntractableSampler
    stats_dtypes_shapes = scalar_stats(
        mcmh_acceptance=np.float64, mcmh_effective_share=np.float64, mcmh_rounds=np.int64
    )

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        method: str | None = None,
        samples: int | None = None,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
        rng: Seed = None,
    ) -> None:
        setup = Setup(model, vars, sweeps, initial_point)
        self.attach(setup.model, IntractableSampler.build(setup, method, samples), rng)
