"""Where a chain begins.

A mixture has a mode for each way of splitting the animals: by capture, by survival, by entry.
One may be hundreds of log units below another, and still hold every chain that begins near it.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import log_softmax, logit

from custom_steps.samplers.entry_class.moves.priors import HIGH, LOW
from custom_steps.samplers.entry_class.moves.state import INTENSITY, Chain, Plan
from custom_steps.samplers.entry_class.moves.sweep import run_sweeps
from custom_steps.samplers.entry_class.parts import Part
from custom_steps.samplers.entry_class.recognition import Kind

# The heats of the search: how many starts take part, and the sweeps that each is given twice,
# once to climb and once to be measured.
HEATS = ((16, 12), (4, 60))
GAIN = 0.05
# Modes whose densities are closer than this may both matter. Chains then choose at random, so
# that they can be seen to disagree.
MARGIN = 6.0


def chain_at(plan: Plan, position: np.ndarray) -> Chain:
    scales = np.full(len(position), 0.5)
    scales[plan.moves.dials[:, 0]] = 5.0
    return Chain(position.copy(), scales, np.full(len(position), 0.5))


def search(
    plan: Plan, moved: Mapping[str, Part], position: np.ndarray, rng: np.random.Generator
) -> Chain:
    """Race `position` against scattered starts, and return one of the best."""
    others = [scattered(plan, moved, position, rng) for _ in range(HEATS[0][0] - 1)]
    chains = [chain_at(plan, each) for each in (position, *others)]
    for size, sweeps in HEATS:
        chains = chains[:size]
        heights = np.array([_climb(plan, chain, sweeps, rng) for chain in chains])
        chains = [chains[k] for k in np.argsort(-heights)]
    return chains[rng.integers((heights >= heights.max() - MARGIN).sum())]


def _climb(plan: Plan, chain: Chain, sweeps: int, rng: np.random.Generator) -> float:
    run_sweeps(plan, chain, 1, sweeps, GAIN, rng)
    _, height = run_sweeps(plan, chain, 1, sweeps, GAIN, rng)
    return height if np.isfinite(height) else -np.inf


def scattered(
    plan: Plan, moved: Mapping[str, Part], position: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`position`, with a guess for each part that is moved."""
    position, priors = position.copy(), plan.priors
    for name, part in moved.items():
        held = _guess(plan, name, part, position, rng)
        if part.kind is Kind.PROBABILITY and held.ndim and rng.random() < 0.5:
            # Components that begin alike in this rate must be split by another.
            held = held.flat[0] + rng.uniform(-0.05, 0.05, held.shape)
        if part.kind not in (Kind.SHARES, Kind.LOG_SHARES, Kind.EFFECT):
            low, high = priors.rows[part.slots, LOW], priors.rows[part.slots, HIGH]
            margin = np.minimum((high - low) / 4, 0.05)
            held = np.clip(held, low + margin, high - margin)
        position[part.slots] = np.sort(held) if priors.ordered[part.slots].any() else held
    return position


def _guess(
    plan: Plan, name: str, part: Part, position: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    seen, lags, shape = plan.sightings.counts.sum(), plan.layout.lags, part.slots.shape
    size = min(seen * rng.uniform(1, 2), (seen + plan.sizing.pool) / 2)
    if name == "intensity":
        return np.log(size)
    if name == "inclusion":
        return np.full(shape, min(np.log(size) - position[INTENSITY], -0.05))
    if name == "survival":
        log_stay = rng.uniform(np.log(np.median(lags)), np.log(10 * lags.sum()), shape)
        return logit(np.exp(-np.minimum(np.exp(-log_stay), 600)))
    if part.kind is Kind.EFFECT:
        return np.zeros(shape)
    if part.kind in (Kind.SHARES, Kind.LOG_SHARES):
        return log_softmax(rng.uniform(-1, 1, shape), axis=-1)
    return rng.uniform(-2.5 if name == "capture" else -1, 1, shape)
