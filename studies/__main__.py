"""Run the studies, and print their tables. A run that is stopped goes on where it left off."""

import argparse
import sys
import warnings
from pathlib import Path

from benchmarks.markdown import table
from ptecol import FitWarning
from studies import (
    batch_marks,
    calibration,
    defaults,
    emigration,
    formulas,
    misfits,
    residency,
    softcore,
)
from studies.base import Run, Study
from studies.calibration import Calibrations, planted

STUDIES: dict[str, Study] = {
    "calibration": Calibrations("Simulation-based calibration", calibration.CASES),
    "planted": Calibrations("Calibration, with an error planted", planted.CASES, should_pass=False),
    "defaults": defaults.Coverage(),
    "formulas": formulas.Coverage(),
    "misfits": misfits.Power(),
    "removals": batch_marks.Removals(),
    "secondaries": batch_marks.Secondaries(),
    "residency": residency.Accuracy(),
    "ranking": residency.Rank(),
    "emigration": emigration.Clustering(),
    "softcore": softcore.Scenarios(),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("study-results"))
    parser.add_argument("--replicates", type=int, help="by default, as many as were published")
    cases = {*calibration.CASES, *planted.CASES, *defaults.CASES}
    parser.add_argument("--only", nargs="+", choices=sorted(cases), metavar="CASE")
    parser.add_argument("--scheduler", help="the address of a Dask cluster that has this checkout")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    given = vars(parser.parse_args())
    if unknown := set(names := given.pop("names")) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}")
    # These fits are brief on purpose, and each table has its R-hat.
    warnings.filterwarnings("ignore", ".* did not converge", FitWarning)
    outcomes = []
    for study in (STUDIES[name] for name in names or STUDIES):
        rows, verdicts = study.run(Run(**given))
        print(f"## {study.title}\n\n{table(rows)}\n")
        for verdict in verdicts:
            outcome = "Met" if verdict.is_met else "MISSED"
            print(f"- {outcome}: {verdict.target}. Measured {verdict.measured:.3g}.", flush=True)
            outcomes.append(verdict.is_met)
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
