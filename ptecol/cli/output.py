"""The results of a command: the folder that it writes, and the text that it prints."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import ptecol
from ptecol.analysis.summaries import shared_rows
from ptecol.core.files import atomic_paths, check_disk_space, check_replaceable
from ptecol.core.fits import Fit
from ptecol.core.text import escape_formula
from ptecol.families.family import Family, resolve
from ptecol.families.registry import FAMILIES
from ptecol.plots.view import FitView
from ptecol.reporting.page import render, rows_as_dates
from ptecol.reporting.sections import COLUMNS, Table, section_of
from ptecol.sampling.stopping import finishing
from ptecol.storage.netcdf import rescuing
from ptecol.storage.records import survey_models

FILES = ("posterior.nc", "summary.csv", "report.html")
RANKING = "ranking.csv"
# A stopped fit goes in this folder within the results, so that it replaces no whole one.
STOPPED = "stopped"
REPORT_BYTES = 200_000


def files_of(family: Family) -> list[str]:
    return [*FILES, *(file.name for file in family.files)]


def check_folder(folder: Path, names: Iterable[str] = FILES, *, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not be written. Leaves nothing behind."""
    for path in (folder / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another --out.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists already. Choose another --out, or add --overwrite."
            )
        check_replaceable([path])
    check_disk_space(folder, REPORT_BYTES)


def write_results(idata: Fit, folder: Path, *, overwrite: bool) -> pd.DataFrame:
    """Returns the summary. If anything fails, the draws are saved elsewhere."""
    with finishing("saving the fit"), rescuing(idata, folder):
        try:
            table = ptecol.summary(idata)
            _write_all(idata, table, folder, overwrite=overwrite)
        except Exception as error:
            error.add_note("Any earlier results are as they were.")
            raise
    return table


def _write_all(idata: Fit, table: pd.DataFrame, folder: Path, *, overwrite: bool) -> None:
    """Replace all the files or none, so that a failure leaves no mixed results."""
    folder.mkdir(parents=True, exist_ok=True)
    own = [*{file for survey in survey_models(idata) for file in FAMILIES[survey.family].files}]
    # A table of the fit just replaced would pass for the new one's. A user's own file stays.
    outdated = [
        path
        for file in {file for family in FAMILIES.values() for file in family.files} - set(own)
        if overwrite
        and (path := folder / file.name).is_file()
        and path.read_bytes().startswith(file.header.encode())
    ]
    paths = [folder / name for name in (*FILES, *(file.name for file in own))]
    with atomic_paths(paths, overwrite=overwrite, outdated=outdated) as temporaries:
        posterior, summary, report, *others = temporaries
        ptecol.save(idata, posterior)
        write_csv(table, summary)
        report.write_text(render(idata, table), encoding="utf-8")
        for file, path in zip(own, others, strict=True):
            write_csv(resolve(file.make)(idata), path)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With its index, and with no text that a spreadsheet would take for a formula."""

    def guarded(cell: object) -> object:
        return escape_formula(cell) if isinstance(cell, str) else cell

    cells = table.reset_index(allow_duplicates=True).map(guarded).rename(columns=guarded)
    cells.to_csv(path, index=False, encoding="utf-8")


def results_in_text(idata: Fit, table: pd.DataFrame) -> str:
    """The summary, less what a family's own tables tell better; then all that the family adds."""
    view, own = FitView.of(idata), []
    for section in map(section_of, view.parts):
        for each in section.tables():
            table = table.drop(each.replaces, errors="ignore")
            own += [_intervals(each), *(textwrap.fill(text, COLUMNS) for text in each.footnotes)]
        own += [textwrap.fill(text, COLUMNS) for text in (*section.lead(), *section.closing())]
        own += section.printed()
    dates = [f"{name} as a date: {text}" for name, text in rows_as_dates(view, table).items()]
    blocks = [_readable(table) if len(table) else "", _legend(view, table), "\n".join(dates)]
    return "\n\n".join(filter(None, blocks + own)) + "\n"


def _legend(view: FitView, table: pd.DataFrame) -> str:
    """What the labels in brackets are, which rows are shared, and how covariates were read."""
    lines, shown = [], {row.partition("[")[0] for row in table.index}
    for name, variable in view.posterior.data_vars.items():
        dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
        if name in shown and dims and not dims[0].endswith(("_term", "_cell")):
            lines.append(f"{name}[{', '.join(dims)}]")
    lines = [textwrap.fill(f"Labels: {'; '.join(lines)}", COLUMNS)] if lines else []
    lines += [f"{row} holds for {text}" for row, text in shared_rows(table).items()]
    for part in view.parts:
        for keyword, predictor in part.survey.predictors.items():
            read = predictor.covariates.items()
            lines += [f"The covariate {name} in {keyword} is {text}" for name, text in read]
    return "\n".join(lines)


def _intervals(table: Table) -> str:
    """Each interval goes under its median, so that the table fits across a terminal."""
    lines = [table.headings]
    for name, cells in table.rows.items():
        lines.append([name, *(cell.median + cell.mark for cell in cells)])
        lines.append(["", *(f"{cell.lower}–{cell.upper}" for cell in cells)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rows = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join([f"Each {table.subject}: medians, over their 95% intervals", *rows])


def short_number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _readable(table: pd.DataFrame) -> str:
    values = table[["mean", "sd", "median", "lower", "upper"]]
    # A tree gives an empty interval chances such as 1e-200, which are no different from 0.
    shown = values.mask(values.abs().lt(table["sd"] / 1000, axis=0), 0).map(short_number)
    shown.columns = ["mean", "sd", "median", "2.5%", "97.5%"]
    shown["ess_bulk"] = table["ess_bulk"].map("{:.0f}".format, na_action="ignore")
    shown["r_hat"] = table["r_hat"].map("{:.3f}".format, na_action="ignore")
    if (table["note"] != "").any():
        shown["note"] = table["note"]
    return shown.to_string(na_rep="")
