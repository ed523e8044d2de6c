"""Simulation-based calibration of every factory's default route, and of every step."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

import ptecol
from studies.base import Run, Verdict
from studies.calibration import counted, formulas, marked, mixtures, spatial, steps, stopovers
from studies.calibration.case import Case

CASES = (
    marked.CASES
    | counted.CASES
    | mixtures.CASES
    | stopovers.CASES
    | spatial.CASES
    | steps.CASES
    | formulas.CASES
)
# For all the quantities of all the cases together.
LEVEL = 0.05
BRIEF = {"chains": 1, "draws": 400, "tune": 300}


def checks(idata: Any, data: Any, truth: Any) -> dict[str, float]:
    """Whether each test of `check` rejects the survey."""
    return (~ptecol.check(idata, max_draws=400)["fits"]).to_dict()


def calibrated(name: str, case: Case, run: Run) -> ptecol.Calibration:
    own = {} if "sampler" in case.keywords else BRIEF | {"measure": checks}
    keywords = own | case.keywords | run.keywords(name, replicates=200)
    return ptecol.calibrate(case.factory, case.simulate, level=LEVEL / len(CASES), **keywords)


@dataclass(frozen=True)
class Calibrations:
    title: str
    cases: dict[str, Case]
    should_pass: bool = True

    def run(self, run: Run) -> tuple[list[dict[str, str]], list[Verdict]]:
        rows, verdicts = [], []
        for name in run.chosen(self.cases):
            found = calibrated(name, self.cases[name], run)
            run.save(ptecol.plots.ranks(found), name)
            rows.append(_row(name, self.cases[name], found))
            target = f"{name} {'passes' if self.should_pass else 'fails'}"
            is_met = found.passed == self.should_pass and "log_likelihood" in found.table.index
            verdicts += [
                Verdict(target, found.p_value, is_met),
                *_false_alarms(name, found)[: self.should_pass],
            ]
        return rows, verdicts


def _rejections(found: ptecol.Calibration) -> pd.Series:
    """Whether any test rejects each survey. It is empty for a model without tests."""
    return found.measured.drop(columns="seconds").max(axis=1).dropna() == 1


def _false_alarms(name: str, found: ptecol.Calibration) -> list[Verdict]:
    if (rejected := _rejections(found)).empty:
        return []
    chance = stats.binom.sf(rejected.sum() - 1, len(rejected), 0.05)
    target = f"`check` rejects no more than 5% of {name}, but by chance"
    return [Verdict(target, rejected.mean(), chance > LEVEL / len(CASES))]


def _row(name: str, case: Case, found: ptecol.Calibration) -> dict[str, str]:
    table, rejected = found.table, _rejections(found)
    return {
        "Case": f"`{name}`",
        "Sampler": case.route,
        "Replicates": str(len(found.ranks)),
        "Quantities": str(len(table)),
        "Least ESS": f"{table['ess'].min():.0f}",
        "p, all together": f"{found.p_value:.2g}",
        "p, log-likelihood": f"{table['p_value'].get('log_likelihood', float('nan')):.2g}",
        "`check` rejects": "" if rejected.empty else f"{rejected.mean():.1%}",
    }
