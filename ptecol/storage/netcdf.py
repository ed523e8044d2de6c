"""Save and load fits, as netCDF that ArviZ opens too."""

import io
import json
import tempfile
import uuid
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import xarray as xr

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike, atomic_path
from ptecol.core.fits import Fit, fit_from, groups_of
from ptecol.storage.records import GROUP, survey_models

COMPRESSED = {"zlib": True, "complevel": 1}


def save(idata: Fit, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a fit, with its data and model choices, to one netCDF file.

    The file appears whole or not at all. An existing one is replaced only if `overwrite` is set.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `fit`, `complete` or `load`.
    path : str or path
    overwrite : bool

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(random_seed=1)
    >>> ptecol.save(ptecol.fit(ptecol.cjs(histories)), "fit.nc").name
    'fit.nc'
    """
    return _write(as_bytes(idata), path, overwrite)


def _write(content: bytes, path: PathLike, overwrite: bool) -> Path:
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content)
    return Path(path)


@contextmanager
def rescuing(idata: Fit, *folders: Path) -> Iterator[None]:
    """If the work within fails, save the draws, and give them to the error as its `idata`.

    They go in the first of `folders` that takes them, or else among the temporary files.
    """
    try:
        yield
    except Exception as error:
        vars(error).setdefault("idata", idata)
        error.add_note(_rescue(idata, folders))
        raise


def _rescue(idata: Fit, folders: Sequence[Path]) -> str:
    opener = "ptecol.load" if GROUP in groups_of(idata) else "arviz.from_netcdf"
    with suppress(Exception):  # Whatever stops this must not hide the first error.
        content, name = _netcdf(idata), f"ptecol-rescued-{uuid.uuid4().hex[:8]}.nc"
        for folder in (*folders, Path(tempfile.gettempdir()), Path.home()):
            with suppress(OSError):
                path = _write(content, folder / name, False)
                return f"This fit is saved in {path}, which {opener} opens."
    return "This fit could not be saved anywhere. In Python, the error has it as .idata."


def as_bytes(idata: Fit) -> bytes:
    """The file of a fit that `load` could open."""
    survey_models(idata)
    return _netcdf(idata)


def _netcdf(idata: Fit) -> bytes:
    """The file, made in memory: HDF5 would bring the interpreter down if a disk filled up."""
    groups = {name: _writable(group) for name, group in groups_of(idata).items()}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=_plain(idata.attrs)), **groups})
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True} | (COMPRESSED if values.size > 1000 else {})
            for key, values in group.data_vars.items()
            if values.dtype.kind in "iufb" and values.size > 1
        }
        for name, group in groups.items()
    }
    tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf", encoding=encoding)
    return content.getvalue()


def load(path: PathLike) -> Fit:
    """Read a fit that `save` wrote, or ``posterior.nc`` in a folder of results.

    Fits saved by earlier releases open too. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        As `fit` gives it on the installed PyMC, whichever wrote the file.

    Examples
    --------
    >>> histories, truth = ptecol.simulate.cjs(random_seed=1)
    >>> path = ptecol.save(ptecol.fit(ptecol.cjs(histories)), "fit.nc")
    >>> table = ptecol.summary(ptecol.load(path))
    """
    path = Path(path)
    if path.is_dir():
        path /= "posterior.nc"
    if not path.exists():
        raise FileNotFoundError(f"There is no saved fit at {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            tree.load()
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # A damaged file can raise nearly anything.
        raise DataError(f"{path} is not a saved fit, or is cut short or damaged: {error}") from None
    if not {GROUP, "posterior"} <= set(tree.children):
        raise DataError(f"{path} was not saved by ptecol. Open it with arviz.from_netcdf.")
    groups = groups_of(tree)
    idata = fit_from(groups, tree.attrs)
    try:
        survey_models(idata)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    return idata


def _writable(group: xr.Dataset) -> xr.Dataset:
    """Samplers leave attributes, and messages with gaps, that netCDF has no type for."""
    group = group.drop_encoding()
    for name, values in group.data_vars.items():
        if values.dtype == object:
            group[name] = values.fillna("").astype(str)
    group.attrs = _plain(group.attrs)
    return group


def _plain(attrs: Mapping[str, object] | Mapping[Hashable, object]) -> dict[str, object]:
    def is_plain(value: object) -> bool:
        return np.asarray(value).dtype.kind in "iufU"

    return {str(k): v if is_plain(v) else json.dumps(v, default=str) for k, v in attrs.items()}
