"""`LatentGridStep`: the grid's sampler as a PyMC step method."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence

from custom_steps.flat import Point, dist_params
from custom_steps.frozen_data import FrozenData
from custom_steps.samplers.intractable.sampler import behind_intractable
from custom_steps.samplers.latent_grid.distributions import is_grid, is_handed_over
from custom_steps.samplers.latent_grid.moves.state import Chain
from custom_steps.samplers.latent_grid.sampler import GridSampler
from custom_steps.samplers.latent_grid.start import scattered_start
from custom_steps.samplers.latent_grid.terms import GridTerms
from custom_steps.sweeping import SweepingStep, check_sweeps, listed_variables, register
from custom_steps.tensors import INTERPRETED


class LatentGridStep(SweepingStep):
    """A compiled, blocked sampler of each `LatentGrid` in a model, and of its parameters.

    ``pm.sample()`` assigns it by itself. It finds the parameters that are conjugate, integrates
    them out of its moves and draws them exactly. Others it moves by Metropolis steps, which tune
    themselves. It takes account of every term in the model that depends on what it moves.

    Parameters
    ----------
    vars : list of variables, optional
        Grids and continuous variables. The conjugate parameters of a grid come with it. By
        default, all that ``pm.sample()`` would assign.
    sweeps : int, optional
        Sweeps for each draw. By default each chain finds, as it tunes, how many it needs.
    model : pymc.Model, optional

    Attributes
    ----------
    samplers : list of GridSampler
        One for each grid.
    """

    name = "latent_grid"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "grid_acceptance": (np.float64, []),
        "sweeps": (np.int64, []),
    }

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
        shares = _share_out(model, _chosen(model, vars))
        point = model.initial_point(0) if initial_point is None else initial_point
        self.samplers = [
            GridSampler(model, grid, own, point, sweeps) for grid, own in shares.items()
        ]
        assigned = {rv for own in shares.values() for rv in own}
        self.vars = [model.rvs_to_values[rv] for rv in model.free_RVs if rv in assigned]
        self.attach(model, FrozenData.of(model), rng)

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        return Competence.IDEAL if is_handed_over(var) else Competence.INCOMPATIBLE

    def forget_chain(self) -> None:
        self._runs: list[Chain | None] = [None] * len(self.samplers)

    def guess(self, point: Point) -> Point:
        grids = {}
        for sampler in self.samplers:
            flat, design = sampler.flat, sampler.grid.tag.design
            if (value := flat.value_of(sampler.grid)) in self.vars:
                means = flat.compile(
                    flat.in_values(dist_params(sampler.grid)[:1]), mode=INTERPRETED
                )
                possible = means(flat.position_of(point))[0].ravel()[design.slices.cell] > 0
                animals = scattered_start(design, point[value.name].ravel(), possible, self.rng)
                grids[value.name] = animals.reshape(point[value.name].shape)
        return grids

    def draw(self, point: Point) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        point, accepted, sweeps = dict(point), [], 0
        for k, sampler in enumerate(self.samplers):
            position = sampler.flat.position_of(point)
            if self._runs[k] is None:
                position = sampler.settled(position)
            chain = sampler.chain_at(position, self._runs[k])
            accepted.append(sampler.advance(chain, self.rng, self.tune))
            self._runs[k], sweeps = chain, sweeps + sampler.sweeps(chain)
            point |= sampler.flat.point_of(chain.position)
        return point, [{"grid_acceptance": float(np.mean(accepted)), "sweeps": sweeps}]


def _chosen(model: pm.Model, given: Any) -> list[Any]:
    """The random variables to sample, from those given or their values."""
    taken = behind_intractable(model)
    own = [rv for rv in model.free_RVs if is_handed_over(rv) and rv not in taken]
    if given is None:
        return own
    variables = listed_variables(model, given)
    for rv in variables:
        if rv not in model.free_RVs or not (is_grid(rv) or rv.dtype.startswith("float")):
            raise ValueError(f"LatentGridStep samples grids and continuous variables, not {rv}.")
    lineages = (GridTerms(model, rv).lineage for rv in variables if is_grid(rv))
    return [*variables, *(rv for lineage in lineages for rv in lineage if rv in own)]


def _share_out(model: pm.Model, variables: Sequence[Any]) -> dict[Any, list[Any]]:
    """Each grid's variables. Those that no grid depends on go to the first."""
    grids = [rv for rv in model.free_RVs if is_grid(rv)]
    if not grids:
        raise ValueError("LatentGridStep needs a model with a LatentGrid.")
    shares = {}
    for grid in grids:
        parameters = [rv for rv in GridTerms(model, grid).lineage if not is_grid(rv)]
        shares[grid] = [rv for rv in (grid, *parameters) if rv in variables]
    shares[grids[0]] += [rv for rv in variables if not any(rv in own for own in shares.values())]
    return {grid: own for grid, own in shares.items() if own}


register(LatentGridStep)
