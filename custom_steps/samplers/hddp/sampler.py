"""The sampler of one HDDP mixture, without PyMC's loop around it."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import log_softmax

from custom_steps.flat import FlatModel
from custom_steps.numerics import draw_log_gamma
from custom_steps.samplers.hddp.callback import Callback
from custom_steps.samplers.hddp.moves.state import ALPHA, EFFECT, GAMMA, LEAST_SHAPE, Plan, State
from custom_steps.samplers.hddp.prior import draw_roots, packed, unpacked
from custom_steps.samplers.hddp.terms import Terms
from custom_steps.tensors import evaluated

FIRST_STEP = 0.5


@dataclass
class Run:
    """A chain, its draws of tuning so far, and the statistics of its latest draw."""

    state: State
    tuned: int = 0
    stats: dict[str, float] = field(default_factory=dict)


class HDDPSampler(ABC):
    """Samples a mixture's own variables, and those of its others that are among `variables`."""

    def __init__(
        self, flat: FlatModel, terms: Terms, variables: Collection[Any], sweeps: int | None = None
    ) -> None:
        walked, top, carried = (
            [rv for rv in each if rv in variables]
            for each in (terms.walked, terms.top, terms.carried)
        )
        pulled, design = [*carried, *terms.intensity], terms.design
        self._callback, self._sweeps = (
            Callback(flat, terms, [*walked, *top, *pulled], pulled),
            sweeps,
        )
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

    @abstractmethod
    def _read(self, design: Any, observed: np.ndarray) -> np.ndarray:
        """Take in the data, and return how much of them each level has."""

    @abstractmethod
    def _sweep(self, run: Any, rng: np.random.Generator, tune: bool) -> None: ...

    @property
    def plan(self) -> Plan:
        return self._plan._replace(address=self._callback.address)

    def start(self) -> Run:
        plan, (shares, weights, _, coefficients) = self._plan, (x.shape for x in self._places)
        results = EFFECT + self._callback.pulled + len(self._carried) + len(self._intensity)
        state = State(
            np.zeros(plan.size + self._callback.pulled),
            np.zeros(results),
            np.zeros(shares),
            np.zeros(weights),
            np.zeros((*shares, *plan.scale.shape)),
            np.zeros(coefficients),
            np.zeros(weights, np.int64),
            np.zeros(shares, np.int64),
            np.zeros(shares, np.int64),
            np.full(plan.size, FIRST_STEP),
        )
        return Run(state)

    def scattered(self, position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`position` with components spread as by the prior, and its other values jittered."""
        position, plan, (_, _, roots, coefficients) = position.copy(), self._plan, self._places
        position[roots] = draw_roots(plan.scale, plan.degrees, roots, rng, None)
        factors = np.linalg.inv(unpacked(position[roots])).transpose(0, 2, 1)
        position[coefficients] += rng.standard_normal(coefficients.shape) @ factors
        others = np.unique(np.concatenate([plan.walked, plan.top, self._carried]))
        position[others] += rng.uniform(-0.5, 0.5, len(others))
        return position

    def advance(
        self, run: Run, position: np.ndarray, rng: np.random.Generator, tune: bool = False
    ) -> np.ndarray:
        """One draw. Work is counted, so that seeds reproduce."""
        state, (shares, weights, roots, coefficients) = run.state, self._places
        state.given[: len(position)] = position
        state.log_shares[:] = log_softmax(position[shares])
        state.log_weights[:] = log_softmax(position[weights], axis=1)
        state.roots[:] = unpacked(position[roots])
        state.coefficients[:] = self._turn.T @ position[coefficients]
        self._sweep(run, rng, tune)
        run.tuned += tune
        if not np.isfinite(state.result[:EFFECT]).all():
            raise ValueError("HDDPStep cannot go on from a point whose density is zero.")
        position = state.given[: len(position)].copy()
        # The totals of the Gamma variables are independent of all else.
        alpha = state.result[ALPHA] + LEAST_SHAPE * len(shares)
        position[shares] = state.log_shares + draw_log_gamma(state.result[GAMMA], (), rng)
        position[weights] = state.log_weights + draw_log_gamma(alpha, (len(weights), 1), rng)
        position[roots] = packed(state.roots)
        position[coefficients] = self._turn @ state.coefficients
        return position
