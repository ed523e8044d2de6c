"""The sampler of one grid and its parameters, apart from PyMC's sampling loop."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
from pymc.exceptions import SamplingError

from custom_steps.flat import FlatModel, Point
from custom_steps.samplers.intractable.sampler import behind_intractable
from custom_steps.samplers.latent_grid import pacing, planning
from custom_steps.samplers.latent_grid.callback import Callback
from custom_steps.samplers.latent_grid.conjugacy import Prober, intensity_of
from custom_steps.samplers.latent_grid.eligibility import eligible, kinked
from custom_steps.samplers.latent_grid.lattice import build_lattice
from custom_steps.samplers.latent_grid.moves.state import Chain, Plan
from custom_steps.samplers.latent_grid.moves.sweep import run_sweeps
from custom_steps.samplers.latent_grid.terms import GridTerms

# Variables that another step samples are moved here too, if together they are no larger.
MOST_BORROWED = 12
# How often a sweep makes each kind of move, as measured to give the most effective draws a second.
WALKS, STEPS_PER_COORDINATE, MARGINAL_STEPS = 3, 2, 8
FIRST_SCALE, ADAPTATION = 0.2, 0.05


class GridSampler:
    """Moves a grid, and those of `variables` that are its parameters.

    Attributes
    ----------
    flat : FlatModel
        The layout of a chain's position.
    conjugate, free : list of variables
        Those drawn from their full conditionals, and those moved by Metropolis.
    """

    def __init__(
        self,
        model: pm.Model,
        grid: Any,
        variables: Collection[Any],
        point: Point,
        sweeps: int | None = None,
    ) -> None:
        terms = GridTerms(model, grid)
        owned = [rv for rv in model.free_RVs if rv in variables and rv is not grid]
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
        self.advance(self.chain_at(self.flat.start), np.random.default_rng(0), sweeps=0)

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
        return Chain(
            position, animals, log_atoms, model, scales, memory, pace, self._callback.address
        )

    def adopted(self, chain: Chain) -> Chain:
        """A chain from another process, whose compiled code lay elsewhere."""
        return chain._replace(callback=self._callback.address)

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

    def scattered(self, rng: np.random.Generator) -> np.ndarray:
        """A start of its own for each chain, so that chains that fail to mix will disagree."""
        position, design = self.flat.start.copy(), self.grid.tag.design
        if not any(detections.certain for detections in design.detections):
            position[self.flat.places[self.grid].ravel()[design.slices.open]] *= rng.integers(1, 5)
        position[self.plan.parameters.free] += rng.uniform(-1, 1, len(self.plan.parameters.free))
        return position if np.isfinite(self._callback(position)[-1]) else self.flat.start

    def advance(
        self, chain: Chain, rng: np.random.Generator, tune: bool = False, sweeps: int | None = None
    ) -> float:
        """Change a chain in place. Return the share of steps on the lattice that were accepted."""
        sweeps = self.sweeps(chain) if sweeps is None else sweeps
        accepted = run_sweeps(self.plan, chain, sweeps, ADAPTATION * tune, rng)
        if tune:
            pacing.learn(self.plan, chain)
        return accepted / max(sweeps * self.plan.walks * self.plan.steps, 1)

    def sweeps(self, chain: Chain) -> int:
        """In each of the chain's draws."""
        return self._sweeps or int(chain.pace[pacing.SWEEPS])

    def _borrowed(self, terms: GridTerms, owned: Collection[Any]) -> list[Any]:
        """Given the animals, another step could move these only a little along a ridge."""
        parents, taken = terms.parents([terms.rates]), {*owned, *behind_intractable(terms.model)}
        others = [rv for rv in parents if rv not in taken and rv.dtype.startswith("float")]
        return others if sum(self.flat.places[rv].size for rv in others) <= MOST_BORROWED else []
