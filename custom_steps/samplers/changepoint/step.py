"""`ChangepointStep`: the moves on visits as a PyMC step method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import ancestors

from custom_steps.flat import Point, dist_params
from custom_steps.frozen_data import FrozenData
from custom_steps.samplers.changepoint.distribution import KnownVisitsLikelihood
from custom_steps.samplers.changepoint.moves import Animals, move_visits
from custom_steps.samplers.random_mixture.distribution import design_of
from custom_steps.sweeping import ChainState, SweepingStep, check_sweeps, listed_variables, register
from custom_steps.tensors import INTERPRETED
from custom_steps.visits.draws import ARRIVES, DEPARTS

SWEEPS = 20
# The paper's h. In draw j of tuning, an accepted move changes its log-weight by h T / j times its
# acceptance probability less 0.2.
ADAPTATION = 0.001


@dataclass(kw_only=True)
class ChangepointState(ChainState):
    _tuned: int
    weights: np.ndarray


class ChangepointStep(SweepingStep):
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
    """

    name = "changepoint"
    default_blocked = False
    _state_class = ChangepointState
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"changepoint_acceptance": (np.float64, [])}

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = False,
        rng: Any = None,
    ) -> None:
        model = pm.modelcontext(model)
        check_sweeps(sweeps)
        given = list(filter(self.competence, model.free_RVs)) if vars is None else vars
        (visits,) = listed_variables(model, given)
        observed, likelihood = _mixture_of(model, visits)
        self.vars, self._caught = [model.rvs_to_values[visits]], likelihood.caught
        self._sweeps = int(sweeps or SWEEPS)
        self._names = [value.name for value in model.value_vars]
        self._components = _components(model, observed, likelihood)
        move_visits.compiled  # noqa: B018
        self.attach(model, FrozenData([]), rng)

    def __new__(cls, vars: Any = None, *args: Any, **keywords: Any) -> Any:
        # PyMC would hand a step without `vars` every variable of the model.
        model = pm.modelcontext(keywords.get("model"))
        own = [model.rvs_to_values[rv] for rv in model.free_RVs if cls.competence(rv)]
        if vars is None and not own:
            raise ValueError("ChangepointStep needs a model with LatentVisits.")
        return super().__new__(cls, own if vars is None else vars, *args, **keywords)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        is_visits = var.owner is not None and hasattr(var.owner.op, "is_latent_visits")
        return Competence.IDEAL if is_visits else Competence.INCOMPATIBLE

    def forget_chain(self) -> None:
        self._tuned = 0
        self.weights = np.ones((len(self._caught), 2, self._caught.shape[1]))

    def guess(self, point: Point) -> Point:
        """A random share of the gaps between an animal's captures lie within one visit."""
        animal, day = np.nonzero(self._caught == 1)
        joined = (np.diff(animal) == 0) & (self.rng.random(len(day) - 1) < self.rng.random())
        records = np.zeros(self._caught.shape, int)
        records[animal, day] = ARRIVES * np.append(1, ~joined) + DEPARTS * np.append(~joined, 1)
        return {self.vars[0].name: records}

    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        (variable,), self._tuned = self.vars, self._tuned + self.tune
        log_weights, rates = self._components(*(point[name] for name in self._names))
        animals = Animals(self._caught, point[variable.name].astype(np.int64), self.weights)
        gain = ADAPTATION * self._caught.shape[1] / self._tuned if self.tune else 0.0
        parts = (log_weights, rates[:, 0], rates[:, 1], rates[:, 2:])
        accepted = move_visits(*parts, animals, self._sweeps, gain, self.rng)
        moved = {**point, variable.name: animals.records.astype(variable.dtype)}
        return moved, [{"changepoint_acceptance": accepted}]


def _mixture_of(model: pm.Model, visits: Any) -> tuple[Any, KnownVisitsLikelihood]:
    """The moves know one term of the density, so the visits must enter no other."""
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
    return users[0], design.likelihood


def _components(model: pm.Model, observed: Any, likelihood: KnownVisitsLikelihood) -> Any:
    """A function from PyMC's values to the log-weights and the rates of the components in use."""
    number, log_weights, *inputs = model.replace_rvs_by_values(dist_params(observed)[:-1])
    design = design_of(observed)
    assert design is not None
    own = [pt.scalar(dtype=each.dtype) for each in inputs[: design.parameters]]
    one = likelihood.rates(*own, *inputs[design.parameters :])
    rates = vectorize_graph(one, {x: each[:number] for x, each in zip(own, inputs, strict=False)})
    outputs = [log_weights[:number], rates]
    return pytensor.function(model.value_vars, outputs, mode=INTERPRETED, on_unused_input="ignore")


register(ChangepointStep)
