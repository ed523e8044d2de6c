"""The folder that a command writes its results to."""

import tempfile
from pathlib import Path

import pandas as pd

import ptecol
from ptecol.compat import Fit
from ptecol.files import atomic_path
from ptecol.reporting.page import render

FILES = ("posterior.nc", "summary.csv", "report.html")


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not be written. Leaves nothing behind."""
    for path in (folder / name for name in FILES):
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
    """Replace no file until all three are written, so that a failure leaves no mixed results."""
    folder.mkdir(parents=True, exist_ok=True)
    with (
        atomic_path(folder / FILES[0], overwrite=overwrite) as posterior,
        atomic_path(folder / FILES[1], overwrite=overwrite) as summary,
        atomic_path(folder / FILES[2], overwrite=overwrite) as report,
    ):
        ptecol.save(idata, posterior)
        table.to_csv(summary, index_label="quantity", encoding="utf-8")
        report.write_text(render(idata, table), encoding="utf-8")
