"""Whether the intervals of default fits cover fixed truths that the priors did not generate.

Each module lists `CASES` by family. Run some with ``python -m studies defaults --only cjs``.
"""

import numpy as np
import pandas as pd

import ptecol
from studies.base import Rows, Run, Verdict, none_failed
from studies.defaults import counts, marked, mixtures, recoveries
from studies.defaults.case import Case

CASES: dict[str, Case] = marked.CASES | recoveries.CASES | counts.CASES | mixtures.CASES
COLUMNS = ("superpopulation", "abundance", "survival", "capture")
LEAST_COVERAGE = 0.88


class Coverage:
    title = "Coverage of 95% intervals under default priors"

    def run(self, run: Run) -> tuple[Rows, list[Verdict]]:
        rows, verdicts, leans = [], [], []
        for family in run.chosen(CASES):
            case = CASES[family]
            variables = {column: case.quantities.get(column, column) for column in COLUMNS}
            result = ptecol.study(
                case.scenarios,
                {family: case.factory},
                var_names=list(variables.values()),
                ic=None,
                progressbar=False,
                **run.keywords(f"defaults/{family}", replicates=case.replicates),
                **case.sampling,
            )
            verdicts.append(none_failed(result))
            for scenario, estimates in result.estimates.groupby("scenario", sort=False):
                fits = result.fits[result.fits["scenario"] == scenario]
                row = {"Model": f"`{family}`", "Truth": str(scenario), "Surveys": str(len(fits))}
                for column, variable in variables.items():
                    shares = covered(estimates, variable)
                    row[column.capitalize()] = f"{shares.mean():.2f}" if len(shares) else ""
                    if len(shares):
                        verdicts.append(
                            coverage_verdict(f"{family}, {scenario}: {variable}", shares)
                        )
                sizes = rows_of(estimates, variables["superpopulation"])
                ratios = sizes["median"] / sizes["truth"]
                row["Size over truth"] = f"{ratios.median():.2f}" if len(sizes) else ""
                if scenario in case.unbiased:
                    errors = np.log(ratios).groupby(sizes["replicate"]).mean()
                    leans.append(_lean(f"{family}, {scenario}", errors))
                row["`check` fails"] = f"{1 - fits['passes_checks'].mean():.0%}"
                rows.append(row)
        missed = [verdict for verdict in verdicts if not verdict.is_met]
        return rows, [*leans, *missed, Verdict("no target is missed", len(missed), not missed)]


def rows_of(estimates: pd.DataFrame, variable: str) -> pd.DataFrame:
    is_its = estimates["quantity"].str.partition("[")[0] == variable
    return estimates[is_its].dropna(subset="truth")


def covered(estimates: pd.DataFrame, variable: str) -> pd.Series:
    """For each survey, the share of a variable's values that lie in their intervals."""
    rows = rows_of(estimates, variable)
    return rows["truth"].between(rows["lower"], rows["upper"]).groupby(rows["replicate"]).mean()


def coverage_verdict(label: str, covered: pd.Series) -> Verdict:
    """The target is met to within two standard errors of Monte Carlo."""
    is_met = covered.mean() + 2 * np.nan_to_num(covered.sem()) >= LEAST_COVERAGE
    return Verdict(f"{label} is covered {LEAST_COVERAGE:.0%} of the time", covered.mean(), is_met)


def _lean(label: str, errors: pd.Series) -> Verdict:
    """Whether the surveys' log ratios of size to truth have a mean of 0."""
    limit = 2 * errors.sem()
    target = f"{label}: the mean log of size over truth is within {limit:.2g} of 0"
    return Verdict(target, errors.mean(), abs(errors.mean()) <= limit)
