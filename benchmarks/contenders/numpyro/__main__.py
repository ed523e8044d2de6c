"""Fit a job with NumPyro's NUTS, one chain on each host device."""

import importlib
import sys
import time
from pathlib import Path

import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

from benchmarks.job import CHAINS, Job, write_answer


def main(folder: Path) -> None:
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    job, survey = Job.read(folder)
    if job.settings["cache"]:
        # By default JAX would cache only what takes over a second to compile.
        jax.config.update("jax_compilation_cache_dir", str(folder / "jax-cache"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if job.options:
        raise NotImplementedError("The NumPyro models have only the default structure.")
    peer = importlib.import_module(f"{__package__}.{job.factory}")
    statistics = peer.prepare(survey)

    def chain(key: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        mcmc = MCMC(
            NUTS(peer.model),
            num_warmup=job.settings["warmup"],
            num_samples=job.draws,
            progress_bar=False,
        )
        mcmc.run(key, **statistics)
        return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"]

    # Whole chains as one program: it is cached in one piece, and compiled before the clock starts.
    keys = jax.random.split(jax.random.PRNGKey(job.seed), CHAINS)
    chains = jax.pmap(chain).lower(keys).compile()

    start = time.perf_counter()
    draws, diverging = jax.device_get(chains(keys))
    draws = peer.complete(draws, np.random.default_rng(job.seed), **statistics)
    seconds = time.perf_counter() - start

    reported = {name: draws[name] for name in job.quantities}
    lengths = {"burn_in": job.settings["warmup"], "iterations": job.draws}
    write_answer(folder, reported, seconds, divergences=int(diverging.sum()), **lengths)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
