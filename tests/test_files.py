"""Files that Windows will not let go of, and folders that it will not write in."""

import tempfile
from pathlib import Path

import pytest

from ptecol.core.files import atomic_paths, check_disk_space
from tests.disks import held_open

NAMES = ["first", "second", "third"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_new(folder):
    paths = [folder / name for name in NAMES]
    with atomic_paths(paths, overwrite=True, outdated=[folder / "outdated"]) as temporaries:
        for temporary in temporaries:
            temporary.write_bytes(b"new")


@pytest.mark.parametrize("held", [*NAMES, "outdated"])
@pytest.mark.parametrize("others", [[*NAMES, "outdated"], []])
def test_files_are_replaced_together_or_not_at_all(tmp_path, held, others):
    for name in {held, *others}:
        (tmp_path / name).write_bytes(name.encode())
    before = contents(tmp_path)
    with held_open(tmp_path / held), pytest.raises(PermissionError, match=f"{held}. Close it"):
        write_new(tmp_path)
    assert contents(tmp_path) == before
    write_new(tmp_path)
    assert contents(tmp_path) == dict.fromkeys(NAMES, b"new")


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        raise PermissionError(13, "Permission denied")

    # Windows calls any folder writable, so `tempfile` would go on to other names.
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(OSError, match=r"Cannot write in .*: Permission denied"):
        check_disk_space(tmp_path / "results", 1000)
    assert len(tries) == 1


def test_trying_a_folder_leaves_nothing_in_it(tmp_path):
    check_disk_space(tmp_path / "results", 1000)
    assert not contents(tmp_path)
