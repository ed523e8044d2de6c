"""The samplers of one HDDP mixture: one for observed outcomes, and one for captures."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import log_softmax

from custom_steps.core.numerics import draw_log_gamma
from custom_steps.core.tensors import evaluated
from custom_steps.likelihoods.stopover.layout import SITE
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.mcmc.sampler import ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.samplers.hddp.callback import Callback
from custom_steps.samplers.hddp.moves.captures import sweep_captures
from custom_steps.samplers.hddp.moves.field import Field
from custom_steps.samplers.hddp.moves.hamiltonian import Masses
from custom_steps.samplers.hddp.moves.kinetics import KINDS
from custom_steps.samplers.hddp.moves.outcomes import Outcomes, sweep_outcomes
from custom_steps.samplers.hddp.moves.state import ALPHA, EFFECT, GAMMA, LEAST_SHAPE, Plan, State
from custom_steps.samplers.hddp.observed import CaptureDesign, OutcomeDesign
from custom_steps.samplers.hddp.prior import draw_roots, packed, unpacked
from custom_steps.samplers.hddp.terms import Terms, find_hddps

FIRST_WALK_STEP = 0.5
OUTCOME_SWEEPS, OUTCOME_GAIN = 10, 0.02
# For captures: sweeps in a draw, rounds in a sweep, and updates of the rates in a round.
CAPTURE_SWEEPS, ROUNDS, REPEATS = 2, 10, 6
# A trajectory's length, in the standard deviations of each coordinate given the others.
LENGTH, MOST_STEPS = 7.0, 100
FIRST_STEP, LARGEST_STEP, ACCEPTANCE = 0.1, 0.7, 0.7
# Components part and merge far more easily on few data. So a chain begins to tune on about so many
# animals, and doubles them after so many draws.
FIRST_ANIMALS, STAGE = 200, 15


@dataclass
class HDDPState(ChainState):
    """What the kernels change, and the draws of tuning so far."""

    chain: State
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
        self, flat: FlatModel, terms: Terms, variables: Variables, sweeps: int | None = None
    ) -> None:
        self.flat, self.variables = flat, [rv for rv in variables if rv in terms.variables]
        walked, top, carried = (
            [rv for rv in each if rv in variables]
            for each in (terms.walked, terms.top, terms.carried)
        )
        pulled, design = [*carried, *terms.intensity], terms.design
        self._callback = Callback(flat, terms, [*walked, *top, *pulled], pulled)
        self._sweeps = sweeps
        self._places = [flat.places[rv] for rv in terms.mixture]
        self._carried, self._intensity = flat.places_of(carried), flat.places_of(terms.intensity)
        is_free = terms.log_alpha is not None and terms.log_alpha in walked
        self._log_alpha = int(flat.places[terms.log_alpha]) if is_free else -1
        levels = self._read(design, evaluated(flat.model.rvs_to_values[terms.observed]))
        matrix = design.basis.matrix
        information, self._turn = np.linalg.eigh(matrix.T * levels / max(levels.sum(), 1) @ matrix)
        self._plan = Plan(
            0,
            len(flat.start),
            flat.places_of(walked),
            flat.places_of(top),
            matrix @ self._turn,
            self._turn.T @ design.basis.centring,
            np.maximum(information, 0),
            design.scale.copy(),
            design.degrees,
        )
        # Compiled here, and so once for all the chains that are forked or spawned later.
        self.plan  # noqa: B018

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
    def _read(self, design: OutcomeDesign | CaptureDesign, observed: np.ndarray) -> np.ndarray:
        """Take in the data, and return how much of them each level has."""

    @abstractmethod
    def _sweep(self, state: HDDPStateT, rng: Generator, tune: bool) -> dict[str, float]:
        """Move `state.chain` by the sweeps of one draw, and return their statistics."""

    @property
    def plan(self) -> Plan:
        return self._plan._replace(address=self._callback.address)

    def _new_chain(self) -> State:
        plan, (shares, weights, _, coefficients) = self._plan, (x.shape for x in self._places)
        results = EFFECT + self._callback.pulled + len(self._carried) + len(self._intensity)
        return State(
            np.zeros(plan.size + self._callback.pulled),
            np.zeros(results),
            np.zeros(shares),
            np.zeros(weights),
            np.zeros((*shares, *plan.scale.shape)),
            np.zeros(coefficients),
            np.zeros(weights, np.int64),
            np.zeros(shares, np.int64),
            np.zeros(shares, np.int64),
            np.full(plan.size, FIRST_WALK_STEP),
        )

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """`position` with components spread as by the prior, and its other values jittered."""
        position, plan, (_, _, roots, coefficients) = position.copy(), self._plan, self._places
        position[roots] = draw_roots(plan.scale, plan.degrees, roots, rng, None)
        factors = np.linalg.inv(unpacked(position[roots])).transpose(0, 2, 1)
        position[coefficients] += rng.standard_normal(coefficients.shape) @ factors
        others = np.unique(np.concatenate([plan.walked, plan.top, self._carried]))
        position[others] += rng.uniform(-0.5, 0.5, len(others))
        return position

    def transition(self, state: HDDPStateT, rng: Generator, tune: bool) -> dict[str, float]:
        chain, (shares, weights, roots, coefficients) = state.chain, self._places
        position = state.position
        chain.given[: len(position)] = position
        chain.log_shares[:] = log_softmax(position[shares])
        chain.log_weights[:] = log_softmax(position[weights], axis=1)
        chain.roots[:] = unpacked(position[roots])
        chain.coefficients[:] = self._turn.T @ position[coefficients]
        stats = self._sweep(state, rng, tune)
        state.tuned += tune
        if not np.isfinite(chain.result[:EFFECT]).all():
            raise ValueError("HDDPStep cannot go on from a point whose density is zero.")
        position[:] = chain.given[: len(position)]
        # The totals of the Gamma variables are independent of all else.
        alpha = chain.result[ALPHA] + LEAST_SHAPE * len(shares)
        position[shares] = chain.log_shares + draw_log_gamma(chain.result[GAMMA], (), rng)
        position[weights] = chain.log_weights + draw_log_gamma(alpha, (len(weights), 1), rng)
        position[roots] = packed(chain.roots)
        position[coefficients] = self._turn @ chain.coefficients
        return stats


class OutcomeSampler(HDDPSampler[HDDPState]):
    """Conjugate Gibbs sweeps, for a mixture whose outcomes are observed."""

    def _read(self, design: OutcomeDesign | CaptureDesign, observed: np.ndarray) -> np.ndarray:
        assert isinstance(design, OutcomeDesign)
        self.data = (np.array(observed, order="C"), design.group.copy(), design.level.copy())
        sweep_outcomes.compiled  # noqa: B018
        return np.bincount(design.level, minlength=len(design.basis.design))

    def init(self, position: np.ndarray) -> HDDPState:
        return HDDPState(position.copy(), self._new_chain())

    def _sweep(self, state: HDDPState, rng: Generator, tune: bool) -> dict[str, float]:
        data = Outcomes(*self.data, np.zeros_like(self.data[1]))
        sweeps = self._sweeps or OUTCOME_SWEEPS
        sweep_outcomes(self.plan, state.chain, data, sweeps, OUTCOME_GAIN * tune, rng)
        return {"sweeps": sweeps}


class CaptureSampler(HDDPSampler[CaptureState]):
    """Gibbs rounds and a Hamiltonian trajectory, for a mixture that is seen through captures."""

    def _read(self, design: OutcomeDesign | CaptureDesign, observed: np.ndarray) -> np.ndarray:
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
        masses = Masses(np.full(len(self._carried) + len(self._seasons), 10.0), np.full(KINDS, 0.3))
        columns = np.zeros((len(chain.occupied), len(layout.spans) + len(layout.seasons) - 1))
        counts = np.zeros_like(self.counts)
        return CaptureState(position.copy(), chain, masses=masses, columns=columns, counts=counts)

    def _sweep(self, state: CaptureState, rng: Generator, tune: bool) -> dict[str, float]:
        self._thin(state, rng, tune)
        spans, catches, misses = (matrix @ state.counts for matrix in self._tallying)
        places = (self._log_alpha, self._seasons, self._intensity, self._carried)
        is_current = np.zeros(len(state.columns), np.int64)
        field = Field(
            spans.astype(np.int64), catches, misses, state.kept, *places, state.columns, is_current
        )
        given = (self.plan, state.chain, field, self._layout, state.masses, ROUNDS, REPEATS)
        gain, total = tune * max(0.1 / (1 + state.settled / 30), 0.01), np.zeros(2)
        for _ in range(sweeps := self._sweeps or (1 if tune else CAPTURE_SWEEPS)):
            # Now and then a far smaller step, for a state that tuning never met.
            step = state.step * (
                rng.uniform(0.6, 1.2) if rng.random() > 0.1 else rng.uniform(0, 0.6)
            )
            length = LENGTH * rng.uniform(0.5, 1.5) * (1 if state.kept == 1 else 0.5)
            steps = min(int(length / state.step) + 1, MOST_STEPS)
            chance = sweep_captures(*given, step, steps, gain, rng)
            state.step = min(
                float(state.step * np.exp(3 * gain * (chance - ACCEPTANCE))), LARGEST_STEP
            )
            total += chance / sweeps, steps
        state.settled += tune and state.kept == 1
        return {"acceptance_rate": total[0], "n_steps": total[1], "step_size": state.step}

    def _thin(self, state: CaptureState, rng: Generator, tune: bool) -> None:
        """Thinned data follow the same model, with every intensity scaled down."""
        share = (
            FIRST_ANIMALS * 2.0 ** min(state.tuned // STAGE, 40) / max(int(self.counts.sum()), 1)
        )
        if not tune or share > 0.7 or state.kept == 1:
            state.counts, state.kept = self.counts, 1.0
        elif share > state.kept:
            more = rng.binomial(self.counts - state.counts, (share - state.kept) / (1 - state.kept))
            state.counts, state.kept = state.counts + more, share
