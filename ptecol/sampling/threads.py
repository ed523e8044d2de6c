"""Run chains in threads, for samplers whose sweeps release the interpreter.

The chains take turns, a batch at a time, so that a stopped fit has about as much of each.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from rich.progress import Progress

import ptecol
from ptecol.sampling.checkpoints import Journal
from ptecol.sampling.job import Job
from ptecol.sampling.stopping import finishing, longest_block

Arrays = dict[str, np.ndarray]


class Moves(NamedTuple):
    """How to run a chain.

    Attributes
    ----------
    start : function
        From a chain's number and generator to its state, which a checkpoint can hold.
    advance : function
        From a state, a generator, whether to tune and a number of draws, to arrays with a row for
        each. It changes the state in place.
    revive : function
        From a state that another process saved to one that this can use.
    """

    start: Callable[[int, np.random.Generator], Any]
    advance: Callable[[Any, np.random.Generator, bool, int], Arrays]
    revive: Callable[[Any], Any] = lambda state: state
    batch: int = 50


def with_sweeps(sampler: Any) -> Callable[..., Arrays]:
    """`Moves.advance` for a sampler that gives a batch of positions, from runs with `sweeps`."""

    def advance(run: Any, rng: np.random.Generator, tune: bool, size: int) -> Arrays:
        positions = sampler.advance(run, rng, tune, size)
        return {"position": positions, "sweeps": np.full(size, run.sweeps)}

    return advance


def run_chains(moves: Moves, job: Job) -> tuple[Arrays, dict[str, Any]]:
    """Arrays of shape (chains, draws, …), fewer after Ctrl-C; and the posterior's attributes."""
    started, stopped, table = time.perf_counter(), threading.Event(), _Table(job)
    generators = np.random.default_rng(job.seed).spawn(job.chains)
    chains = [_Chain(moves, job, table, *each) for each in enumerate(generators)]
    waiting = deque(chain for chain in chains if chain.made < job.draws)
    progress = Progress(disable=not job.progressbar, transient=True)
    task = progress.add_task(
        f"Sampling {job.chains} chains",
        total=job.chains * (job.tune + job.draws),
        completed=sum(job.tune + chain.made for chain in chains),
    )

    def work() -> None:
        while not stopped.is_set():
            try:
                chain = waiting.popleft()
            except IndexError:
                return
            progress.advance(task, chain.advance())
            if chain.made < job.draws:
                waiting.append(chain)

    with progress, ThreadPoolExecutor(job.workers) as threads:
        running = []
        try:
            with contextlib.suppress(KeyboardInterrupt):
                running += [threads.submit(work) for _ in range(job.workers)]
                _await(running)
        finally:
            stopped.set()
        with finishing("ending the sweeps that have begun"):
            threads.shutdown()
            for each in running:
                each.result()
            for chain in chains:
                chain.save()
    attributes = {
        "inference_library": "ptecol",
        "inference_library_version": ptecol.__version__,
        "sampling_time": time.perf_counter() - started,
        "tuning_steps": job.tune,
    }
    return table.block([chain.made for chain in chains]), attributes


def _await(running: Any) -> None:
    """Until all have ended, or one has failed. Without a timeout, Windows would not hear Ctrl-C."""
    while running:
        ended, running = wait(running, timeout=0.5, return_when=FIRST_EXCEPTION)
        for each in ended:
            each.result()


class _Table:
    """The draws of all chains."""

    def __init__(self, job: Job) -> None:
        self._shape, self._arrays = (job.chains, job.draws), Arrays()

    def put(self, chain: int, first: int, batch: Arrays) -> None:
        for name, rows in batch.items():
            if name not in self._arrays:
                # Of two threads that come here at once, one's array stays.
                self._arrays.setdefault(name, np.empty((*self._shape, *rows.shape[1:]), rows.dtype))
            room = self._arrays[name][chain, first : first + len(rows)]
            room[:] = rows[: len(room)]

    def block(self, made: list[int]) -> Arrays:
        kept, length = longest_block(np.minimum(made, self._shape[1]))
        if (len(kept), length) == self._shape:
            return self._arrays
        return {name: values[kept, :length] for name, values in self._arrays.items()}


class _Chain:
    """`made` counts its draws. In tuning it counts up to 0."""

    def __init__(
        self, moves: Moves, job: Job, table: _Table, number: int, rng: np.random.Generator
    ) -> None:
        self._moves, self._job, self._table = moves, job, table
        self._number, self._rng, self._state, self.made = number, rng, None, -job.tune
        self._journal = job.checkpoint and Journal(job.checkpoint, number)
        batches, saved = self._journal.read() if self._journal else ([], None)
        if saved is not None:
            self.made, rng.bit_generator.state, state = saved
            self._state = moves.revive(state)
        for first, batch in batches:
            table.put(number, first, batch)

    def advance(self) -> int:
        """Make a batch of draws, and say how many."""
        if self._state is None:
            self._state = self._moves.start(self._number, self._rng)
        first, is_tuning = self.made, self.made < 0
        size = min(self._moves.batch, (0 if is_tuning else self._job.draws) - first)
        batch = self._moves.advance(self._state, self._rng, is_tuning, size)
        batch, self.made = {} if is_tuning else batch, first + size
        self._table.put(self._number, first, batch)
        if self._journal:
            self._journal.add((first, batch))
            if self._journal.is_due or self.made == self._job.draws:
                self.save()
        return size

    def save(self) -> None:
        if self._journal:
            self._journal.save((self.made, self._rng.bit_generator.state, self._state))
