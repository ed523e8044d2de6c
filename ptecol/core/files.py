"""Write files atomically, and find out beforehand whether they can be written."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` on success."""
    with atomic_paths([path], overwrite=overwrite) as (temporary,):
        yield temporary


@contextmanager
def atomic_paths(
    given: Sequence[PathLike], *, overwrite: bool, outdated: Sequence[Path] = ()
) -> Iterator[list[Path]]:
    """The same for several files: all take their places and the `outdated` go, or none does."""
    paths = [Path(path) for path in given]
    for path in paths:
        _check_free(path, overwrite)
        if not path.parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    temporaries = [_beside(path, "part") for path in paths]
    try:
        yield temporaries
        for path, temporary in zip(paths, temporaries, strict=True):
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            _check_free(path, overwrite)
        _replace_all(temporaries, paths, outdated)
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


def _replace_all(temporaries: list[Path], paths: list[Path], outdated: Sequence[Path]) -> None:
    """Windows moves no file that Excel has open, so the old ones are first moved aside.

    The last needs no way back, and so a lone file is never absent.
    """
    aside = {path: _beside(path, "old") for path in (*paths[:-1], *outdated) if path.exists()}
    with ExitStack() as undo:
        for path, place in aside.items():
            with _naming_holder(path):
                path.replace(place)
            undo.callback(place.replace, path)
        for temporary, path in zip(temporaries, paths, strict=True):
            with _naming_holder(path):
                temporary.replace(path)
            if path != paths[-1]:
                undo.callback(path.unlink)
        undo.pop_all()
    for place in aside.values():
        with suppress(OSError):
            place.unlink()


def check_replaceable(paths: Iterable[Path]) -> None:
    """Fail if any of these files exists and cannot be written."""
    for path in filter(Path.is_file, paths):
        with _naming_holder(path):
            path.open("rb+").close()


@contextmanager
def _naming_holder(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise PermissionError(
            f"Cannot replace {path}. Close it in any other program, such as Excel, and see that "
            "it is not read-only."
        ) from None


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.{suffix}")


def check_disk_space(folder: Path, size: int) -> None:
    """Fail unless `size` bytes can be written in a folder, which need not exist yet."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    # On Windows, `tempfile` would take a refusal for a name in use, and try two billion others.
    trial = _beside(nearest / "ptecol", "part")
    try:
        with ExitStack() as stack:
            file = trial.open("xb")
            stack.callback(trial.unlink)
            stack.enter_context(file)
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
