"""The order of the moves, the sampler of one grid and its parameters, and `LatentGridStep`."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
from numpy.random import Generator
from pymc.exceptions import SamplingError
from pytensor.tensor import TensorVariable

from custom_steps.backend.kernels import Kernel
from custom_steps.backend.linking import call_address
from custom_steps.backend.steps import scalar_stats
from custom_steps.core.tensors import INTERPRETED, dist_params
from custom_steps.mcmc.adapter import SamplerStep
from custom_steps.mcmc.flat_model import FlatModel, Point
from custom_steps.mcmc.sampler import Setup, SingleDrawSampler, Variables
from custom_steps.mcmc.tuning import rank_correlation
from custom_steps.samplers.intractable.sampler import behind_intractable
from custom_steps.samplers.latent_grid.animal_moves import move_counted, refresh
from custom_steps.samplers.latent_grid.distribution import is_assigned, is_grid, scattered_start
from custom_steps.samplers.latent_grid.layout import (
    GridCallback,
    lay_out_classes,
    lay_out_factors,
    lay_out_lattice,
    lay_out_parameters,
)
from custom_steps.samplers.latent_grid.parameter_moves import (
    draw_conjugates,
    move_along_ridges,
    move_free,
    move_marginally,
    store_splits,
)
from custom_steps.samplers.latent_grid.state import (
    KINDS,
    GridChain,
    GridConstants,
    count_tallies,
    new_workspace,
    store_animals,
    tally_factors,
)
from custom_steps.samplers.latent_grid.terms import ConjugacyFinder, GridTerms

# Variables that another step samples are moved here too, if together they are no larger.
MOST_BORROWED = 12
# How often a sweep makes each kind of move, as measured to give the most effective draws a second.
WALKS, STEPS_PER_COORDINATE, MARGINAL_STEPS = 3, 2, 8
FIRST_SCALE, ADAPTATION = 0.2, 0.05
# A draw's work at first and at most, in rough microseconds.
FIRST_WORK, MOST_WORK, FIRST_SWEEPS_AT_MOST = 400, 16_000, 10
# The draws of tuning that a chain keeps, and judges itself by.
HISTORY = 100
# At this lag, these correlations leave about one effective draw in 9, and in 22.
LAG, TOO_CORRELATED = 4, (0.4, 0.7)


@Kernel
def run_sweeps(
    constants: GridConstants,
    chain: GridChain,
    callback: int,
    sweeps: int,
    gain: float,
    rng: Generator,
) -> int:
    """Change the chain in place. Proposals adapt at the rate `gain`. Returns the steps accepted.

    A sweep first moves with the splits integrated out: the counted animals, and then the free
    parameters. It draws the splits and intensities, and ends with the moves that need their values.
    """
    classes, factors, accepted = constants.classes, constants.factors, 0
    work = new_workspace(constants, chain, callback, gain)
    call_address(callback, chain.position, chain.model)
    for _ in range(sweeps):
        count_tallies(classes, chain.animals, work.tallies)
        tally_factors(factors, work.tallies, work.factor_tallies)
        if constants.walks:
            accepted += move_counted(constants, chain, work, rng)
            count_tallies(classes, chain.animals, work.tallies)
            tally_factors(factors, work.tallies, work.factor_tallies)
        if len(constants.parameters.free):
            move_free(factors, constants.parameters.free, chain, work, rng)
        draw_conjugates(constants, chain, work, rng)
        if constants.marginal_steps:
            move_marginally(constants, chain, work, rng)
        if constants.moves_animals:
            refresh(constants, chain, work, rng)
            move_along_ridges(constants, chain, work, rng)
    store_animals(chain, constants.place)
    store_splits(factors, chain)
    return accepted


@dataclass
class GridState:
    chain: GridChain
    sweeps_per_draw: int
    tuned: int = 0
    has_started: bool = False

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

    def __init__(self, setup: Setup, grid: TensorVariable, variables: Variables) -> None:
        self.variables, self.latent = [rv for rv in setup.model.free_RVs if rv in variables], grid
        terms, owned = GridTerms(setup.model, grid), [rv for rv in self.variables if rv is not grid]
        finder = ConjugacyFinder(terms, setup.point, owned)
        conjugates = finder.conjugates()
        self.grid, self.conjugate, self._sweeps = grid, conjugates.variables, setup.sweeps
        self.flat = FlatModel(setup.model, setup.point, self.conjugate)
        self.free = [rv for rv in owned if rv not in self.conjugate] + self._borrowed(terms, owned)
        moved = [*self.conjugate, *self.free, *([grid] if grid in variables else [])]
        self._callback = GridCallback(terms, self.flat, conjugates, moved)
        factors = lay_out_factors(terms, self.flat, conjugates, self._callback.prior_rates)
        probes = finder.scattered(conjugates)
        lattice = lay_out_lattice(terms, conjugates.powers, factors.splits, probes)
        moves_animals, in_other_terms = grid in variables, self._callback.in_other_terms
        summable = moves_animals and len(moved) > 1 and not (in_other_terms or terms.counted.any())
        self._intensity_of = conjugates.intensity_of[terms.slices.cell]
        self._animals = self.flat.places[grid].ravel()
        self.constants = GridConstants(
            lay_out_classes(terms),
            factors,
            lattice,
            lay_out_parameters(terms, self.flat, conjugates, self.free, factors, lattice),
            place=int(self._animals[0]),
            moves_animals=moves_animals,
            in_other_terms=in_other_terms,
            walks=WALKS * (moves_animals and len(lattice.schedule) > 0),
            steps=STEPS_PER_COORDINATE * len(lattice.plus),
            marginal_steps=MARGINAL_STEPS * summable,
        )
        self._work = _work_per_sweep(self.constants, self._callback.length)
        # Compiled here, and so once for all the chains that are forked or spawned later.
        self.sweep(self.init(self.start), np.random.default_rng(0), sweeps=0)

    @classmethod
    def claims(cls, model: pm.Model) -> list[Variables]:
        if not any(map(is_grid, model.free_RVs)):
            return []
        return list(_variables_by_grid(model, list(filter(is_assigned, model.free_RVs))).values())

    @classmethod
    def claims_variable(cls, variable: TensorVariable) -> bool:
        return is_assigned(variable)

    @classmethod
    def build(cls, setup: Setup) -> list[Self]:
        """A grid that is given brings its conjugate parameters."""
        model, given, taken = setup.model, setup.variables, behind_intractable(setup.model)
        chosen = [rv for rv in model.free_RVs if is_assigned(rv) and rv not in taken]
        if given is not None:
            for rv in given:
                if rv not in model.free_RVs or not (is_grid(rv) or rv.dtype.startswith("float")):
                    raise ValueError(
                        f"LatentGridStep samples grids and continuous variables, not {rv}."
                    )
            lineages = [GridTerms(model, rv).lineage() for rv in given if is_grid(rv)]
            chosen = [*given, *(rv for lineage in lineages for rv in lineage if rv in chosen)]
        return [cls(setup, grid, own) for grid, own in _variables_by_grid(model, chosen).items()]

    def init(self, position: np.ndarray) -> GridState:
        classes, factors, _, parameters = self.constants[:4]
        moves = (parameters.free, parameters.turnover, parameters.ridge_moves, classes.open)
        chain = GridChain(
            position=np.empty(len(position)),
            animals=np.empty(len(classes.cell), np.int64),
            log_factors=np.empty(len(factors.place)),
            model=np.empty(self._callback.length),
            scales=np.full((KINDS, max(map(len, moves))), FIRST_SCALE),
            history=np.full((HISTORY, len(factors.place) + len(parameters.free)), np.nan),
        )
        first = np.clip(round(FIRST_WORK / self._work), 1, FIRST_SWEEPS_AT_MOST)
        state = GridState(chain, int(self._sweeps or first))
        self.set_position(state, position)
        return state

    def set_position(self, state: GridState, position: np.ndarray) -> None:
        chain, factors = state.chain, self.constants.factors
        chain.position[:], chain.animals[:] = position, position[self._animals]
        chain.log_factors[:], intensities = factors.neutral, slice(factors.splits[-1], None)
        chain.log_factors[intensities] = np.log(position[factors.place[intensities]])

    def transition(self, state: GridState, rng: Generator, tune: bool) -> dict[str, float]:
        if not state.has_started:
            self.set_position(state, self.match_intensities(state.position))
            state.has_started = True
        accepted = self.sweep(state, rng, state.sweeps_per_draw, tune)
        return {"grid_acceptance": accepted, "sweeps": state.sweeps_per_draw}

    def match_intensities(self, position: np.ndarray) -> np.ndarray:
        """A start at which each intensity suits the animals, where its prior allows."""
        factors, model = self.constants.factors, self._callback(position)
        if not np.isfinite(model[-1]):
            raise SamplingError(f"The parameters of {self.grid.name} start at impossible values.")
        animals, intensities = position[self._animals], len(factors.prior_rate)
        counted = np.bincount(self._intensity_of, animals, intensities + 1)[:intensities]
        suited = position.copy()
        suited[factors.place[factors.splits[-1] :]] = (counted + 1) / model[-2 - len(counted) : -2]
        return suited if np.isfinite(self._callback(suited)[-1]) else position

    def scattered(self, position: np.ndarray, rng: Generator) -> np.ndarray:
        """Up to four times the unknown animals, and jitter on what Metropolis moves."""
        position, design = position.copy(), self.grid.tag.design
        if not design.has_certain_detection:
            position[self._animals[design.slices.open]] *= rng.integers(1, 5)
        free = self.constants.parameters.free
        position[free] += rng.uniform(-1, 1, len(free))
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

    def sweep(self, state: GridState, rng: Generator, sweeps: int, tune: bool = False) -> float:
        """Change a chain in place. Return the share of steps on the lattice that were accepted."""
        constants, address = self.constants, self._callback.address
        accepted = run_sweeps(constants, state.chain, address, sweeps, ADAPTATION * tune, rng)
        if tune:
            self._learn(state)
        return accepted / max(sweeps * constants.walks * constants.steps, 1)

    def _learn(self, state: GridState) -> None:
        """Keep a draw of tuning, and double the sweeps if a window of them is too correlated."""
        chain, free = state.chain, self.constants.parameters.free
        chain.history[state.tuned % HISTORY] = np.append(chain.log_factors, chain.position[free])
        state.tuned += 1
        # The first window holds the way in from the start.
        is_due = state.tuned % HISTORY == 0 and state.tuned > HISTORY
        if is_due and self._sweeps is None and chain.history.size:
            correlation = rank_correlation(chain.history, LAG)
            for limit in TOO_CORRELATED:
                if correlation > limit and 2 * state.sweeps_per_draw * self._work <= MOST_WORK:
                    state.sweeps_per_draw *= 2

    def _borrowed(self, terms: GridTerms, owned: Variables) -> Variables:
        """Given the animals, another step could move these only a little along a ridge."""
        parents, taken = terms.parents([terms.rates]), {*owned, *behind_intractable(terms.model)}
        others = [rv for rv in parents if rv not in taken and rv.dtype.startswith("float")]
        return others if sum(self.flat.places[rv].size for rv in others) <= MOST_BORROWED else []


def _work_per_sweep(constants: GridConstants, outputs: int) -> float:
    """In rough microseconds. It is never timed, so a seed gives the same draws on any machine."""
    parameters, lattice, walks = constants.parameters, constants.lattice, constants.walks
    visits = 2 + len(parameters.ridge_moves) + constants.marginal_steps / 2
    calls = len(parameters.free) + walks * (1 + parameters.hyper) + constants.marginal_steps
    calls += 2 * len(parameters.turnover) + len(parameters.ridge_moves)
    per_call = 2 + 0.003 * outputs + 0.03 * len(constants.factors.place)
    terms = np.diff(lattice.starts)[lattice.schedule].mean() if walks else 0
    walking = walks * constants.steps * (0.05 + 0.008 * terms)
    return 5 + 0.04 * len(constants.classes.cell) * visits + per_call * calls + walking


def _variables_by_grid(model: pm.Model, variables: Variables) -> dict[TensorVariable, Variables]:
    """Each grid's variables. Those that no grid depends on go to the first."""
    grids = [rv for rv in model.free_RVs if is_grid(rv)]
    if not grids:
        raise ValueError("LatentGridStep needs a model with a LatentGrid.")
    shares = {}
    for grid in grids:
        parameters = [rv for rv in GridTerms(model, grid).lineage() if not is_grid(rv)]
        shares[grid] = [rv for rv in (grid, *parameters) if rv in variables]
    shares[grids[0]] += [rv for rv in variables if not any(rv in own for own in shares.values())]
    return {grid: own for grid, own in shares.items() if own}


class LatentGridStep(SamplerStep):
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

    Notes
    -----
    Collapsed Metropolis within Gibbs. With the conjugate parameters integrated out, blocks of
    animals are added, removed or shifted, and the other parameters take random walks. Then the
    conjugate ones are drawn, and each slice of the grid is drawn afresh. Joint moves follow the
    ridges between intensity and detection, and between survival and entry.

    References
    ----------
    Diana, Matechou, Griffin and others (2023). A general modeling framework for open wildlife
    populations based on the Polya tree prior.

    Examples
    --------
    >>> with pm.Model():
    ...     grid = custom_steps.LatentGrid("grid", pm.Gamma("rate", 4, 1) * np.ones((3, 3)))
    ...     _ = custom_steps.GridCounts("counts", grid, pm.Beta("p", 2, 2), observed=[3, 7])
    ...     step = custom_steps.LatentGridStep(sweeps=4)
    """

    name, sampler_class = "latent_grid", GridSampler
    stats_dtypes_shapes = scalar_stats(grid_acceptance=np.float64, sweeps=np.int64)
