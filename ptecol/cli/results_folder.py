"""The folder that a command writes its results to."""

import tempfile
import uuid
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pandas as pd

import ptecol
from ptecol.analysis.membership import lacks_components
from ptecol.core.compat import Fit
from ptecol.core.files import atomic_path, check_disk_space
from ptecol.core.text import escape_formula
from ptecol.reporting.page import render
from ptecol.sampling.stopping import finishing
from ptecol.storage.records import survey_models

FILES = ("posterior.nc", "summary.csv", "report.html")
MEMBERSHIP, RANKING = "membership.csv", "ranking.csv"
# A stopped fit goes in this folder within the results, so that it replaces no whole one.
STOPPED = "stopped"
REPORT_BYTES = 200_000


def files_of(*, has_components: bool) -> tuple[str, ...]:
    return (*FILES, MEMBERSHIP) if has_components else FILES


def check_folder(folder: Path, names: Iterable[str] = FILES, *, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not be written. Leaves nothing behind."""
    for path in (folder / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another --out.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists already. Choose another --out, or add --overwrite."
            )
    check_disk_space(folder, REPORT_BYTES)


def write_results(idata: Fit, folder: Path, *, overwrite: bool) -> pd.DataFrame:
    """Returns the summary. If anything fails, the draws are saved elsewhere."""
    with finishing("saving the fit"):
        try:
            table = ptecol.summary(idata)
            _write_all(idata, table, folder, overwrite=overwrite)
        except Exception as error:
            error.add_note(_rescue(idata, folder))
            raise
    return table


def _write_all(idata: Fit, table: pd.DataFrame, folder: Path, *, overwrite: bool) -> None:
    """Replace no file until all are written, so that a failure leaves no mixed results."""
    folder.mkdir(parents=True, exist_ok=True)
    names = files_of(has_components=not all(map(lacks_components, survey_models(idata))))
    with ExitStack() as stack:
        posterior, summary, report, *membership = (
            stack.enter_context(atomic_path(folder / name, overwrite=overwrite)) for name in names
        )
        ptecol.save(idata, posterior)
        write_csv(table, summary)
        report.write_text(render(idata, table), encoding="utf-8")
        for path in membership:
            write_csv(ptecol.membership(idata), path)
    if overwrite and not membership:
        _remove_membership(folder / MEMBERSHIP)


def _rescue(idata: Fit, folder: Path) -> str:
    for place in (folder, Path(tempfile.gettempdir()), Path.home()):
        with suppress(OSError):
            path = ptecol.save(idata, place / f"ptecol-rescued-{uuid.uuid4().hex[:8]}.nc")
            return f"Any earlier results are as they were, and this fit is saved in {path}."
    return "Any earlier results are as they were, but this fit could not be saved anywhere."


def write_ranking(table: pd.DataFrame, folder: Path, *, overwrite: bool) -> None:
    with atomic_path(folder / RANKING, overwrite=overwrite) as path:
        write_csv(table.rename_axis("model"), path)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With its index, and with no text that a spreadsheet would take for a formula."""

    def guarded(cell: Any) -> Any:
        return escape_formula(cell) if isinstance(cell, str) else cell

    cells = table.reset_index(allow_duplicates=True).map(guarded).rename(columns=guarded)
    cells.to_csv(path, index=False, encoding="utf-8")


def _remove_membership(path: Path) -> None:
    """That of the fit just replaced would pass for the new one's. A user's own file stays."""
    if path.is_file() and path.read_bytes().startswith(b"animal,row,"):
        path.unlink()
