"""Posteriors of small surveys with counts, by importance sampling. No code here is ptecol's."""

import numpy as np
from scipy import special, stats

from tests.oracles import by_cell


def laplace_log_masses(times, location, scale):
    edges = (np.r_[-np.inf, times, np.inf] - location[:, None]) / scale[:, None]
    low, high = edges[:, :-1], edges[:, 1:]
    # Within one tail a bin holds a fixed part of what lies beyond its inner end.
    in_tail = np.log(-np.expm1(low - high) / 2) + np.minimum(high, -low)
    across = 1 - (np.exp(low.clip(max=0)) + np.exp(-high.clip(min=0))) / 2
    return np.where((low < 0) & (high > 0), np.log(across.clip(1e-300)), in_tail)


def with_hazard(masses, times, hazard):
    """The log-masses of the bins after the first, where animals also leave at a steady rate."""
    beyond = np.logaddexp.accumulate(masses[:, :0:-1], axis=1)[:, ::-1]
    beyond = beyond - hazard[:, None] * (times - times[0])
    within = beyond[:, :-1] + np.log(-np.expm1(np.diff(beyond, axis=1)))
    return np.hstack([within, beyond[:, -1:]])


def with_replacements(arrival, departure, times, hazard):
    """The log-masses of all bins but the last, if those that a hazard takes are replaced."""
    come = np.exp(arrival).cumsum(axis=1)[:, :-2]
    not_gone = np.exp(departure)[:, :1:-1].cumsum(axis=1)[:, ::-1]
    replaced = come * not_gone * (1 - np.exp(-np.outer(hazard, np.diff(times))))
    return np.logaddexp(arrival[:, :-1], np.log(np.pad(replaced, ((0, 0), (1, 0))) + 1e-300))


def season_curves(times, size, rng):
    """From the default priors on counts: the curves' parameters, and their log-masses by role."""
    start, span = times[0], np.ptp(times)
    hazard = rng.gamma(0.5, 12 / span, size)
    draws, curves = {"exit_hazard": hazard}, {}
    for role, fraction in (("entry", 1 / 3), ("exit", 2 / 3)):
        location = draws[f"{role}_location"] = rng.normal(start + fraction * span, span / 3, size)
        scale = draws[f"{role}_scale"] = rng.gamma(2, span / 16, size)
        curves[role] = laplace_log_masses(times, location, scale)
    return draws, {
        "entry": with_replacements(curves["entry"], curves["exit"], times, hazard),
        "exit": with_hazard(curves["exit"], times, hazard),
    }


def season_grids(times, size, rng):
    """Draws from the default prior of `open_counts`: its parameters, and its grids."""
    periods, (draws, curves) = len(times), season_curves(times, size, rng)
    concentration = rng.lognormal(np.log(100), 2.3, size)

    def splits(masses):
        """Beta(c h, c (1 − h)) for each bin but the last, with h the curve's hazard there."""
        later = np.logaddexp.accumulate(masses[:, ::-1], axis=1)[:, ::-1]
        shares = (np.exp(masses[:, :-1] - later[:, :-1]), np.exp(np.diff(later, axis=1)))
        a, b = (concentration[:, None] * np.maximum(share, 1e-8) for share in shares)
        logs = [np.log(rng.gamma(x + 1)) - rng.exponential(size=x.shape) / x for x in (a, b)]
        return np.pad(special.expit(logs[0] - logs[1]), ((0, 0), (0, 1)), constant_values=1)

    entering, leaving = splits(curves["entry"]), splits(curves["exit"])
    grids = np.zeros((len(entering), periods + 1, periods + 1))
    for i in range(periods):
        entry = entering[:, i] * (1 - entering[:, :i]).prod(axis=1)
        for j in range(i + 1, periods + 1):
            grids[:, i, j] = entry * (1 - leaving[:, i : j - 1]).prod(axis=1) * leaving[:, j - 1]
    return draws | {"concentration": concentration}, grids


def default_entry(size, periods, rng):
    """A uniform first share, and a Dirichlet of unknown evenness over equal intervals."""
    first, weights = rng.random((size, 1)), 0.03 + rng.lognormal(0, 1.5, (size, 1))
    later = rng.gamma(weights, size=(size, periods - 1))
    return np.hstack([first, (1 - first) * later / later.sum(axis=1, keepdims=True)])


def constant_grids(entry, survival):
    """From entry (draws, periods) and one survival for each draw."""
    periods = entry.shape[1]
    i, j = np.indices((periods + 1, periods + 1))
    phi = survival[:, None, None]
    leaves = phi ** np.maximum(j - i - 1, 0) * np.where(j < periods, 1 - phi, 1) * (j > i)
    return np.pad(entry, ((0, 0), (0, 1)))[..., None] * leaves


def presence(periods):
    """Whether cell (i, j) is present on occasion t, as (i, j, t)."""
    i, j, t = np.indices((periods + 1, periods + 1, periods))
    return (i <= t) & (t < j)


def draw_marked(histories, lost, expected, capture, rng):
    """Weigh and place a marked population, given `expected` counts for each draw.

    `histories` is animals × methods × occasions, and `capture` is draws × methods. Returns the
    likelihood of the histories, the number of animals, and those present on each occasion.
    """
    draws, size, _ = expected.shape
    periods = size - 1
    present = presence(periods)
    missed = (1 - capture).prod(axis=1)[:, None, None] ** present.sum(axis=2)
    unseen = rng.poisson(expected * missed)
    likelihood = np.exp(-(expected * (1 - missed)).sum(axis=(1, 2)))
    abundance = np.einsum("dij,ijt->dt", unseen, present)
    for history, is_lost in zip(histories, lost, strict=True):
        seen = history.max(axis=0)
        # With capture at 1 where it was seen and 0 elsewhere, this marks the cells it can be in.
        allowed = by_cell(seen, np.triu(np.ones((size, size))), seen.item, range(periods), is_lost)
        at_risk = present & (np.arange(periods) <= np.flatnonzero(seen)[-1] if is_lost else True)
        chances = np.where(history, capture[..., None], 1 - capture[..., None]).prod(axis=1)
        joint = expected * allowed * np.exp(np.einsum("dt,ijt->dij", np.log(chances), at_risk))
        running = joint.reshape(draws, -1).cumsum(axis=1)
        likelihood *= running[:, -1]
        cell = (running < rng.random((draws, 1)) * running[:, -1:]).sum(axis=1)
        abundance += at_risk.reshape(-1, periods)[cell]
    return likelihood, unseen.sum(axis=(1, 2)) + len(histories), abundance


def count_probability(counts, abundance, detection):
    """`detection` broadcasts against draws × occasions. NaN is a missed visit."""
    made = ~np.isnan(counts)
    return stats.binom.pmf(np.nan_to_num(counts), abundance, detection)[:, made].prod(axis=1)


def related_series(times, depth, size, rng):
    """Draws from the default prior of a hierarchy, with one covariate: parameters, and hazards."""
    (draws, curves), hazards = season_curves(times, size, rng), {}
    draws["typical_spread"] = rng.gamma(0.5, 1, size)
    for role, masses in curves.items():
        common, spread = rng.gamma(2, draws["typical_spread"] / 2, (2, size))
        slope = rng.normal(size=size) / (np.ptp(depth) if len(depth) == 2 else np.std(depth))
        later = np.logaddexp.accumulate(masses[:, ::-1], axis=1)[:, ::-1]
        shared = masses[:, :-1] - later[:, 1:]
        shared += common[:, None] * rng.normal(size=shared.shape)
        own = spread[:, None, None] * rng.normal(size=(size, len(depth), len(times) - 1))
        effects = np.multiply.outer(slope, depth - np.mean(depth))[..., None]
        hazards[role] = special.expit(shared[:, None] + effects + own)
        named = {"spread": common, "spread_between": spread, "coefficients": slope}
        draws |= {f"{role}_{k}": v for k, v in named.items()}
    return draws, hazards


def come_and_go(intensity, hazards, rng):
    """Animals by binomial steps. The hazards are draws × series × (occasions − 1)."""
    waiting = rng.poisson(intensity)
    size, present, abundance = waiting.copy(), 0, []
    for t in range(hazards["entry"].shape[-1] + 1):
        if t:
            present = rng.binomial(present, 1 - hazards["exit"][..., t - 1])
        is_last = t == hazards["entry"].shape[-1]
        arriving = waiting if is_last else rng.binomial(waiting, hazards["entry"][..., t])
        waiting, present = waiting - arriving, present + arriving
        abundance.append(present)
    return {"superpopulation": size, "abundance": np.stack(abundance, axis=-1)}
