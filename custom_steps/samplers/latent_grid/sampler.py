"""The sampler of one grid and its parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pymc.exceptions import SamplingError
from pytensor.tensor import TensorVariable

from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.mcmc.flat_model import FlatModel, Point
from custom_steps.mcmc.sampler import Setup, SingleDrawSampler, Variables
from custom_steps.samplers.intractable.sampler import behind_intractable
from custom_steps.samplers.latent_grid import pacing, planning
from custom_steps.samplers.latent_grid.callback import Callback
from custom_steps.samplers.latent_grid.conjugacy import Prober, intensity_of
from custom_steps.samplers.latent_grid.distributions import is_grid, is_handed_over
from custom_steps.samplers.latent_grid.eligibility import eligible, kinked
from custom_steps.samplers.latent_grid.lattice import build_lattice
from custom_steps.samplers.latent_grid.moves.state import Chain, Plan
from custom_steps.samplers.latent_grid.moves.sweep import run_sweeps
from custom_steps.samplers.latent_grid.start import scattered_start
from custom_steps.samplers.latent_grid.terms import GridTerms

# Variables that another step samples are moved here too, if together they are no larger.
MOST_BORROWED = 12
# How often a sweep makes each kind of move, as measured to give the most effective draws a second.
WALKS, STEPS_PER_COORDINATE, MARGINAL_STEPS = 3, 2, 8
FIRST_SCALE, ADAPTATION = 0.2, 0.05


@dataclass
class GridState:
    """`is_settled` says whether the intensities have been suited to the first animals."""

    chain: Chain
    is_settled: bool = False

    @property
    def position(self) -> np.ndarray:
        return self.chain.position


class GridSampler(SingleDrawSampler[GridState]):
    """Moves a grid, and those of `variables` that are its parameters.

    Attributes
    ----------
    conjugate, free : list of variables
        Those drawn from their full conditionals, and those moved by Metropolis.
    """

    releases_gil = True

    def __init__(
        self,
        model: pm.Model,
        grid: TensorVariable,
        variables: Variables,
        point: Point,
        sweeps: int | None = None,
    ) -> None:
        self.variables, self.latent = [rv for rv in model.free_RVs if rv in variables], grid
        terms, owned = GridTerms(model, grid), [rv for rv in self.variables if rv is not grid]
        prober = Prober(terms, point, eligible(terms, point, owned))
        conjugates = prober.conjugates()
        self.grid, self.conjugate = grid, [each.variable for each in conjugates]
        self.flat = FlatModel(model, point, self.conjugate)
        self.free = [rv for rv in owned if rv not in self.conjugate] + self._borrowed(terms, owned)
        moved = [*self.conjugate, *self.free, *([grid] if grid in variables else [])]
        self._callback = Callback(terms, self.flat, conjugates, moved)
        powers = planning.all_powers(terms, conjugates)
        atoms = planning.lay_out_atoms(
            powers, terms.cells, self.flat, conjugates, self._callback.prior_rates
        )
        probes = prober.scattered(conjugates)
        lattice = build_lattice(terms, powers, atoms.splits, probes, not kinked(terms))
        moves_animals, watched = grid in variables, self._callback.watched
        summable = moves_animals and len(moved) > 1 and not (watched or terms.counted.any())
        self._intensity_of = intensity_of(conjugates, terms)[terms.slices.cell]
        self.plan = Plan(
            planning.lay_out_classes(terms),
            atoms,
            lattice,
            planning.lay_out_parameters(terms, self.flat, conjugates, self.free, atoms, lattice),
            place=int(self.flat.places[grid].min()),
            moves_animals=moves_animals,
            watched=watched,
            walks=WALKS * (moves_animals and len(lattice.menu) > 0),
            steps=STEPS_PER_COORDINATE * len(lattice.plus),
            marginal_steps=MARGINAL_STEPS * summable,
        )
        self._sweeps = sweeps
        # Compiled here, and so once for all the chains that are forked or spawned later.
        self.sweep(self.chain_at(self.start), np.random.default_rng(0), sweeps=0)

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        own = list(filter(is_handed_over, model.free_RVs))
        return list(_share_out(model, own).values()) if any(map(is_grid, model.free_RVs)) else []

    @classmethod
    def claims_variable(cls, variable: TensorVariable) -> bool:
        return is_handed_over(variable)

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        shares = _share_out(setup.model, _chosen(setup.model, setup.variables))
        return [cls(setup.model, grid, x, setup.point, setup.sweeps) for grid, x in shares.items()]

    def init(self, position: np.ndarray) -> GridState:
        return GridState(self.chain_at(position))

    def set_position(self, state: GridState, position: np.ndarray) -> None:
        state.chain = self.chain_at(position, state.chain)

    def transition(self, state: GridState, rng: Generator, tune: bool) -> dict[str, float]:
        if not state.is_settled:
            state.chain, state.is_settled = self.chain_at(self.settled(state.position)), True
        accepted = self.sweep(state.chain, rng, tune)
        return {"grid_acceptance": accepted, "sweeps": self.sweeps(state.chain)}

    def chain_at(self, position: np.ndarray, earlier: Chain | None = None) -> Chain:
        """A chain with its own copy of a position. It carries on the tuning of an earlier one."""
        plan, position = self.plan, position.copy()
        if earlier is None:
            parameters = plan.parameters
            moves = len(parameters.free) + len(parameters.turnover) + len(parameters.dials)
            scales = np.full(moves + 1 + len(plan.classes.open), FIRST_SCALE)
            values = len(plan.atoms.place) + len(plan.parameters.free)
            memory = np.full((pacing.MEMORY, values), np.nan)
            pace = pacing.first_pace(plan, self._callback.length)
        else:
            scales, memory, pace = earlier.scales, earlier.memory, earlier.pace
        intensities = slice(plan.atoms.splits[-1], None)
        log_atoms = plan.atoms.neutral.copy()
        log_atoms[intensities] = np.log(position[plan.atoms.place[intensities]])
        animals = position[self.flat.places[self.grid].ravel()].astype(np.int64)
        model = np.empty(self._callback.length)
        return Chain(position, animals, log_atoms, model, scales, memory, pace, callback=0)

    def settled(self, position: np.ndarray) -> np.ndarray:
        """A start at which each intensity suits the animals, where its prior allows."""
        atoms, model = self.plan.atoms, self._callback(position)
        if not np.isfinite(model[-1]):
            raise SamplingError(f"The parameters of {self.grid.name} start at impossible values.")
        animals = position[self.flat.places[self.grid].ravel()]
        intensities = len(atoms.prior_rate)
        counted = np.bincount(self._intensity_of, animals, intensities + 1)[:intensities]
        suited = position.copy()
        suited[atoms.place[atoms.splits[-1] :]] = (counted + 1) / model[-2 - len(counted) : -2]
        return suited if np.isfinite(self._callback(suited)[-1]) else position

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """Up to four times the unknown animals, and jitter on what Metropolis moves."""
        position, design = position.copy(), self.grid.tag.design
        if not any(detections.certain for detections in design.detections):
            position[self.flat.places[self.grid].ravel()[design.slices.open]] *= rng.integers(1, 5)
        position[self.plan.parameters.free] += rng.uniform(-1, 1, len(self.plan.parameters.free))
        return position if np.isfinite(self._callback(position)[-1]) else self.start

    def guess(self, point: Point, rng: Generator) -> Point:
        """The animals alone, which also moves some of the known ones to later classes."""
        if self.grid not in self.variables:
            return {}
        flat, design, name = self.flat, self.grid.tag.design, self.flat.value_of(self.grid).name
        means = flat.compile(flat.in_values(dist_params(self.grid)[:1]), mode=INTERPRETED)
        possible = means(flat.position_of(point))[0].ravel()[design.slices.cell] > 0
        animals = scattered_start(design, point[name].ravel(), possible, rng)
        return {name: animals.reshape(point[name].shape)}

    def sweep(
        self, chain: Chain, rng: Generator, tune: bool = False, sweeps: int | None = None
    ) -> float:
        """Change a chain in place. Return the share of steps on the lattice that were accepted."""
        sweeps = self.sweeps(chain) if sweeps is None else sweeps
        # The address holds only in this process, so no state keeps it.
        linked = chain._replace(callback=self._callback.address)
        accepted = run_sweeps(self.plan, linked, sweeps, ADAPTATION * tune, rng)
        if tune:
            pacing.learn(self.plan, chain)
        return accepted / max(sweeps * self.plan.walks * self.plan.steps, 1)

    def sweeps(self, chain: Chain) -> int:
        """The number of sweeps in each of the chain's draws."""
        return self._sweeps or int(chain.pace[pacing.SWEEPS])

    def _borrowed(self, terms: GridTerms, owned: Variables) -> Variables:
        """Given the animals, another step could move these only a little along a ridge."""
        parents, taken = terms.parents([terms.rates]), {*owned, *behind_intractable(terms.model)}
        others = [rv for rv in parents if rv not in taken and rv.dtype.startswith("float")]
        return others if sum(self.flat.places[rv].size for rv in others) <= MOST_BORROWED else []


def _chosen(model: pm.Model, variables: Variables | None) -> Variables:
    """The random variables to sample. A grid that is given brings its conjugate parameters."""
    taken = behind_intractable(model)
    own = [rv for rv in model.free_RVs if is_handed_over(rv) and rv not in taken]
    if variables is None:
        return own
    for rv in variables:
        if rv not in model.free_RVs or not (is_grid(rv) or rv.dtype.startswith("float")):
            raise ValueError(f"LatentGridStep samples grids and continuous variables, not {rv}.")
    lineages = (GridTerms(model, rv).lineage for rv in variables if is_grid(rv))
    return [*variables, *(rv for lineage in lineages for rv in lineage if rv in own)]


def _share_out(model: pm.Model, variables: Variables) -> dict[TensorVariable, Variables]:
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
