"""The one loop that runs chains, and the two kinds of chain: of a sampler, and of PyMC steps.

The chains take turns, a batch of draws at a time, so that a stopped fit has about as much of each.
Callbacks see every batch. They keep the draws, save checkpoints, show progress and obey Ctrl-C.
"""

import multiprocessing
import signal
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from multiprocessing import connection
from multiprocessing.context import DefaultContext

import cloudpickle
import numpy as np
import pymc as pm
from numpy.random import Generator
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from custom_steps.backend.steps import Step, begin_chain, sample_stats
from custom_steps.mcmc.sampler import Arrays, Sampler
from ptecol.sampling.checkpoints import Batch, Callback, Journal, from_arrays, saving, to_arrays
from ptecol.sampling.job import Job
from ptecol.sampling.stopping import stop_on_interrupt
from ptecol.sampling.traces import POSITION, STATISTIC, Trace

# A batch of PyMC steps ends at so many draws or seconds. Where it ends changes no draw.
STEP_BATCH, STEP_SECONDS = 200, 0.25


class Chain(ABC):
    """One chain of a job. `saved` is the state to resume from, if a checkpoint has one."""

    def __init__(self, number: int, job: Job, rng: Generator) -> None:
        self.number, self.job, self.rng = number, job, rng
        self.saved: Arrays | None = None
        self._has_begun = False

    def advance(self, first: int) -> Batch:
        """Make the batch that begins with this draw. Those of tuning count up to 0."""
        if not self._has_begun:
            self._has_begun = True
            self.begin()
            if self.saved:
                self.restore(self.saved)
        size, draws = self.run(-first if first < 0 else self.job.draws - first, first < 0)
        state = to_arrays(self.snapshot()) if self.job.checkpoint else None
        return Batch(self.number, first, first + size, draws, state)

    @abstractmethod
    def begin(self) -> None: ...

    @abstractmethod
    def run(self, most: int, tune: bool) -> tuple[int, Arrays]:
        """Make up to `most` draws. Returns their number and, after tuning, what to keep of them."""

    @abstractmethod
    def snapshot(self) -> tuple: ...

    @abstractmethod
    def restore(self, saved: Arrays) -> None: ...


class SamplerChain(Chain):
    """Keeps positions, or if a variable is `left_out`, the values of all the others."""

    def __init__(
        self,
        number: int,
        job: Job,
        rng: Generator,
        sampler: Sampler,
        start: np.ndarray,
        left_out: str,
    ) -> None:
        super().__init__(number, job, rng)
        self._sampler, self._start, self._left_out = sampler, start, left_out

    def begin(self) -> None:
        self._state = self._sampler.init(self._start)

    def run(self, most: int, tune: bool) -> tuple[int, Arrays]:
        sampler, size = self._sampler, min(most, self._sampler.batch)
        if tune:
            sampler.tune(self._state, self.rng, size)
            return size, {}
        positions, stats = sampler.step(self._state, self.rng, size)
        # A large latent variable is turned into values at once, so that it is never held twice.
        kept = {POSITION: positions} if sampler.latent is None else sampler.values(positions)
        kept.pop(self._left_out, None)
        return size, kept | {STATISTIC + name: values for name, values in stats.items()}

    def snapshot(self) -> tuple:
        return self.rng.bit_generator.state, self._state

    def restore(self, saved: Arrays) -> None:
        self.rng.bit_generator.state, self._state = from_arrays(saved, self.snapshot())


class StepRunner:
    """What the chains of one step share: the step, its first state, and how to record a point."""

    def __init__(self, model: pm.Model, step: Step, point: Arrays) -> None:
        self.step, self.first_state = step, step.sampling_state
        outputs = [x for x in model.unobserved_value_vars if x.name in model.named_vars]
        self._inputs, self._outputs = (
            [x.name for x in each] for each in (model.value_vars, outputs)
        )
        options = {"point_fn": False, "on_unused_input": "ignore", "trust_input": True}
        self._function = model.compile_fn(outputs, inputs=model.value_vars, **options)
        self.values([point])  # Compiles it, once for all the chains.

    def values(self, points: Sequence[Arrays]) -> Arrays:
        """Each variable and deterministic, of shape (points, …)."""
        rows = [self._function(*(point[name] for name in self._inputs)) for point in points]
        return dict(zip(self._outputs, map(np.array, zip(*rows, strict=True)), strict=True))


class StepChain(Chain):
    """A step holds one chain's tuning. So chains that share one must not take turns."""

    def __init__(
        self, number: int, job: Job, rng: Generator, runner: StepRunner, point: Arrays
    ) -> None:
        super().__init__(number, job, rng)
        self._runner, self._step, self._point = runner, runner.step, point
        self._seconds = min(STEP_SECONDS, job.checkpoint.every if job.checkpoint else np.inf)

    def begin(self) -> None:
        self._step.sampling_state, self._is_tuning = self._runner.first_state, True
        begin_chain(self._step, self.rng, self.job.tune, self.job.draws)

    def run(self, most: int, tune: bool) -> tuple[int, Arrays]:
        if self._is_tuning and not tune:
            self._is_tuning = False
            self._step.stop_tuning()
        points, stats, end = [], [], time.monotonic() + self._seconds
        for _ in range(min(most, STEP_BATCH)):
            self._point, own = self._step.step(self._point)
            points.append({name: np.array(x) for name, x in self._point.items()})
            stats.append(own)
            if time.monotonic() >= end:
                break
        if tune:
            return len(points), {}
        named = {STATISTIC + name: x for name, x in sample_stats(self._step, stats).items()}
        return len(points), self._runner.values(points) | named

    def snapshot(self) -> tuple:
        return self._point, self._step.sampling_state

    def restore(self, saved: Arrays) -> None:
        self._point, self._step.sampling_state = from_arrays(saved, self.snapshot())


def run_chains(
    chains: Sequence[Chain],
    job: Job,
    *,
    processes: DefaultContext | None = None,
    take_turns: bool = True,
) -> Trace:
    """Run chains to their ends, or until Ctrl-C. With `processes`, each has one of its own."""
    trace, stopped = Trace(job), threading.Event()
    journals = [Journal(job.checkpoint, each.number) for each in chains] if job.checkpoint else []
    for journal in journals:
        for batch in journal.read():
            trace.add(batch)
            chains[batch.chain].saved = batch.state
    waiting = deque(each.number for each in chains if trace.made[each.number] < job.draws)

    def work() -> None:
        while not stopped.is_set():
            try:
                number = waiting.popleft()
            except IndexError:
                return
            batch = advances[number](trace.made[number])
            for callback in callbacks:
                if callback(batch):
                    stopped.set()
            if batch.end < job.draws:
                (waiting.append if take_turns else waiting.appendleft)(number)

    with ExitStack() as stack:
        enter = stack.enter_context
        # Processes are forked before any thread begins.
        advances = {
            k: enter(_in_process(chains[k], processes)) if processes else chains[k].advance
            for k in waiting
        }
        contexts = (_progress(job, trace), stop_on_interrupt(), saving(journals, job.draws))
        callbacks: list[Callback] = [trace.add, *map(enter, contexts)]
        threads = enter(ThreadPoolExecutor(job.workers))
        stack.callback(stopped.set)
        running = {threads.submit(work) for _ in range(job.workers)}
        while running:  # Without a timeout, Windows would not hear Ctrl-C.
            ended, running = wait(running, timeout=0.5, return_when=FIRST_EXCEPTION)
            for each in ended:
                each.result()
    return trace


@contextmanager
def _progress(job: Job, trace: Trace) -> Iterator[Callback]:
    with Progress(disable=not job.progressbar, transient=True) as progress:
        task = progress.add_task(
            f"Sampling {job.chains} chains",
            total=job.chains * (job.tune + job.draws),
            completed=job.chains * job.tune + sum(trace.made),
        )
        yield lambda batch: progress.advance(task, batch.end - batch.first)


@contextmanager
def _in_process(chain: Chain, context: DefaultContext) -> Iterator[Callable[[int], Batch]]:
    """`chain.advance`, run by a process that keeps its own copy of the chain."""
    ours, theirs = context.Pipe()
    sent = chain if context.get_start_method() == "fork" else cloudpickle.dumps(chain)
    process = context.Process(target=_serve, args=(sent, theirs), daemon=True)

    def advance(first: int) -> Batch:
        try:
            ours.send(first)
            reply = ours.recv()
        except (EOFError, OSError):
            raise RuntimeError(f"The process of chain {chain.number} has died.") from None
        if isinstance(reply, BaseException):
            raise reply
        return reply

    with theirs:
        process.start()
    try:
        yield advance
    finally:
        process.kill()
        process.join()
        ours.close()


def _serve(sent: Chain | bytes, pipe: connection.Connection) -> None:
    """Make each batch that the parent asks for, as long as it lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C does.
    chain, parent = (
        sent if isinstance(sent, Chain) else cloudpickle.loads(sent),
        multiprocessing.parent_process(),
    )
    assert parent is not None
    if chain is not sent:  # Some BLAS libraries crash if they are limited after a fork.
        threadpool_limits(1)
    while parent.sentinel not in connection.wait([pipe, parent.sentinel]):
        try:
            pipe.send(chain.advance(pipe.recv()))
        except Exception as error:
            error.add_note(f"In the process of chain {chain.number}:\n{traceback.format_exc()}")
            pipe.send(error)
