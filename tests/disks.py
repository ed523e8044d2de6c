"""Stand-ins for a full disk, and for a file that Excel has open."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def files_of_at_most(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def held_open(path):
    """Windows neither moves nor replaces an open file. Elsewhere, that refusal is imitated."""
    replace = Path.replace

    def refusing(source, target):
        if Path(path).resolve() in (source.resolve(), Path(target).resolve()):
            raise PermissionError(13, "The file is in use")
        return replace(source, target)

    with Path(path).open("rb"), pytest.MonkeyPatch.context() as patch:
        if os.name != "nt":
            patch.setattr(Path, "replace", refusing)
        yield
