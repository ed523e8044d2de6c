"""`OptionalTreeStep`: the indicators' sampler as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence
from scipy.special import expit

from custom_steps.flat import Point
from custom_steps.frozen_data import FrozenData
from custom_steps.samplers.optional_tree.local import LocalUpdate
from custom_steps.sweeping import ChainState, SweepingStep, check_sweeps, listed_variables, register


class OptionalTreeStep(SweepingStep):
    """Gibbs updates of the indicators of each `OptionalTree`. ``pm.sample()`` assigns it.

    Where a tree gives the arrivals or the survival of one `MarkovCounts`, and nothing else, a
    period is judged by its own counts alone, and the tree's deviates move with the indicators.
    In any other model, each indicator costs an evaluation of the whole density.

    Parameters
    ----------
    vars : list of variables, optional
        The trees' ``stopped``. By default, all of them.
    sweeps : int, optional
        Updates of every indicator, for each draw: by default 2.
    model : pymc.Model, optional
    """

    name = "optional_tree"
    _state_class = ChainState
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"switched": (np.int64, [])}

    def __init__(
        self,
        vars: Any = None,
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
        given = list(filter(_is_indicator, model.free_RVs)) if vars is None else vars
        indicators = listed_variables(model, given)
        if not indicators or not all(map(_is_indicator, indicators)):
            raise ValueError("OptionalTreeStep samples the indicators of an OptionalTree.")
        self.vars, self.sweeps = [model.rvs_to_values[rv] for rv in indicators], sweeps or 2
        self.local = [LocalUpdate.find(model, rv) for rv in indicators]
        if None in self.local:
            self._logp = model.compile_logp(**(compile_kwargs or {}))
        self.attach(model, FrozenData([]), rng)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        return Competence.IDEAL if _is_indicator(var) else Competence.INCOMPATIBLE

    def forget_chain(self) -> None:
        """It tunes nothing."""

    def guess(self, point: Point) -> Point:
        return {x.name: self.rng.integers(2, size=point[x.name].shape) for x in self.vars}

    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        moved = dict(point)
        for variable, local in zip(self.vars, self.local, strict=True):
            if local is None:
                self._flip_each(moved, variable.name)
            else:
                moved |= local(moved, self.sweeps, self.rng)
        switched = sum((moved[each.name] != point[each.name]).sum() for each in self.vars)
        return moved, [{"switched": switched}]

    def _flip_each(self, point: dict[str, np.ndarray], name: str) -> None:
        stopped = point[name] = point[name].copy()
        current = self._logp(point)
        for node in list(range(len(stopped))) * self.sweeps:
            stopped[node] ^= 1
            proposed = self._logp(point)
            if self.rng.random() < expit(proposed - current):
                current = proposed
            else:
                stopped[node] ^= 1


def _is_indicator(variable: Any) -> bool:
    return getattr(variable.tag, "optional_tree", False)


register(OptionalTreeStep)
