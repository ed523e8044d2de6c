"""Run chains in threads, for samplers whose sweeps release the interpreter."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from rich.progress import Progress

import ptecol

BATCH = 50


def batches(tune: int, draws: int) -> Iterator[tuple[int, int]]:
    """The first draw and the size of each batch. Those of tuning count up to 0."""
    for first in (*range(-tune, 0, BATCH), *range(0, draws, BATCH)):
        yield first, min(BATCH, (0 if first < 0 else draws) - first)


def run_chains(
    run: Callable[[int, np.random.Generator], Iterator[int]],
    chains: int,
    tune: int,
    draws: int,
    seed: int,
    progressbar: bool,
    cores: int | None,
) -> dict[str, Any]:
    """`run` yields the size of each batch that it has done. Returns the posterior's attributes."""
    stopped = threading.Event()
    progress = Progress(disable=not progressbar, transient=True)
    task = progress.add_task(f"Sampling {chains} chains", total=chains * (tune + draws))

    def follow(number: int, rng: np.random.Generator) -> None:
        for size in run(number, rng):
            if stopped.is_set():
                return
            progress.advance(task, size)

    started = time.perf_counter()
    with progress, ThreadPoolExecutor(cores or os.cpu_count()) as threads:
        try:
            list(threads.map(follow, range(chains), np.random.default_rng(seed).spawn(chains)))
        finally:
            stopped.set()
    return {
        "inference_library": "ptecol",
        "inference_library_version": ptecol.__version__,
        "sampling_time": time.perf_counter() - started,
        "tuning_steps": tune,
    }
