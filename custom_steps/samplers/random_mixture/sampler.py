"""The sampler of a `RandomMixture`, and its PyMC step."""

import functools
import threading
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pymc import pytensorf
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile import Function
from scipy.special import logsumexp, softmax

from custom_steps.backend.internals import find_rng_nodes, reseed_rngs
from custom_steps.backend.steps import scalar_stats
from custom_steps.core.tensors import INTERPRETED, evaluated
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import Draws, Sampler, Setup, Variables
from custom_steps.mcmc.tuning import SweepTuner, rank_correlation
from custom_steps.samplers.random_mixture.block_moves import fit_proposals, new_proposals
from custom_steps.samplers.random_mixture.moves import BIRTHS, run_sweeps
from custom_steps.samplers.random_mixture.state import (
    IS_NORMAL,
    LEARNT,
    OVER_ONE,
    PRIOR,
    SCORES,
    USED,
    VALUES,
    ChainArrays,
    MixtureConstants,
    Proposals,
)
from custom_steps.samplers.random_mixture.terms import Callback, MixtureTerms, find_mixtures

# Draws from the priors are made about this many at a time.
FRESH = 20_000
# Of so many draws from a prior, this share may round to its bounds.
TRIAL, MOST_ROUNDED = 1000, 0.01
MOST_SWEEPS = 32
FIRST_DRIFT, GAIN = 0.5, 0.1
# Proposals are fitted again after so many draws of tuning.
REFIT = 20
# The number of components changes too seldom for tuning to judge it. So a chain begins with as many
# sweeps for each draw as its likelihood's `work` goes into this.
FIRST_WORK, MOST_FIRST_SWEEPS = 80_000, 12
# A chain judges itself by at least so many draws of tuning. For each of these correlations from one
# draw to the next that it exceeds, it doubles its sweeps.
WINDOW, TOO_CORRELATED = 100, (0.65, 0.85)
_DRAWING = threading.Lock()


@dataclass
class MixtureState(SweepTuner):
    """What the kernels change, the size of a position, and the draws of tuning so far."""

    chain: ChainArrays
    size: int
    tuned: int = 0

    @property
    def position(self) -> np.ndarray:
        return self.chain.given[: self.size]


class RandomMixtureSampler(Sampler[MixtureState]):
    """Samples a mixture's own variables, and those of its others that are among `variables`."""

    tag, releases_gil = "random_mixture_model", True

    def __init__(
        self, flat: FlatModel, terms: MixtureTerms, variables: Variables, sweeps: int | None = None
    ) -> None:
        self.flat, self.variables = flat, [rv for rv in variables if rv in terms.variables]
        hyper = [rv for rv in terms.hyper_variables if rv in variables]
        shared = [rv for rv in terms.shared_variables if rv in variables]
        self._callback, self._sweeps = Callback(flat, terms, [*hyper, *shared]), sweeps
        self._priors, self._data = _prior_draws(flat, terms), terms.design.likelihood.data
        self._work = terms.design.likelihood.work
        counts = evaluated(flat.model.rvs_to_values[terms.observed])
        if counts[-1]:
            raise ValueError(f"The data of {terms.observed.name} were replaced after it was built.")
        trial = self._unclipped(TRIAL, np.random.default_rng(0))
        for rv, lost in zip(terms.parameters, (~np.isfinite(trial)).mean(axis=0), strict=True):
            if lost > MOST_ROUNDED:
                raise ValueError(
                    f"{lost:.0%} of the prior of {rv.name} rounds to its bounds, where MixtureStep "
                    "cannot draw from it. Choose a less extreme prior."
                )
        low, high = np.quantile(_clipped(trial), [0.16, 0.84], axis=0)
        self._constants = MixtureConstants(
            0,
            len(flat.start),
            counts[:-1].copy(),
            np.column_stack([flat.places[rv] for rv in terms.parameters]),
            flat.places[terms.log_weights],
            -1 if terms.number is None else int(flat.places[terms.number]),
            flat.places_of(hyper),
            flat.places_of(shared),
            (high - low) / 2,
        )
        # Compiled here, and so once for all the chains that are forked or spawned later.
        run_sweeps.compiled, self.constants  # noqa: B018

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        return [terms.variables for terms in find_mixtures(model)]

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        found, variables = setup.choose(
            find_mixtures(setup.model),
            "MixtureStep samples the number, weights and parameters of a RandomMixture, all "
            "together, and the variables behind it. Its components must have one fixed prior, and "
            "enter nothing else.",
        )
        flat = FlatModel(setup.model, setup.point)
        return [cls(flat, terms, variables, setup.sweeps) for terms in found]

    @property
    def constants(self) -> MixtureConstants:
        return self._constants._replace(address=self._callback.address)

    def init(self, position: np.ndarray) -> MixtureState:
        (most, parameters), size = self._constants.value_slots.shape, len(self._constants.counts)
        chain = ChainArrays(
            np.concatenate([position, [len(self._data)], self._data]),
            np.zeros(SCORES + size),
            np.zeros(PRIOR),
            np.zeros((2 * most + 1, VALUES + parameters)),
            np.zeros((2 * most + 1, size)),
            np.zeros((2 * most + 1, size)),
            np.zeros(size),
            np.zeros(size),
            np.zeros(3, np.int64),
            np.empty((0, parameters)),
            np.full(most + 1, FIRST_DRIFT),
            new_proposals(self._constants),
        )
        first = np.clip(FIRST_WORK // (self._work + 30 * size + 1), 1, MOST_FIRST_SWEEPS)
        return MixtureState(chain, len(position), sweeps=self._sweeps or int(first))

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """`position`, with components from the prior."""
        position, slots = position.copy(), self._constants.value_slots
        position[slots] = self._draw(len(slots), rng)
        return position

    def advance(self, state: MixtureState, rng: Generator, draws: int, tune: bool) -> Draws:
        const, batches, left = self.constants, [], draws
        while left > 0:
            needed = (len(const.weight_slots) + BIRTHS) * (state.sweeps + 1)
            if state.chain.counters[USED] + needed > len(state.chain.prior_draws):
                state.chain = state.chain._replace(prior_draws=self._draw(FRESH + needed, rng))
                state.chain.counters[USED] = 0
            size = min(left, REFIT - state.tuned % REFIT) if tune else left
            batch, density = run_sweeps(const, state.chain, size, state.sweeps, GAIN * tune, rng)
            if not np.isfinite(density):
                raise ValueError("MixtureStep cannot go on from a point whose density is zero.")
            if state.chain.counters[OVER_ONE]:
                raise ValueError("The likelihood gave a probability of being seen that is over 1.")
            batches.append(batch)
            left, state.tuned = left - len(batch), state.tuned + tune * len(batch)
            if tune and state.tuned % REFIT == 0:
                fit_proposals(const, state.chain.proposals)
        positions = np.concatenate(batches)
        if tune and not self._sweeps:
            correlation = functools.partial(self._correlation, state.chain.proposals)
            state.learn(positions, correlation, WINDOW, TOO_CORRELATED, MOST_SWEEPS)
        return Draws(positions, {"sweeps": np.full(draws, state.sweeps)})

    def _draw(self, size: int, rng: Generator) -> np.ndarray:
        return _clipped(self._unclipped(size, rng))

    def _unclipped(self, size: int, rng: Generator) -> np.ndarray:
        function, generators = self._priors
        with _DRAWING, np.errstate(all="ignore"):
            reseed_rngs(generators, int(rng.integers(2**62)))
            return function(size)

    def _correlation(self, proposals: Proposals, positions: np.ndarray) -> float:
        """What a chain judges its mixing by: its total weight, and its mean parameters."""
        # Where the major components last, a high correlation is the chance of one excursion.
        draws = proposals.tallies[:, LEARNT]
        if draws[proposals.tallies[:, IS_NORMAL] > 0].sum() > draws.sum() / 2:
            return 0
        const = self._constants
        log_weights = positions[:, const.weight_slots]
        if const.number_slot >= 0:
            is_used = np.arange(len(const.weight_slots)) < positions[:, [const.number_slot]]
            log_weights = np.where(is_used, log_weights, -np.inf)
        means = np.einsum("dc,dcj->dj", softmax(log_weights, 1), positions[:, const.value_slots])
        summaries = [logsumexp(log_weights, 1), means, positions[:, const.shared_slots]]
        return rank_correlation(np.column_stack(summaries), 1)


def _clipped(draws: np.ndarray) -> np.ndarray:
    """Where a draw rounds to its prior's bound, its transform is infinite."""
    return np.ascontiguousarray(np.nan_to_num(draws, posinf=36, neginf=-700))


def _prior_draws(flat: FlatModel, terms: MixtureTerms) -> tuple[Function, Variables]:
    """A function from a number to as many rows of transformed parameters, and its generators."""
    size, columns = pt.lscalar("size"), []
    for rv in terms.parameters:
        times = size // int(np.size(flat.places[rv])) + 1
        draws = change_dist_size(rv, (times,), expand=True)
        transform = flat.model.rvs_to_transforms[rv]
        held = draws if transform is None else transform.forward(draws, *rv.owner.inputs)
        columns.append(held.ravel()[:size])
    table = pt.stack(columns, axis=1)
    return pytensorf.compile([size], table, mode=INTERPRETED), find_rng_nodes([table])


class MixtureStep(SamplerStep):
    """A compiled, blocked sampler of each `RandomMixture` in a model.

    ``pm.sample()`` assigns it by itself, to the number, weights and parameters of the components,
    to the variables behind Λ, η and ζ, and to shared variables with up to 24 values in all. The
    components must have one fixed prior, and enter nothing else.

    Each draw lists the components from the one expected to be seen most. If their number is fixed,
    they rise in their first parameter.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional

    Notes
    -----
    Each sweep begins with blocked Gibbs draws of the allocations, Λ, η, ζ and the weights. With the
    allocations summed out, reversible jumps then add, drop, split and merge components. The larger
    components move together, by Langevin steps or by a Student's t that tuning fitted.

    References
    ----------
    Argiento and De Iorio (2022). Is infinity that far? A Bayesian nonparametric perspective of
    finite mixture models.

    Examples
    --------
    >>> def scores(mean):
    ...     return pm.logp(pm.Normal.dist(mean), np.array([4.1, 4.6, 9.9]))
    >>> with pm.Model():
    ...     priors = {"extra_components": 1, "weight_shape": 1, "weight_rate": 0.3}
    ...     means = pm.Normal("means", 7, 4, shape=9)
    ...     _ = custom_steps.RandomMixture("y", scores, [means], **priors)
    ...     step = custom_steps.MixtureStep(sweeps=4)
    """

    name, sampler_class = "mixture", RandomMixtureSampler
    stats_dtypes_shapes = scalar_stats(sweeps=np.int64)
