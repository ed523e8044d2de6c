"""The samplers of one HDDP mixture, for observed outcomes and for captures, and their PyMC step."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import log_softmax

from custom_steps.backend.steps import scalar_stats
from custom_steps.core.numerics import draw_log_gamma
from custom_steps.core.tensors import evaluated
from custom_steps.likelihoods.stopover.layout import SITE
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.samplers.hddp.distribution import (
    CaptureDesign,
    ObservedDesign,
    OutcomeDesign,
    pack_roots,
    unpack_roots,
)
from custom_steps.samplers.hddp.gibbs import (
    ALPHA,
    EFFECT,
    GAMMA,
    LEAST_SHAPE,
    HDDPChain,
    HDDPConstants,
    Outcomes,
    sweep_outcomes,
)
from custom_steps.samplers.hddp.hamiltonian import KINDS, Masses, sweep_captures
from custom_steps.samplers.hddp.terms import HDDPCallback, HDDPTerms, find_hddps
from custom_steps.samplers.hddp.weight_moves import Captures

FIRST_WALK_STEP = 0.5
OUTCOME_SWEEPS, OUTCOME_GAIN, CAPTURE_SWEEPS = 10, 0.02, 2
# A trajectory's length, in the standard deviations of each coordinate given the others.
LENGTH, MOST_STEPS = 7.0, 100
FIRST_STEP, LARGEST_STEP, ACCEPTANCE = 0.1, 0.7, 0.7
# Components part and merge far more easily on few data. So a chain begins to tune on about so many
# animals, and doubles them after so many draws.
FIRST_ANIMALS, STAGE = 200, 15


@dataclass
class HDDPState(ChainState):
    """What the kernels change, and the draws of tuning so far."""

    chain: HDDPChain
    tuned: int = 0


@dataclass(kw_only=True)
class CaptureState(HDDPState):
    """`kept` is the share of the animals that `counts` holds."""

    masses: Masses
    columns: np.ndarray
    counts: np.ndarray
    kept: float = 0.0
    step: float = FIRST_STEP
    settled: int = 0


HDDPStateT = TypeVar("HDDPStateT", bound=HDDPState)


class HDDPSampler(SingleDrawSampler[HDDPStateT]):
    """Samples a mixture's own variables, and those of its others that are among `variables`.

    `flat` must hold the intensities as they are, and not transformed.
    """

    tag, releases_gil, batch = "hddp_model", True, 1

    def __init__(
        self, flat: FlatModel, terms: HDDPTerms, variables: Variables, sweeps: int | None = None
    ) -> None:
        self.flat, self.variables = flat, [rv for rv in variables if rv in terms.variables]
        walked, collapsed, in_hmc = (
            [rv for rv in each if rv in variables]
            for each in (terms.walked, terms.collapsed, terms.in_hmc)
        )
        with_gradient, design = [*in_hmc, *terms.intensity], terms.design
        self._callback = HDDPCallback(flat, terms, [*walked, *collapsed], with_gradient)
        self._sweeps, self._design = sweeps, design
        self._places = [flat.places[rv] for rv in terms.mixture]
        self._in_hmc, self._intensity = flat.places_of(in_hmc), flat.places_of(terms.intensity)
        is_free = terms.log_alpha is not None and terms.log_alpha in walked
        self._log_alpha = int(flat.places[terms.log_alpha]) if is_free else -1
        levels = self._load_data(design, evaluated(flat.model.rvs_to_values[terms.observed]))
        matrix = design.basis.matrix
        moments = matrix.T * levels / max(levels.sum(), 1) @ matrix
        information, self._rotation = np.linalg.eigh(moments)
        self._constants = HDDPConstants(
            0,
            len(flat.start),
            flat.places_of(walked),
            flat.places_of(collapsed),
            matrix @ self._rotation,
            self._rotation.T @ design.basis.centring,
            np.maximum(information, 0),
            design.scale.copy(),
            design.degrees,
        )
        # Compiled here, and so once for all the chains that are forked or spawned later.
        self.constants  # noqa: B018

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        return [terms.variables for terms in find_hddps(model)]

    @classmethod
    def build(cls, setup: Setup) -> list["HDDPSampler"]:
        found, variables = setup.choose(
            find_hddps(setup.model),
            "HDDPStep samples the four variables of an HDDP and its intensities, all together, and "
            "the variables behind them. The mixture must be observed once, and enter nothing else.",
        )
        flat = FlatModel(setup.model, setup.point, [rv for each in found for rv in each.intensity])
        kinds = [(CaptureSampler if x.intensity else OutcomeSampler, x) for x in found]
        return [kind(flat, terms, variables, setup.sweeps) for kind, terms in kinds]

    @abstractmethod
    def _load_data(self, design: ObservedDesign, observed: np.ndarray) -> np.ndarray:
        """Take in the data, and return how much of them each level has."""

    @abstractmethod
    def _sweep(self, state: HDDPStateT, rng: Generator, tune: bool) -> dict[str, float]:
        """Move `state.chain` by the sweeps of one draw, and return their statistics."""

    @property
    def constants(self) -> HDDPConstants:
        return self._constants._replace(address=self._callback.address)

    def _new_chain(self) -> HDDPChain:
        constants = self._constants
        shares, weights, _, coefficients = (x.shape for x in self._places)
        results = EFFECT + self._callback.n_weights + len(self._in_hmc) + len(self._intensity)
        return HDDPChain(
            np.zeros(constants.size + self._callback.n_weights),
            np.zeros(results),
            np.zeros(shares),
            np.zeros(weights),
            np.zeros((*shares, *constants.scale.shape)),
            np.zeros(coefficients),
            np.zeros(weights, np.int64),
            np.zeros(shares, np.int64),
            np.zeros(shares, np.int64),
            np.full(constants.size, FIRST_WALK_STEP),
        )

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """`position` with components spread as by the prior, and its other values jittered."""
        position, (_, _, roots, coefficients) = position.copy(), self._places
        position[roots] = self._design.draw_roots(roots, rng)
        factors = np.linalg.inv(unpack_roots(position[roots])).transpose(0, 2, 1)
        position[coefficients] += rng.standard_normal(coefficients.shape) @ factors
        walked = np.union1d(self._constants.walked, self._constants.collapsed)
        others = np.union1d(walked, self._in_hmc)
        position[others] += rng.uniform(-0.5, 0.5, len(others))
        return position

    def transition(self, state: HDDPStateT, rng: Generator, tune: bool) -> dict[str, float]:
        chain, (shares, weights, roots, coefficients) = state.chain, self._places
        position = state.position
        chain.given[: len(position)] = position
        chain.log_shares[:] = log_softmax(position[shares])
        chain.log_weights[:] = log_softmax(position[weights], axis=1)
        chain.roots[:] = unpack_roots(position[roots])
        chain.coefficients[:] = self._rotation.T @ position[coefficients]
        stats = self._sweep(state, rng, tune)
        state.tuned += tune
        if not np.isfinite(chain.result[:EFFECT]).all():
            raise ValueError("HDDPStep cannot go on from a point whose density is zero.")
        position[:] = chain.given[: len(position)]
        # The totals of the Gamma variables are independent of all else.
        alpha = chain.result[ALPHA] + LEAST_SHAPE * len(shares)
        position[shares] = chain.log_shares + draw_log_gamma(chain.result[GAMMA], (), rng)
        position[weights] = chain.log_weights + draw_log_gamma(alpha, (len(weights), 1), rng)
        position[roots] = pack_roots(chain.roots)
        position[coefficients] = self._rotation @ chain.coefficients
        return stats


class OutcomeSampler(HDDPSampler[HDDPState]):
    """Conjugate Gibbs sweeps, for a mixture whose outcomes are observed."""

    def _load_data(self, design: ObservedDesign, observed: np.ndarray) -> np.ndarray:
        assert isinstance(design, OutcomeDesign)
        self.data = (np.array(observed, order="C"), design.group.copy(), design.level.copy())
        sweep_outcomes.compiled  # noqa: B018
        return np.bincount(design.level, minlength=len(design.basis.design))

    def init(self, position: np.ndarray) -> HDDPState:
        return HDDPState(position.copy(), self._new_chain())

    def _sweep(self, state: HDDPState, rng: Generator, tune: bool) -> dict[str, float]:
        data = Outcomes(*self.data, np.zeros_like(self.data[1]))
        sweeps = self._sweeps or OUTCOME_SWEEPS
        sweep_outcomes(self.constants, state.chain, data, sweeps, OUTCOME_GAIN * tune, rng)
        return {"sweeps": sweeps}


class CaptureSampler(HDDPSampler[CaptureState]):
    """Gibbs rounds and a Hamiltonian trajectory, for a mixture that is seen through captures."""

    def _load_data(self, design: ObservedDesign, observed: np.ndarray) -> np.ndarray:
        assert isinstance(design, CaptureDesign)
        if observed[-1]:
            raise ValueError("The counts of the histories were replaced after they were observed.")
        sightings, self.counts = design.sightings, observed[:-1].astype(np.int64)
        self._layout, self._tallying = sightings.layout, sightings.tallying
        self._seasons = np.bincount(self._layout.seasons[:-1, SITE]).astype(float)
        sweep_captures.compiled  # noqa: B018
        years = sightings.year[sightings.ends[:, 0]]
        return np.bincount(years, self.counts, len(design.basis.design))

    def init(self, position: np.ndarray) -> CaptureState:
        chain, layout = self._new_chain(), self._layout
        masses = Masses(np.full(len(self._in_hmc) + len(self._seasons), 10.0), np.full(KINDS, 0.3))
        columns = np.zeros((len(chain.occupied), len(layout.spans) + len(layout.seasons) - 1))
        counts = np.zeros_like(self.counts)
        return CaptureState(position.copy(), chain, masses=masses, columns=columns, counts=counts)

    def _sweep(self, state: CaptureState, rng: Generator, tune: bool) -> dict[str, float]:
        self._thin(state, rng, tune)
        spans, catches, misses = (matrix @ state.counts for matrix in self._tallying)
        places = (self._log_alpha, self._seasons, self._intensity, self._in_hmc)
        is_current = np.zeros(len(state.columns), np.int64)
        spans = spans.astype(np.int64)
        data = Captures(spans, catches, misses, state.kept, *places, state.columns, is_current)
        given = (self.constants, state.chain, data, self._layout, state.masses)
        gain, total = tune * max(0.1 / (1 + state.settled / 30), 0.01), np.zeros(2)
        for _ in range(sweeps := self._sweeps or (1 if tune else CAPTURE_SWEEPS)):
            # Now and then a far smaller step, for a state that tuning never met.
            low, high = (0.6, 1.2) if rng.random() > 0.1 else (0, 0.6)
            step = state.step * rng.uniform(low, high)
            length = LENGTH * rng.uniform(0.5, 1.5) * (1 if state.kept == 1 else 0.5)
            steps = min(int(length / state.step) + 1, MOST_STEPS)
            chance = sweep_captures(*given, step, steps, gain, rng)
            tuned = state.step * np.exp(3 * gain * (chance - ACCEPTANCE))
            state.step = min(float(tuned), LARGEST_STEP)
            total += chance / sweeps, steps
        state.settled += tune and state.kept == 1
        return {"acceptance_rate": total[0], "n_steps": total[1], "step_size": state.step}

    def _thin(self, state: CaptureState, rng: Generator, tune: bool) -> None:
        """Thinned data follow the same model, with every intensity scaled down."""
        animals = FIRST_ANIMALS * 2.0 ** min(state.tuned // STAGE, 40)
        share = animals / max(int(self.counts.sum()), 1)
        if not tune or share > 0.7 or state.kept == 1:
            state.counts, state.kept = self.counts, 1.0
        elif share > state.kept:
            more = rng.binomial(self.counts - state.counts, (share - state.kept) / (1 - state.kept))
            state.counts, state.kept = state.counts + more, share


class HDDPStep(SamplerStep):
    """A compiled sampler of each `HDDP` in a model.

    ``pm.sample()`` assigns it by itself, to the mixture, the intensities, and the continuous
    variables behind α, γ, b and capture. The mixture must be observed once, and enter nothing else.

    Parameters
    ----------
    vars : list of variables, optional
        By default, all that it can sample.
    sweeps : int, optional
        Sweeps for each draw: by default 10 for outcomes, and for captures 2, or 1 in tuning.
    model : pymc.Model, optional

    Notes
    -----
    Blocked Gibbs sampling of a truncated hierarchical Dirichlet process, with the tables of the
    Chinese restaurant franchise as auxiliary variables. Given outcomes, the components are
    conjugate. Given captures, they move by Hamiltonian Monte Carlo with the animals summed out.

    References
    ----------
    Diana, Matechou, Griffin and Johnston (2020). A hierarchical dependent Dirichlet process prior
    for modelling bird migration patterns in the UK.

    Teh, Jordan, Beal and Blei (2006). Hierarchical Dirichlet processes.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = custom_steps.HDDPDensity("length", np.array([4.1, 4.6, 5.0, 9.2, 9.9, 10.3]))
    ...     step = custom_steps.HDDPStep(sweeps=5)
    """

    name, sampler_class = "hddp", HDDPSampler
    stats_dtypes_shapes = scalar_stats(hddp_acceptance=np.float64)

    def combine(self, stats: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """The least acceptance of any trajectory. Gibbs draws are always accepted."""
        return {"hddp_acceptance": min(each.get("acceptance_rate", 1.0) for each in stats)}
