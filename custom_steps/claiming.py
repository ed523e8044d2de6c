"""What steps share that claim a whole part of a model, and move it as one position."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from custom_steps.mcmc.flat_model import FlatModel, FrozenData, Point
from custom_steps.sweeping import SweepingStep, check_sweeps, listed_variables, model_of


class ClaimingStep(SweepingStep):
    """A part lists the variables that must be sampled together as `own`, and all as `variables`.

    Attributes
    ----------
    tag : str
        Under which the variables of a part carry their model.
    find : function
        From a model to the parts that the step can sample.
    refusal : str
        What to say of variables that it cannot.
    """

    tag: ClassVar[str]
    find: ClassVar[Any]
    refusal: ClassVar[str]
    _flat: FlatModel
    # The values of other steps' variables that this one moves as well.
    _borrowed: Sequence[Any] = ()

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
        rng: Any = None,
    ) -> None:
        model = pm.modelcontext(model)
        check_sweeps(sweeps)
        found, variables = self._chosen(model, vars)
        self.prepare(model, initial_point or model.initial_point(0), found, variables, sweeps)
        self.vars = [model.rvs_to_values[rv] for rv in variables]
        self.attach(model, FrozenData.of(model), rng)

    @abstractmethod
    def prepare(
        self, model: pm.Model, point: Point, found: Sequence[Any], variables: Any, sweeps: Any
    ) -> None:
        """Set `_flat`, and make the samplers."""

    @abstractmethod
    def move(self, position: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """One draw and its statistics. `_runs` is empty as a chain begins."""

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        model = model_of(var, cls.tag)
        able = model is not None and any(var in each.variables for each in cls.find(model))
        return Competence.IDEAL if able else Competence.INCOMPATIBLE

    def forget_chain(self) -> None:
        self._runs: list[Any] = []

    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        position, stats = self.move(self._flat.position_of(point))
        moved = self._flat.point_of(position)
        names = (value.name for value in (*self.vars, *self._borrowed))
        return {**point, **{name: moved[name] for name in names}}, [stats]

    def guess(self, point: Point) -> Point:
        guessed = self._flat.point_of(self.scattered(self._flat.position_of(point)))
        return {value.name: guessed[value.name] for value in self.vars}

    def scattered(self, position: np.ndarray) -> np.ndarray:
        """`guess`, as a position."""
        return position

    @classmethod
    def _chosen(cls, model: pm.Model, given: Any) -> tuple[list[Any], list[Any]]:
        """The parts to sample, and their variables."""
        found = cls.find(model)
        wanted = list(dict.fromkeys(rv for each in found for rv in each.variables))
        if given is not None:
            wanted = listed_variables(model, given)
        found = [each for each in found if set(each.own) <= set(wanted)]
        if not found or not set(wanted) <= {rv for each in found for rv in each.variables}:
            raise ValueError(cls.refusal)
        return found, wanted
