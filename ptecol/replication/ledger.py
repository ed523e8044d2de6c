"""A study's folder: what the study is, and a file for each replicate that has ended."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptecol.core.errors import ModelError
from ptecol.core.files import atomic_path, check_disk_space

Record = dict[str, Any]
MANIFEST, RECORD_BYTES = "study.json", 2000


@dataclass(frozen=True)
class Ledger:
    folder: Path

    def manifest(self) -> Record:
        return _read(self.folder / MANIFEST) or {}

    def begin(self, manifest: Record, replicates: int) -> None:
        """Refuse a folder that another study began, or that has no room."""
        manifest, found = json.loads(json.dumps(manifest)), self.manifest()
        if not found and (self.folder / "replicates").exists():
            raise self.foreign(f"its {MANIFEST} is missing or damaged")
        for key in (key for key in manifest if found and found.get(key) != manifest[key]):
            raise self.foreign(f"it had {key} {found.get(key)}, and this has {manifest[key]}")
        check_disk_space(self.folder, RECORD_BYTES * replicates)
        if not found:
            _write(self.folder / MANIFEST, json.dumps(manifest, indent=1).encode())

    def foreign(self, reason: str) -> ModelError:
        return ModelError(
            f"{self.folder} holds another study: {reason}. Choose another folder, or delete that."
        )

    def read(self, scenario: str, replicate: int) -> Record | None:
        return _read(self._record_path(scenario, replicate))

    def write(self, scenario: str, replicate: int, record: Record) -> None:
        """The fits go first, so that a record never speaks of one that is not there."""
        for model, found in record["models"].items():
            if content := found.pop("content", None):
                path = Path("fits", _stem(scenario), f"{_stem(model)}-{replicate}.nc")
                _write(self.folder / path, content)
                found["path"] = path.as_posix()
        _write(self._record_path(scenario, replicate), json.dumps(record).encode())

    def _record_path(self, scenario: str, replicate: int) -> Path:
        return self.folder / "replicates" / _stem(scenario) / f"{replicate}.json"


def _stem(label: str) -> str:
    """Safe on any system, and different for labels that differ only in case or punctuation."""
    digest = hashlib.sha256(label.encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', label)[:40]}-{digest}"


def _read(path: Path) -> Record | None:
    try:
        found = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_bytes(content)
