"""Run the paper's scheme until the cap. Its chains start at the truth."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.contenders.changepoints.mixture import allocate, draw_components
from benchmarks.contenders.changepoints.state import (
    ANIMALS,
    COLUMNS,
    CYCLES,
    STAYS,
    VISITS,
    Chain,
    take_logarithms,
)
from benchmarks.contenders.changepoints.visits import change_number, shift_visits, simulate_uncaught
from benchmarks.job import CHAINS, Arrays, Job, write_answer
from custom_steps.backend.kernels import Floats2, Kernel

RESULTS = ("population", "clusters", "mean_visits", "mean_stay")
RATES = ("arrival", "departure", "capture")
ADAPTATION, MOST_COMPONENTS, THIN, BATCH = 0.001, 200, 10, 20


@Kernel
def iterate(chain: Chain, draws: int, is_tuning: bool, rng: np.random.Generator) -> Floats2:
    """Returns `RESULTS`, at every `THIN`th iteration."""
    days, results = len(chain.is_open) - 1, np.empty((draws, len(RESULTS)))
    spare, chances = np.empty((days, 3), np.int64), np.empty(len(chain.rows))
    for c in range(chain.number[0]):
        take_logarithms(chain, c)
    for turn in range(draws * THIN):
        chain.tallies[: chain.number[0]] = 0
        for i in range(len(chain.label)):
            change_number(chain, i, is_tuning * ADAPTATION * days / (turn + 1), rng)
            shift_visits(chain, i, rng)
            allocate(chain, i, chances, rng)
        for c in range(chain.number[0]):
            simulate_uncaught(chain, c, spare, rng)
        occupied = draw_components(chain, rng)
        animals = visits = stays = 0
        for tally in chain.tallies[:occupied]:
            animals, visits = animals + tally[ANIMALS], visits + tally[VISITS]
            stays += tally[VISITS] + tally[STAYS]
        for k, value in enumerate(
            (1.0 * animals, 1.0 * occupied, visits / animals, stays / animals)
        ):
            results[turn // THIN, k] = value
    return results


def start(job: Job, survey: Arrays) -> Chain:
    truth, (animals, days) = job.settings["truth"], survey["captures"].shape
    arrive, depart = np.full((2, animals, days + 2), days)
    for i, edges in enumerate(np.diff(truth["presence"], prepend=0, append=0)):
        first, after = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
        arrive[i, : len(first)], depart[i, : len(first)] = first, after - 1
    sizes, rows = truth["component_superpopulation"], np.zeros((MOST_COMPONENTS, COLUMNS))
    rows[: len(sizes), :4] = np.transpose([sizes, *(truth[name] for name in RATES)])
    return Chain(
        np.pad(survey["captures"].cumsum(axis=1, dtype=np.int64), ((0, 0), (1, 0))),
        np.cumsum([0, *~np.isin(np.arange(1, days + 1), job.options["closed"])]),
        np.array([job.priors.get(name, [1, 1]) for name in RATES], float),
        arrive,
        depart,
        (arrive < days).sum(axis=1),
        np.array(truth["component"]) - 1,
        np.ones((animals, 2, days)),
        np.tile([days, 1.0], (animals, 1)),
        rows,
        np.zeros((MOST_COMPONENTS, days + 1)),
        np.zeros((MOST_COMPONENTS, CYCLES + days + 1), np.int64),
        np.log([1, 1, 1 / np.mean(sizes)]),
        np.array([len(sizes)]),
    )


def main(folder: Path) -> None:
    job, survey = Job.read(folder)
    rngs = np.random.default_rng(job.seed).spawn(CHAINS)
    chains, batches = [start(job, survey) for _ in rngs], []
    iterate.compiled  # noqa: B018

    def advance(draws: int, is_tuning: bool) -> np.ndarray:
        return np.array(
            list(threads.map(lambda x, y: iterate(x, draws, is_tuning, y), chains, rngs))
        )

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        began = time.perf_counter()
        advance(job.settings["burn_in"] // THIN, is_tuning=True)
        burnt = time.perf_counter() - began
        while (spent := time.perf_counter() - began) < job.cap:
            batches.append(advance(BATCH, is_tuning=False))
    draws = dict(zip(RESULTS, np.moveaxis(np.concatenate(batches, axis=1), -1, 0), strict=True))
    notes = {"burn_in_seconds": burnt, "iterations": len(batches) * BATCH * THIN}
    write_answer(folder, draws, spent, burn_in=job.settings["burn_in"], **notes)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
