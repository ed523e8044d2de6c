"""The sampler of one `LatentVisits`, and `ChangepointStep`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.compile import Function
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_steps.backend.steps import scalar_stats
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS
from custom_steps.mcmc.adapter import SamplerStep, Seed
from custom_steps.mcmc.flat_model import FlatModel, FrozenData, Point
from custom_steps.mcmc.sampler import ChainState, Setup, SingleDrawSampler, Variables
from custom_steps.samplers.changepoint.distribution import KnownVisitsLikelihood
from custom_steps.samplers.changepoint.moves import Animals, move_visits
from custom_steps.samplers.random_mixture.distribution import design_of

SWEEPS = 20
# The paper's h. In draw j of tuning, an accepted move changes its log-weight by h T / j times its
# acceptance probability less 0.2.
ADAPTATION = 0.001


@dataclass
class ChangepointState(ChainState):
    """`weights` (animals, 2, days) are those of the days on which changes are proposed."""

    weights: np.ndarray
    tuned: int = 0


class ChangepointSampler(SingleDrawSampler[ChangepointState]):
    """Moves each animal's visits, given a component that is drawn and then forgotten."""

    def __init__(self, setup: Setup, visits: TensorVariable) -> None:
        likelihood, self._components = _mixture_of(setup.model, visits)
        self.flat, self.variables = FlatModel(setup.model, setup.point), [visits]
        self._caught, self._sweeps = likelihood.caught, int(setup.sweeps or SWEEPS)
        # Compiled here, and so once for all the chains that are forked or spawned later.
        move_visits.compiled  # noqa: B018

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        return [[rv] for rv in model.free_RVs if cls.claims_variable(rv)]

    @classmethod
    def claims_variable(cls, variable: TensorVariable) -> bool:
        return variable.owner is not None and hasattr(variable.owner.op, "is_latent_visits")

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        chosen = setup.variables or filter(cls.claims_variable, setup.model.free_RVs)
        return [cls(setup, visits) for visits in chosen]

    def init(self, position: np.ndarray) -> ChangepointState:
        animals, days = self._caught.shape
        return ChangepointState(position.copy(), np.ones((animals, 2, days)))

    def transition(self, state: ChangepointState, rng: Generator, tune: bool) -> dict[str, float]:
        state.tuned += tune
        places = self.flat.places[self.variables[0]]
        log_weights, rates = self._components(*self.point_of(state.position).values())
        animals = Animals(self._caught, state.position[places].astype(np.int64), state.weights)
        gain = ADAPTATION * self._caught.shape[1] / state.tuned if tune else 0.0
        parts = (log_weights, rates[:, 0], rates[:, 1], rates[:, 2:])
        accepted = move_visits(*parts, animals, self._sweeps, gain, rng)
        state.position[places] = animals.records
        return {"changepoint_acceptance": accepted}

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """A random share of the gaps between an animal's captures lie within one visit."""
        animal, day = np.nonzero(self._caught == 1)
        joined = (np.diff(animal) == 0) & (rng.random(len(day) - 1) < rng.random())
        position, places = position.copy(), self.flat.places[self.variables[0]]
        position[places] = 0
        records = ARRIVES * np.append(1, ~joined) + DEPARTS * np.append(~joined, 1)
        position[places[animal, day]] = records
        return position

    def frozen_data(self) -> FrozenData:
        return FrozenData([])


def _mixture_of(model: pm.Model, visits: TensorVariable) -> tuple[KnownVisitsLikelihood, Function]:
    """The likelihood, and a function of PyMC's values: the components' log-weights and rates."""
    # The moves know one term of the density, so the visits must enter no other.
    users = [
        term
        for term in dict.fromkeys([*model.basic_RVs, *model.potentials])
        if visits in ancestors(term.owner.inputs, blockers=model.basic_RVs)
    ]
    design = design_of(users[0]) if len(users) == 1 else None
    if design is None or not isinstance(design.likelihood, KnownVisitsLikelihood):
        raise ValueError(
            f"ChangepointStep cannot sample {visits}. It takes LatentVisits that enter one "
            "RandomMixture, and nothing else."
        )
    number, log_weights, *inputs = model.replace_rvs_by_values(dist_params(users[0])[:-1])
    own = [pt.scalar(dtype=each.dtype) for each in inputs[: design.parameters]]
    one = design.likelihood.rates(*own, *inputs[design.parameters :])
    rates = vectorize_graph(one, {x: each[:number] for x, each in zip(own, inputs, strict=False)})
    outputs = [log_weights[:number], rates]
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    function = pytensor.function(values, outputs, mode=INTERPRETED, on_unused_input="ignore")
    return design.likelihood, function


class ChangepointStep(SamplerStep):
    """Adds, deletes, splits, merges and shifts the visits of a `LatentVisits`.

    It draws each animal's component, moves its visits, and forgets the component again. During
    tuning, each animal learns on which days to propose a change. Those weights are then frozen.

    Parameters
    ----------
    vars : list of one variable, optional
    sweeps : int, optional
        For each animal in each draw, by default 20: a change in the number of visits, and a shift
        of each.
    model : pymc.Model, optional

    Notes
    -----
    Reversible-jump Metropolis–Hastings. A day is picked by its weight, and an arrival there is
    added or deleted, which may split or merge visits. Then both ends of each visit are shifted.
    In tuning, the weights rise for the days whose moves are accepted.

    References
    ----------
    Matechou and Argiento (2022). Capture-recapture models with heterogeneous temporary emigration.

    Benson and Friel (2018). Adaptive MCMC for multiple changepoint analysis with applications to
    large datasets.

    Examples
    --------
    >>> caught = np.array([[1, 0, 0, 1], [0, 1, 1, 0]])
    >>> def rates(arrival):
    ...     return arrival, 0.3, np.full(4, 0.5)
    >>> with pm.Model():
    ...     visits = custom_steps.LatentVisits("visits", caught)
    ...     likelihood = custom_steps.KnownVisitsLikelihood(caught, rates)
    ...     priors = {"extra_components": 1, "weight_shape": 1, "weight_rate": 0.1}
    ...     own = [pm.Beta("arrival", 1, 1, shape=5)]
    ...     _ = custom_steps.RandomMixture("y", likelihood, own, shared=[visits], **priors)
    ...     step = custom_steps.ChangepointStep(sweeps=5)
    """

    name, sampler_class = "changepoint", ChangepointSampler
    stats_dtypes_shapes = scalar_stats(changepoint_acceptance=np.float64)
    default_blocked = False

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = False,
        rng: Seed = None,
    ) -> None:
        super().__init__(vars, sweeps=sweeps, model=model, initial_point=initial_point, rng=rng)

    def __new__(cls, vars: Variables | None = None, *args: object, **keywords: object) -> Self:
        # PyMC would hand a step without `vars` every variable of the model.
        model = pm.modelcontext(keywords.get("model"))
        own = [model.rvs_to_values[rv] for rv in model.free_RVs if cls.takes(rv)]
        if vars is None and not own:
            raise ValueError("ChangepointStep needs a model with LatentVisits.")
        return super().__new__(cls, own if vars is None else vars, *args, **keywords)
