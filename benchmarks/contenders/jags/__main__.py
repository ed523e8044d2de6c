"""Fit a job with JAGS, sharing the chains among one process per core."""

import importlib
import os
import sys
import time
from contextlib import closing
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.contenders.jags.consoles import Consoles
from benchmarks.contenders.jags.files import read_coda, write_dump
from benchmarks.job import CHAINS, Arrays, Job, write_answer

# Burn-in is cut short at this share of the cap, so that a slow model still gives draws.
BURN_IN_SHARE = 0.25


def main(folder: Path) -> None:
    job, survey = Job.read(folder)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processes = next(n for n in range(min(cores, CHAINS), CHAINS + 1) if CHAINS % n == 0)
    homes = [folder / f"process-{number}" for number in range(processes)]
    chains = range(1, CHAINS // processes + 1)
    peer = importlib.import_module(f"{__package__}.{job.factory}")
    monitors = getattr(peer, "MONITORS", job.quantities)
    write_inputs(peer, job, survey, homes, chains)
    burn_in, thin = job.settings["burn_in"], job.settings.get("thin", 1)

    with closing(Consoles(homes)) as jags:
        jags.run(
            'model in "model.bug"',
            'data in "data.R"',
            f"compile, nchains({len(chains)})",
            *(f'parameters in "inits{chain}.R", chain({chain})' for chain in chains),
            "initialize",
        )
        start = time.perf_counter()
        # A model whose samplers are all conjugate has nothing to adapt, and skips the command.
        adapts = "skipped" not in jags.run("adapt 1")
        burnt = jags.advance("adapt" if adapts else "update", burn_in, BURN_IN_SHARE * job.cap)
        warm_up = time.perf_counter() - start
        jags.run(*(f"monitor {name}, thin({thin})" for name in monitors))
        iterations = jags.advance("update", job.draws * thin, start + job.cap - time.perf_counter())
        seconds = time.perf_counter() - start
        jags.run("coda *")

    runs = [
        read_coda(home / "CODAindex.txt", home / f"CODAchain{chain}.txt")
        for home in homes
        for chain in chains
    ]
    draws = {name: np.stack([run[name] for run in runs]) for name in monitors}
    draws = peer.derive(draws) if hasattr(peer, "derive") else draws
    draws = {name: draws[name] for name in job.quantities}
    write_answer(
        folder, draws, seconds, burn_in=burnt, burn_in_seconds=warm_up, iterations=iterations
    )


def write_inputs(
    peer: ModuleType, job: Job, survey: Arrays, homes: list[Path], chains: range
) -> None:
    rng = np.random.default_rng(job.seed)
    data = peer.data(job, survey)
    for home in homes:
        home.mkdir(exist_ok=True)
        (home / "model.bug").write_text(peer.code(job))
        write_dump(home / "data.R", data)
        for chain in chains:
            seed = {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": rng.integers(2**31)}
            write_dump(home / f"inits{chain}.R", peer.inits(job, data, rng) | seed)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
