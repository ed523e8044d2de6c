"""Default fits of simulated surveys, with a checkpoint and without."""

import json
import sys
import time
from pathlib import Path

import ptecol
from ptecol import simulate


def main(folder: Path) -> None:
    released, _ = simulate.cjs(random_seed=1)
    models = {
        "`jolly_seber`": ptecol.jolly_seber(simulate.jolly_seber(random_seed=1)[0]),
        "`cjs`, both rates by time": ptecol.cjs(released, survival="time", capture="time"),
    }
    fits = []
    for number, (name, model) in enumerate(models.items()):
        ptecol.fit(model, draws=5, tune=5, progressbar=False)  # Fills the caches.
        for checkpoint in (None, folder / str(number)):
            started = time.perf_counter()
            idata = ptecol.fit(model, random_seed=1, progressbar=False, checkpoint=checkpoint)
            seconds, table = time.perf_counter() - started, ptecol.summary(idata)
            found = {"ess": table["ess_bulk"].min(), "r_hat": table["r_hat"].max()}
            fits.append({"model": name, "is_kept": bool(checkpoint), "seconds": seconds, **found})
    (folder / "fits.json").write_text(json.dumps(fits))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
