"""One sweep: draw the components, then the entries and exits, and move what each allows."""

import numpy as np

from custom_steps.backend.kernels import Floats1, Floats2, Ints3, Kernel, borrowing, inner
from custom_steps.core.numerics import copy_into
from custom_steps.samplers.entry_class.latents import LIVES, draw_components, draw_lives
from custom_steps.samplers.entry_class.moves.complete import draw_entry, move_columns, move_spreads
from custom_steps.samplers.entry_class.moves.dials import (
    move_first_share,
    share_entries_anew,
    turn_dial,
)
from custom_steps.samplers.entry_class.moves.priors import row_density
from custom_steps.samplers.entry_class.moves.rates import copy_sums, fill_all, score
from custom_steps.samplers.entry_class.moves.sizes import (
    log_size,
    move_sizes,
    set_sizes,
    size_density,
)
from custom_steps.samplers.entry_class.moves.state import Chain, Plan, Sums, Work
from custom_steps.samplers.entry_class.moves.trades import swap, trade_places
from custom_steps.samplers.entry_class.sightings import KINDS
from custom_steps.samplers.entry_class.tables import ROWS

# In each sweep: dials that apply at one time, and pairs of periods for each row of entry.
COLUMN_DIALS, PAIRS = 1, 4
# The share of sweeps in which two components try to trade places.
TRADES = 0.2


@Kernel
def run_sweeps(
    plan: Plan, chain: Chain, draws: int, sweeps: int, gain: float, rng: np.random.Generator
) -> tuple[Floats2, float]:
    """Change a chain in place, by `sweeps` for each draw. `gain` is how fast its scales adapt.

    Returns the draws, and the mean log-likelihood with the animals summed out, plus the log priors
    of the sizes and the levels. That is a rough height of the mode, and plays no part in the moves.
    """
    x, own = chain.position, plan.moves.own
    _, components, occasions = plan.layout.level.shape
    tallies, animals = np.zeros((components, KINDS * occasions)), np.zeros(components)
    sums, kept = _new_sums(components, occasions), _new_sums(components, occasions)
    work = Work(x, sums, np.zeros(len(x)), kept, tallies, animals, np.zeros(len(x)))
    log_sizes, lives = np.zeros(components), np.zeros((components, LIVES, occasions), np.int64)
    positions, height = np.empty((draws, len(x))), 0.0
    for draw in range(draws):
        # Exchangeable components may pass each other. From a random order, the target is symmetric.
        for g in range(1, components):
            swap(x, own, g, int(rng.random() * (g + 1)))
        for _ in range(sweeps):
            height += _sweep(plan, chain, work, log_sizes, lives, gain, rng)
        for g in range(1, components if own.shape[1] else 0):
            for k in range(g, 0, -1):
                if x[own[k, 0]] < x[own[k - 1, 0]]:
                    swap(x, own, k, k - 1)
        copy_into(positions[draw], x)
    return positions, height / (draws * sweeps)


@borrowing
def _sweep(
    plan: Plan,
    chain: Chain,
    work: Work,
    log_sizes: Floats1,
    lives: Ints3,
    gain: float,
    rng: np.random.Generator,
) -> float:
    x, sums, tallies, moves = work.x, work.sums, work.tallies, plan.moves
    everyday = len(moves.dials) - len(moves.columns)
    if moves.traded.shape[1] and rng.random() < TRADES:
        trade_places(plan, work, log_sizes, rng)
    fill_all(plan.layout, x, sums)
    set_sizes(plan, x, log_sizes)
    height = draw_components(plan.sightings, sums.terms, log_sizes, tallies, work.animals, rng)
    height += _rest_of_height(plan, work, everyday)
    copy_into(work.kept_x, x)
    for g in range(len(log_sizes)):
        sums.score[g] = score(sums.terms, tallies, g)
        copy_sums(work.kept, sums, g)

    move_sizes(plan, work, chain.summed_scales, gain, rng)
    for turn in range(everyday + min(COLUMN_DIALS, len(moves.columns))):
        dial = turn if turn < everyday else everyday + int(rng.random() * len(moves.columns))
        turn_dial(plan, work, dial, chain.summed_scales, gain, rng)
    for row in range(len(moves.entries)):
        for _ in range(PAIRS):
            share_entries_anew(plan, work, row, rng)
        if moves.entries[row, 3]:
            move_first_share(plan, work, row, chain.summed_scales, gain, rng)

    set_sizes(plan, x, log_sizes)
    draw_lives(sums.tables, tallies, log_sizes, plan.layout.starts, plan.sizing.pool, lives, rng)
    move_columns(plan, work, lives, chain.column_scales, gain, rng)
    move_spreads(plan, x, rng)
    for row in range(len(moves.entries)):
        draw_entry(plan, x, lives, row, rng)
    return height


@borrowing
def _rest_of_height(plan: Plan, work: Work, everyday: int) -> float:
    rest = size_density(plan, work)
    for g in range(len(work.animals)):
        rest -= work.animals[g] * log_size(work.x, plan.layout.inclusion, g)
    for dial in range(everyday):
        rest += row_density(
            plan.priors.rows, plan.moves.dials[dial, 0], work.x[plan.moves.dials[dial, 0]]
        )
    return rest


@inner
def _new_sums(components: int, occasions: int) -> Sums:
    tables, terms = (
        np.zeros((components, ROWS, occasions)),
        np.zeros((components, KINDS * occasions)),
    )
    return Sums(tables, terms, np.zeros(components), np.zeros(components))
