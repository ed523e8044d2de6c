"""Posterior predictive checks of a mixture.

As in the other models of histories, the new catches are tested on their own, and what follows
is tested given the animals marked. The model says nothing of losses on capture, so a replicate
loses recaptures at the rate seen on each occasion.
"""

from collections.abc import Iterable

import numpy as np

from custom_steps.core.numerics import draw_poisson
from ptecol.families.discrepancy import Discrepancy, joined
from ptecol.grid.draws import Rates
from ptecol.grid.histories import DistinctHistories
from ptecol.grid.results import freeman_tukey, share_contrast
from ptecol.mixtures.recaptures import (
    AT_ONCE,
    ENDED,
    ONCE,
    RECAPTURED,
    RELEASED,
    SPAN,
    TIMES,
    expected_recaptures,
    observed_recaptures,
    replicate_recaptures,
)

# A long survey's rare values are pooled, since many empty cells would drown a misfit in noise.
MAX_CELLS = 12


def find_discrepancies(
    distinct: DistinctHistories,
    sampled: np.ndarray,
    pool: int | None,
    chunks: Iterable[Rates],
    rng: np.random.Generator,
) -> list[Discrepancy]:
    """`sampled` is by occasion. The rates have a stratum for each component."""
    caught, lost = distinct.caught[:, sampled], distinct.lost == 1
    observed = observed_recaptures(caught, lost, distinct.freq)
    new, marked = distinct.first_captures()[0, sampled], newly_marked(distinct)[sampled]
    loss = 1 - np.divide(
        observed[RELEASED], observed[RECAPTURED], np.ones(len(new)), where=observed[RECAPTURED] > 0
    )
    pieces = []
    for rates in chunks:
        first = np.maximum(rates.expected_first_captures[..., sampled], 1e-300)
        shares = first / first.sum(axis=1, keepdims=True)
        survival = _since_last_sampled(rates.survival[:, :, 0], sampled)
        chances = (survival, rates.capture[:, :, 0, sampled], loss)
        expected = expected_recaptures(shares * marked, *chances)
        drawn = rng.multinomial(marked, shares.swapaxes(1, 2)).swapaxes(1, 2)
        replicated = replicate_recaptures(drawn, *chances, rng)
        pieces.append(
            [
                _new_catches(new, first.sum(axis=1), pool, rng),
                *_after_marking(observed[None], replicated, expected, marked),
            ]
        )
    return joined(pieces)


def newly_marked(distinct: DistinctHistories) -> np.ndarray:
    """The animals released after their first capture, by occasion."""
    released = (distinct.lost == 0) | (distinct.last > distinct.first)
    return np.bincount(distinct.first, distinct.freq * released, distinct.occasions).astype(int)


def _since_last_sampled(survival: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """From survival over each gap between occasions, to that up to each sampled occasion."""
    ends = np.flatnonzero(sampled) + 1
    up_to = np.pad(survival, ((0, 0), (0, 0), (1, 0)), constant_values=1)[..., : ends[-1]]
    return np.multiply.reduceat(up_to, np.append(0, ends[:-1]), axis=2)


def _new_catches(
    observed: np.ndarray, expected: np.ndarray, pool: int | None, rng: np.random.Generator
) -> Discrepancy:
    if pool is None:
        replicated = draw_poisson(expected, rng)
    else:
        # The last cell takes what is left: the rows of the pool that are never seen.
        shares = expected / np.maximum(pool, expected.sum(axis=1, keepdims=True))
        replicated = rng.multinomial(pool, np.pad(shares, ((0, 0), (0, 1))))[:, :-1]
    meaning = "the catches of unmarked animals differ from what entry and capture predict"
    return freeman_tukey("new catches", meaning, observed, replicated, expected)


def _after_marking(
    observed: np.ndarray, replicated: np.ndarray, expected: np.ndarray, marked: np.ndarray
) -> list[Discrepancy]:
    tables = (observed, replicated, expected)
    edges = np.unique(np.geomspace(1, len(marked) + 1, MAX_CELLS, endpoint=False).astype(int)) - 1
    return [
        freeman_tukey(
            "recaptures",
            "the catches of marked animals on each occasion differ from what the model predicts",
            *(table[:, RECAPTURED] for table in tables),
        ),
        freeman_tukey(
            "times caught",
            "animals differ in how often they are caught, in a way that the components do not",
            *(np.add.reduceat(table[:, TIMES], edges, axis=1) for table in tables),
        ),
        freeman_tukey(
            "spans",
            "the times from first capture to last differ from what the model predicts",
            *(np.add.reduceat(table[:, SPAN], edges, axis=1) for table in tables),
        ),
        Discrepancy(
            "transience",
            "newly marked animals return more or less often than the components explain",
            *(share_contrast(*_ends(x, marked), *_ends(expected, marked)) for x in tables[:2]),
        ),
        Discrepancy(
            "trap response",
            "animals just caught are caught again more or less often than the components explain",
            *(share_contrast(*_returns(x), *_returns(expected)) for x in tables[:2]),
        ),
    ]


def _ends(table: np.ndarray, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those never seen again, and all released: of the newly marked, and of the others."""
    totals = table[..., :-1].sum(axis=2)
    released = np.column_stack([np.full(len(table), marked[:-1].sum()), totals[:, RELEASED]])
    return totals[:, [ONCE, ENDED]], released


def _returns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between first and last capture, the catches and the tries: after a capture, and a miss."""
    recaptured, at_once = table[:, RECAPTURED].sum(axis=1), table[:, AT_ONCE].sum(axis=1)
    tries = table[:, SPAN] @ np.arange(table.shape[2])
    return (
        np.column_stack([at_once, recaptured - at_once]),
        np.column_stack([recaptured, tries - recaptured]),
    )
