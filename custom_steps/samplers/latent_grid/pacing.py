"""How many sweeps go into a draw.

A draw starts with a fraction of a millisecond's work. While it tunes, a chain doubles that as
often as its draws prove to be strongly correlated. Work is reckoned and never timed, so that a
seed gives the same draws on a fast machine and on a slow one.
"""

import numpy as np

from custom_steps.mcmc.tuning import rank_correlation
from custom_steps.samplers.latent_grid.moves.state import Chain, Plan

# In rough microseconds.
FIRST_WORK, MOST_WORK = 400, 16_000
FIRST_SWEEPS_AT_MOST = 10
# The draws that a chain remembers, and judges itself by.
MEMORY = 100
# At this lag, these correlations leave about one effective draw in 9, and in 22.
LAG, TOO_CORRELATED = 4, (0.4, 0.7)
SWEEPS, TUNED = range(2)


def first_pace(plan: Plan, outputs: int) -> np.ndarray:
    """`Chain.pace` for a new chain. `outputs` is the length of `Chain.model`."""
    sweeps = np.clip(round(FIRST_WORK / _work(plan, outputs)), 1, FIRST_SWEEPS_AT_MOST)
    return np.array([sweeps, 0], np.int64)


def learn(plan: Plan, chain: Chain) -> None:
    """Remember a draw of tuning. Whenever the memory is all new, but for the first time, judge."""
    state = np.append(chain.log_atoms, chain.position[plan.parameters.free])
    chain.memory[chain.pace[TUNED] % MEMORY] = state
    chain.pace[TUNED] += 1
    if chain.pace[TUNED] % MEMORY or chain.pace[TUNED] == MEMORY or len(state) == 0:
        return
    correlation, work = rank_correlation(chain.memory, LAG), _work(plan, len(chain.model))
    for limit in TOO_CORRELATED:
        if correlation > limit and 2 * chain.pace[SWEEPS] * work <= MOST_WORK:
            chain.pace[SWEEPS] *= 2


def _work(plan: Plan, outputs: int) -> float:
    parameters = plan.parameters
    visits = 2 + len(parameters.dials) + plan.marginal_steps / 2
    calls = len(parameters.free) + plan.walks * (1 + parameters.hyper) + plan.marginal_steps
    calls += 2 * len(parameters.turnover) + len(parameters.dials)
    per_call = 2 + 0.003 * outputs + 0.03 * len(plan.atoms.place)
    terms = np.diff(plan.lattice.starts)[plan.lattice.menu].mean() if plan.walks else 0
    walking = plan.walks * plan.steps * (0.05 + 0.008 * terms)
    return 5 + 0.04 * len(plan.classes.cell) * visits + per_call * calls + walking
