"""Time a study of default Jolly–Seber fits. The time includes each worker's imports."""

import json
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import ptecol


def main(folder: Path, place: str, workers: int, replicates: int) -> None:
    study, keywords = ptecol.study, dict[str, Any](workers=workers)
    with ExitStack() as stack:
        if place == "dask":
            from distributed import LocalCluster

            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            cluster = stack.enter_context(LocalCluster(n_workers=workers, **local))
            keywords = {"executor": cluster.scheduler_address}
        keywords |= {"replicates": replicates, "folder": folder, "progressbar": False}
        started = time.perf_counter()
        result = study(ptecol.simulate.jolly_seber, ptecol.jolly_seber, random_seed=1, **keywords)
        timing = {"seconds": time.perf_counter() - started}
    timing["median"] = result.fits["seconds"].median()
    (folder / "timing.json").write_text(json.dumps(timing))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:]))
