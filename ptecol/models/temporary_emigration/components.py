"""Each draw's components, and the animals that follow from them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import logsumexp

from custom_steps.core.numerics import draw_poisson
from custom_steps.likelihoods.visits.filtering import PrefixTree
from custom_steps.likelihoods.visits.likelihood import histories_logp
from custom_steps.likelihoods.visits.smoothing import draw_visits

Result = TypeVar("Result")
BATCH = 50


class Animals(NamedTuple):
    """`records` and `component` are of those seen. `flows` is components × 2 × days, of all."""

    component: np.ndarray
    records: np.ndarray
    sizes: np.ndarray
    flows: np.ndarray


@dataclass(frozen=True)
class Components:
    """Those of one draw. `capture` is components × days."""

    log_weights: np.ndarray
    arrival: np.ndarray
    departure: np.ndarray
    capture: np.ndarray
    prefixes: PrefixTree

    @cached_property
    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        return histories_logp(self.arrival, self.departure, self.capture, self.prefixes)

    def log_likelihood(self) -> np.ndarray:
        """Of each distinct history, given that the animal was seen."""
        scores, seen = self._scores
        return np.logaddexp.reduce(self.log_weights[:, None] + scores) - logsumexp(
            self.log_weights, b=seen
        )

    def membership(self) -> np.ndarray:
        """Shape (components, distinct histories)."""
        terms = self.log_weights[:, None] + self._scores[0]
        terms = np.exp(terms - terms.max(axis=0))
        return terms / terms.sum(axis=0)

    def draw_animals(self, history: np.ndarray, rng: np.random.Generator) -> Animals:
        """`history` has the distinct history of each animal seen."""
        bounds = self.membership().cumsum(axis=0)[:-1, history]
        component = (rng.random(len(history)) > bounds).sum(axis=0)
        means = np.exp(self.log_weights) * np.maximum(1 - self._scores[1], 0)
        unseen = draw_poisson(means, rng)
        rates = (self.arrival, self.departure, self.capture, self.prefixes)
        records, flows = draw_visits(*rates, history, component, unseen, rng)
        sizes = unseen + np.bincount(component, minlength=len(unseen))
        return Animals(component, records, sizes, flows)


def in_threads(
    work: Callable[[Components, np.random.Generator], Result],
    draws: Iterable[Components],
    rng: Any = 0,
) -> list[Result]:
    """Each batch of draws has a generator of its own, so the threads do not change the result."""
    listed = list(draws)
    batches = [listed[k : k + BATCH] for k in range(0, len(listed), BATCH)]
    del listed

    def run(k: int, own: np.random.Generator) -> list[Result]:
        batch, batches[k] = batches[k], []  # What a draw has worked out is soon freed.
        return [work(each, own) for each in batch]

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        done = threads.map(run, range(len(batches)), np.random.default_rng(rng).spawn(len(batches)))
        return [result for batch in done for result in batch]
