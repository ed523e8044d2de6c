"""A folder in which each chain keeps its draws and its tuning, so that a killed fit can go on.

A chain adds to its file of draws, and then replaces its file of state, which says how much of the
first is valid. So a kill at any moment leaves the last complete save.
"""

import json
import os
import pickle
import time
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ptecol.core.errors import DataError, ModelError
from ptecol.core.files import PathLike, atomic_path, check_disk_space
from ptecol.sampling.thawing import thaw

MANIFEST = "checkpoint.json"
AFRESH = "Delete it to start afresh, or name another."


@dataclass(frozen=True)
class Checkpoint:
    """`every` is the seconds between a chain's saves."""

    folder: Path
    every: float

    @classmethod
    def at(cls, folder: PathLike, every: float) -> Self:
        return cls(Path(folder).expanduser().absolute(), every)

    def manifest(self) -> dict[str, Any]:
        """What the fit that began it was asked to do. Empty if none has."""
        try:
            return dict(json.loads((self.folder / MANIFEST).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (ValueError, TypeError):
            raise DataError(f"The checkpoint {self.folder} is damaged. {AFRESH}") from None

    def begin(self, manifest: dict[str, Any], room: int) -> None:
        """Claim the folder for this fit, or see that it holds a sound checkpoint of the same."""
        earlier, manifest = self.manifest(), json.loads(json.dumps(manifest))
        if differing := [key for key in manifest if earlier and earlier.get(key) != manifest[key]]:
            raise ModelError(
                f"The checkpoint {self.folder} is of a fit that differs in its {differing[0]}. "
                + AFRESH
            )
        if not earlier and any(self._files()):
            raise DataError(f"The checkpoint {self.folder} has lost its {MANIFEST}. {AFRESH}")
        check_disk_space(self.folder, room - sum(path.stat().st_size for path in self._files()))
        self.folder.mkdir(parents=True, exist_ok=True)
        if not earlier:
            with atomic_path(self.folder / MANIFEST, overwrite=True) as path:
                path.write_text(json.dumps(manifest, indent=2))
        for chain in range(manifest["chains"]):
            Journal(self, chain).read()

    def _files(self) -> list[Path]:
        return [*self.folder.glob("chain-*.state"), *self.folder.glob("chain-*.draws")]


class Journal:
    """One chain's part of a checkpoint. Call `read` first."""

    def __init__(self, checkpoint: Checkpoint, chain: int) -> None:
        self._checkpoint, self._saved_at = checkpoint, time.monotonic()
        self._draws, self._state = (
            checkpoint.folder / f"chain-{chain}.{kind}" for kind in ("draws", "state")
        )
        self._length, self._checksum = 0, 0
        self._unsaved = bytearray()
        self._has_failed = False

    def read(self) -> tuple[list[Any], Any]:
        """All that was added up to the last save, and the state then. None if there was no save."""
        if not self._state.exists():
            return [], None
        try:
            ((self._length, self._checksum, state),) = thaw(_checked(self._state.read_bytes()))
            with self._draws.open("rb") as file:
                content = file.read(self._length)
            if zlib.crc32(content) != self._checksum:
                raise ValueError("its draws have changed")
            return thaw(content), state
        except (FileNotFoundError, ValueError, pickle.UnpicklingError) as error:
            raise DataError(
                f"The checkpoint {self._checkpoint.folder} is damaged: {error}. {AFRESH}"
            ) from None

    def add(self, draws: Any) -> None:
        self._unsaved += pickle.dumps(draws)

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._checkpoint.every

    def save(self, state: Any) -> None:
        """A failure must not end the fit. The next save tries again."""
        self._saved_at = time.monotonic()
        try:
            if self._unsaved:
                self._write(state)
        except (OSError, pickle.PickleError) as error:
            if not self._has_failed:
                self._has_failed = True
                message = f"The checkpoint {self._checkpoint.folder} could not be brought up to "
                warnings.warn(f"{message}date ({error}). Sampling goes on.", stacklevel=2)

    def _write(self, state: Any) -> None:
        length = self._length + len(self._unsaved)
        checksum = zlib.crc32(self._unsaved, self._checksum)
        content = pickle.dumps((length, checksum, state))
        thaw(content)  # A state that could not be read back is better found now.
        self._draws.touch()
        with self._draws.open("rb+") as file:
            file.seek(self._length)
            file.write(self._unsaved)
            file.flush()
            os.fsync(file.fileno())
        with atomic_path(self._state, overwrite=True) as path:
            path.write_bytes(zlib.crc32(content).to_bytes(4) + content)
        self._length, self._checksum, self._unsaved = length, checksum, bytearray()


def _checked(content: bytes) -> bytes:
    if not content[4:] or zlib.crc32(content[4:]).to_bytes(4) != content[:4]:
        raise ValueError("a chain's state has changed")
    return content[4:]
