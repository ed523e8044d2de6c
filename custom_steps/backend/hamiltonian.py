"""PyMC's Hamiltonian steps, with a mass matrix that follows the curvature.

A long series has thousands of parameters, too many to learn their correlations from draws. But
its narrow directions lie among a few small variables, whose Hessian takes few gradients to find.
Its wide directions are few too. NUTS would turn back with the thousands, long before crossing them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.blocking import RaveledVars
from pymc.pytensorf import rewrite_pregrad
from pymc.step_methods.hmc.base_hmc import BaseHMC, BaseHMCState
from pymc.step_methods.hmc.integration import State
from pymc.step_methods.hmc.quadpotential import PotentialState, QuadPotential
from pytensor.graph import clone_replace
from pytensor.graph.traversal import applys_between
from pytensor.tensor import TensorVariable

from custom_steps.backend.dims import gradients
from custom_steps.backend.graphs import CompiledGraph
from custom_steps.backend.symbols import PYTENSOR_2

MOST_DENSE = 200
# The parts of tuning at whose ends the matrix is replaced, and the Hessians averaged in each.
WINDOWS, HESSIANS = (0.1, 0.25, 0.45, 0.75), 5
STEP, LEAST_CURVATURE = 1e-4, 0.1
# A path's length is uniform between these, where a typical parameter has a spread of 1.
PATHS = (4.0, 22.0)
# Until the matrix is roughly right, long paths cost more than they teach.
EARLY_STEPS, MOST_STEPS = 48, 512
# Where the density curves sharply every tuned path diverges, and a chain would never get out. So
# after tuning this share of the paths is shortened by this factor, and so are their steps.
SHORT_SHARE, SHORTENING = 0.1, 0.25


def logp_and_gradient(model: pm.Model) -> list[TensorVariable]:
    """A model's log-density, and its gradient in the continuous values, laid end to end."""
    logp = rewrite_pregrad(model.logp())
    gradient = pt.concatenate([x.ravel() for x in gradients(logp, model.continuous_value_vars)])
    return [logp, _with_digamma_series(gradient) if PYTENSOR_2 else gradient]


def _with_digamma_series(gradient: TensorVariable) -> TensorVariable:
    """PyTensor 2 calls SciPy's digamma by its address, and then cannot cache the graph."""

    def series(x: TensorVariable) -> TensorVariable:
        inverse = 1 / (x + 7)
        tail = inverse**2 * (1 / 12 - inverse**2 * (1 / 120 - inverse**2 / 252))
        return -pt.log(inverse) - inverse / 2 - tail - sum(1 / (x + k) for k in range(7))

    nodes = (node for node in applys_between([], [gradient]) if node.op == pt.psi)
    replaced = {node.outputs[0]: series(node.inputs[0].astype("float64")) for node in nodes}
    return clone_replace(gradient, {old: new.astype(old.dtype) for old, new in replaced.items()})


class _Held:
    """A variable that another step moves. It stands for one of PyTensor's shared variables."""

    def __init__(self, position: np.ndarray, places: np.ndarray) -> None:
        self._position, self._places = position, places

    def set_value(self, value: np.ndarray, borrow: bool = False) -> None:
        self._position[self._places] = value


class ValueAndGradient:
    """A compiled `logp_and_gradient`, with the names that steps read from PyMC's own.

    That one, ``ValueGradFunction``, holds the data as constants, and so compiles for each data set.

    Parameters
    ----------
    graph : CompiledGraph
        A function of a position, which holds every variable.
    start : ndarray
        A position.
    moved : ndarray of int
        The places of the continuous values in a position.
    held : dict
        The places of each other variable, by the name of its value.
    """

    dtype, _raveled_inputs = "float64", True

    def __init__(
        self,
        graph: CompiledGraph,
        start: np.ndarray,
        moved: np.ndarray,
        held: Mapping[str, np.ndarray],
    ) -> None:
        self._function, self._position, self._moved = graph, start.copy(), moved
        self._extra_vars_shared = {name: _Held(self._position, at) for name, at in held.items()}

    def _pytensor_function(self, values: np.ndarray) -> tuple[np.float64, np.ndarray]:
        self._position[self._moved] = values
        log_density, gradient = self._function(self._position.copy())
        return np.float64(log_density), gradient


@dataclass
class _StepScale:
    """What the next path's step size is multiplied by, in the form of PyMC's `step_rand`."""

    factor: float = 1.0

    def __call__(self, step_size: float, rng: np.random.Generator) -> float:
        return self.factor * step_size


class CurvedStep(BaseHMC):
    """A base for `pymc.NUTS` or `pymc.HamiltonianMC`, on all of a model's continuous variables."""

    is_alone = True
    scale: _StepScale

    @classmethod
    def from_density(
        cls,
        density: ValueAndGradient,
        model: pm.Model,
        point: Mapping[str, np.ndarray],
        tune: int,
        target_accept: float,
        *,
        is_dense: bool,
    ) -> Self:
        """A step that tunes for `tune` draws. Unless `is_dense`, its mass matrix is diagonal."""
        variables = model.continuous_value_vars
        sizes = [point[value.name].size for value in variables]
        by_size = np.argsort(sizes, kind="stable")
        small = by_size[np.cumsum(np.take(sizes, by_size)) <= MOST_DENSE * is_dense]
        potential = _Curvature(np.repeat(np.isin(np.arange(len(sizes)), small), sizes), tune)
        scale = _StepScale()
        options = {"potential": potential, "step_rand": scale, "target_accept": target_accept}
        step = cls(variables, model=model, logp_dlogp_func=density, initial_point=point, **options)
        step.scale = scale
        return step

    def astep(self, q0: RaveledVars) -> tuple[RaveledVars, list[dict[str, object]]]:
        def state(position: np.ndarray) -> State:
            point = RaveledVars(position, q0.point_map_info)
            return self.integrator.compute_state(point, 0 * position)

        if self.is_alone and self.tune and self.iter_count == 0:
            # A start of its own for each chain, so that chains that fail to mix will disagree.
            jittered = state(q0.data + self.rng.uniform(-1, 1, len(q0.data)))
            q0 = jittered.q if np.isfinite(jittered.energy) else q0
        self.plan_path()
        # A path that diverges may overflow, and is then rejected.
        with np.errstate(over="ignore", invalid="ignore"):
            moved, stats = super().astep(q0)
        position = np.asarray(moved.data)
        if self.tune and self.potential.learn(position, lambda x: state(x).q_grad.copy()):
            self.step_adapt.reset()
        return moved, stats

    def plan_path(self) -> None:
        """Set the length of the next path, if the step does not find it by itself."""


class RandomLengthHMC(CurvedStep, pm.HamiltonianMC):
    """Long paths of random length, beside a step for the discrete variables."""

    # HamiltonianMC's own state would hold the length of its path fixed.
    _state_class = BaseHMCState
    is_alone = False  # The step beside it scatters the start.

    def plan_path(self) -> None:
        early = self.tune and not self.potential.is_settled
        self.max_steps = EARLY_STEPS if early else MOST_STEPS
        is_short = not self.tune and self.rng.random() < SHORT_SHARE
        self.scale.factor = SHORTENING if is_short else 1.0
        self.path_length = self.scale.factor * self.rng.uniform(*PATHS)


@dataclass(kw_only=True)
class _CurvatureState(PotentialState):
    _variance: np.ndarray
    _covariance: np.ndarray
    _root: np.ndarray
    _done: int
    _draws: list[tuple[np.ndarray, np.ndarray]]
    _hessians: list[np.ndarray]


class _Curvature(QuadPotential):
    """The inverse mass is a variance for each value, and a covariance among the dense ones."""

    _state_class = _CurvatureState

    def __init__(self, dense: np.ndarray, tune: int) -> None:
        super().__init__()
        self.dtype, self._size, self._dense = "float64", len(dense), np.flatnonzero(dense)
        self._ends = np.unique(np.multiply(WINDOWS, tune).astype(int))
        self.reset()

    def reset(self) -> None:
        self._variance, self._done = np.ones(self._size), 0
        self._covariance = self._root = np.eye(len(self._dense))
        self._draws: list[tuple[np.ndarray, np.ndarray]] = []
        self._hessians: list[np.ndarray] = []

    @property
    def is_settled(self) -> bool:
        return self._done >= self._ends[-1]

    def learn(self, position: np.ndarray, gradient: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Take in a draw of tuning, and say whether the matrix has changed."""
        if self.is_settled:
            return False
        self._done += 1
        slopes = gradient(position)
        self._draws.append((position.copy(), slopes))
        to_go = self._ends[np.searchsorted(self._ends, self._done)] - self._done
        spacing = max((len(self._draws) + to_go) // (2 * HESSIANS), 1)
        if to_go % spacing == 0 and to_go < spacing * HESSIANS:
            rows = []
            for k in self._dense:
                nudged, step = position.copy(), STEP * np.sqrt(self._variance[k])
                nudged[k] += step
                rows.append((slopes - gradient(nudged))[self._dense] / step)
            hessian = np.reshape(rows, (len(rows), len(rows)))
            self._hessians += [hessian] * bool(np.isfinite(hessian).all())
        if to_go or len(self._draws) < 10 or not self._hessians:
            return False
        self._replace()
        self._draws, self._hessians = [], []
        return True

    def _replace(self) -> None:
        spreads, steepness = np.std(self._draws, axis=0)
        known = (spreads > 0) & (steepness > 0)
        # For a normal density, this ratio is the variance however few the draws.
        self._variance[known] = spreads[known] / steepness[known]
        scale, mean = np.sqrt(self._variance[self._dense]), np.mean(self._hessians, axis=0)
        curvatures, axes = np.linalg.eigh((mean + mean.T) / 2 * np.outer(scale, scale))
        curvatures = np.maximum(abs(curvatures), LEAST_CURVATURE)
        self._root = axes * np.sqrt(curvatures) / scale[:, None]
        self._covariance = (axes / curvatures) @ axes.T * np.outer(scale, scale)

    def velocity(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.multiply(self._variance, x, out=out)
        out[self._dense] = self._covariance @ x[self._dense]
        return out

    def energy(self, x: np.ndarray, velocity: np.ndarray | None = None) -> float:
        return x @ (self.velocity(x) if velocity is None else velocity) / 2

    def velocity_energy(self, x: np.ndarray, v_out: np.ndarray) -> float:
        return self.energy(x, self.velocity(x, v_out))

    def random(self) -> np.ndarray:
        normal = self.rng.standard_normal(self._size)
        momentum = normal / np.sqrt(self._variance)
        momentum[self._dense] = self._root @ normal[self._dense]
        return momentum
