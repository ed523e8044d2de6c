"""The folder that a command writes its results to."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

import ptecol
from ptecol.analysis.membership import lacks_components
from ptecol.compat import Fit
from ptecol.files import atomic_path
from ptecol.records import survey_models
from ptecol.reporting.page import render

FILES = ("posterior.nc", "summary.csv", "report.html")
MEMBERSHIP, RANKING = "membership.csv", "ranking.csv"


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
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(
            f"Cannot write in {nearest}: {error.strerror}. Choose another --out."
        ) from None


def write_results(idata: Fit, table: pd.DataFrame, folder: Path, *, overwrite: bool) -> None:
    """Replace no file until all are written, so that a failure leaves no mixed results."""
    folder.mkdir(parents=True, exist_ok=True)
    names = files_of(has_components=not all(map(lacks_components, survey_models(idata))))
    with ExitStack() as stack:
        posterior, summary, report, *membership = (
            stack.enter_context(atomic_path(folder / name, overwrite=overwrite)) for name in names
        )
        ptecol.save(idata, posterior)
        table.to_csv(summary, index_label="quantity", encoding="utf-8")
        report.write_text(render(idata, table), encoding="utf-8")
        for path in membership:
            ptecol.membership(idata).to_csv(path, encoding="utf-8")
    if overwrite and not membership:
        _remove_membership(folder / MEMBERSHIP)


def write_ranking(table: pd.DataFrame, folder: Path, *, overwrite: bool) -> None:
    with atomic_path(folder / RANKING, overwrite=overwrite) as path:
        table.to_csv(path, index_label="model", encoding="utf-8")


def _remove_membership(path: Path) -> None:
    """That of the fit just replaced would pass for the new one's. A user's own file stays."""
    if path.is_file() and path.read_bytes().startswith(b"animal,row,"):
        path.unlink()
