"""Gather what the report says, and write the page."""

import json
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from ptecol.analysis import diagnostics, goodness
from ptecol.analysis.choosing import name_of
from ptecol.analysis.comparison import waic
from ptecol.analysis.summaries import summary, with_repeats
from ptecol.core.compat import Fit, groups_of
from ptecol.core.files import PathLike, atomic_path
from ptecol.core.text import plural
from ptecol.families.discrepancy import Discrepancy, p_text
from ptecol.plots.view import View
from ptecol.reporting.answers import answers
from ptecol.reporting.numbers import number, summary_rows
from ptecol.reporting.pictures import pictures
from ptecol.reporting.seasons import lead, season_table, splits_in_words
from ptecol.reporting.times import priors_on_curves, rows_as_dates
from ptecol.storage import records


def report(idata: Fit, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a fit as one HTML page that needs no network and runs no script.

    The page gives the answer in plain words, then the reasons to trust or doubt it, the
    figures, the summary, WAIC, the data and model choices, and the seed and versions.

    Parameters
    ----------
    idata
        A fit.
    path : str or Path
        The file to write, whole or not at all.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    Path
        The file written.
    """
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_text(render(idata, summary(idata)), encoding="utf-8")
    return Path(path)


def render(idata: Fit, table: pd.DataFrame) -> str:
    """The page, for a caller that has the default summary already."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ptecol.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, plural=plural, p_text=p_text)
    tests = goodness.discrepancies(idata)
    return environment.get_template("report.html").render(_contents(idata, table, tests))


def _contents(idata: Fit, table: pd.DataFrame, tests: list[Discrepancy]) -> dict[str, Any]:
    view, groups = View.of(idata), groups_of(idata)
    record = groups[records.GROUP].attrs
    return {
        "title": " and ".join(dict.fromkeys(part.survey.title for part in view.parts)) or "Model",
        "surveys": [
            {
                "name": name_of(part.survey),
                "model": part.survey,
                "lead": lead(part),
                "seasons": season_table(part),
                "splits": splits_in_words(part),
                "answers": answers(part, with_repeats(table, view.posterior, [part.survey])),
                "choices": part.survey.choices | priors_on_curves(view, part),
            }
            for part in view.parts
        ],
        "findings": diagnostics.findings(idata, table),
        "convergence": _convergence(groups, table),
        "tests": goodness.tabulate(tests).reset_index().to_dict("records"),
        "pictures": list(pictures(view, table, tests)),
        "rows": summary_rows(table),
        "dates": rows_as_dates(view, table),
        "waic": waic(idata) if view.parts else None,
        "seed": record.get("random_seed"),
        "settings": json.loads(record.get("settings", "{}")),
        "versions": json.loads(record["versions"]),
    }


def _convergence(groups: dict[str, xr.Dataset], table: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Each figure's name, its value, and what it should be."""
    sizes, stats = groups["posterior"].sizes, groups.get("sample_stats", xr.Dataset())
    rows = [
        ("Chains × draws", f"{sizes['chain']} × {sizes['draw']:,}", "2 chains or more"),
        ("Largest R-hat", number(table["r_hat"].max(), 3), f"at most {diagnostics.MAX_R_HAT}"),
        (
            "Fewest effective draws",
            number(table["ess_bulk"].min()),
            f"at least {diagnostics.MIN_ESS}",
        ),
    ]
    if "diverging" in stats:  # Only NUTS can diverge.
        rows.append(("Divergent draws", number(int(stats["diverging"].sum())), "none"))
    return rows
