"""Run the studies, and print their tables. A run that is stopped goes on where it left off."""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.markdown import table
from studies import emigration, residency, softcore
from studies.base import Row, Study

STUDIES: dict[str, Study] = {
    "residency": residency.Accuracy(),
    "ranking": residency.Rank(),
    "emigration": emigration.Clustering(),
    "softcore": softcore.Scenarios(),
}


def replicate(study: Study, folder: Path, settings: Row) -> Row:
    path = folder / ("-".join(map(str, settings.values())) + ".json")
    if not path.exists():
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(study.replicate(**settings)))
        unfinished.replace(path)
    return settings | json.loads(path.read_text())


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("study-results"))
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    given = parser.parse_args()
    if unknown := set(given.names) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}")
    verdicts = []
    for name in given.names or STUDIES:
        study, folder = STUDIES[name], given.out / name
        folder.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(given.jobs) as processes:
            run = partial(replicate, study, folder)
            results = pd.DataFrame(list(processes.map(run, study.settings(given.replicates))))
        print(f"## {study.title}\n\n{table(study.report(results))}\n")
        for verdict in study.verdicts(results):
            outcome = "Met" if verdict.is_met else "MISSED"
            print(f"- {outcome}: {verdict.target}. Measured {verdict.measured:.3f}.")
            verdicts.append(verdict.is_met)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
