"""Write files atomically, and find out beforehand whether there is space for them."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` on success."""
    path = Path(path)
    _check_free(path, overwrite)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _check_free(path, overwrite)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_disk_space(folder: Path, size: int) -> None:
    """Fail unless `size` bytes can be written in a folder, which need not exist yet."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=nearest) as file:
            if shutil.disk_usage(nearest).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            _reserve(file.fileno(), size)
    except OSError as error:
        needs = f" The fit needs {size / 1e6:,.1f} MB or more." * (error.errno in _NO_ROOM)
        raise OSError(
            f"Cannot write in {nearest}: {error.strerror}.{needs} Choose another folder."
        ) from None


def _reserve(descriptor: int, size: int) -> None:
    """Only taking the space shows a quota. Not every system can."""
    try:
        if size > 0 and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise


def _check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already. Pass overwrite=True to replace it.")
