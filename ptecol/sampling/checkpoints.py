"""A folder in which each chain keeps its draws and its tuning, so that a killed fit can go on.

A chain adds to its file of draws, and then replaces its file of state, which says how much of the
first is valid. So a kill at any moment leaves the last complete save. Both hold arrays in NumPy's
``.npy`` format, one after another. Nothing is pickled, and no file names a class.
"""

import copy
import functools
import hashlib
import io
import itertools
import json
import os
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import ancestors

from custom_steps.mcmc.sampler import Arrays
from ptecol.core.errors import DataError, ModelError
from ptecol.core.files import atomic_path, check_disk_space
from ptecol.families.survey_model import attached_to
from ptecol.storage import records

MANIFEST, FORMAT = "checkpoint.json", 2
AFRESH = "Delete it to start afresh, or name another."
# Among the arrays: a state's nesting as JSON, a batch's first and end, and what a save covers.
LAYOUT, SPAN, COVERED = ":layout", ":span", ":covered"
T = TypeVar("T")


class Batch(NamedTuple):
    """Draws `first` up to `end` of a chain. Those of tuning count up to 0, and keep no arrays.

    `state` is the chain's at the end, if there is a checkpoint.
    """

    chain: int
    first: int
    end: int
    draws: Arrays
    state: Arrays | None


# Sees each batch, in the thread that made it. It returns True to stop all the chains.
Callback = Callable[[Batch], bool | None]


@dataclass(frozen=True)
class Checkpoint:
    """`every` is the seconds between a chain's saves."""

    folder: Path
    every: float

    def manifest(self) -> dict:
        """What the fit that began it was asked to do. Empty if none has."""
        try:
            return dict(json.loads((self.folder / MANIFEST).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (ValueError, TypeError):
            raise DataError(f"The checkpoint {self.folder} is damaged. {AFRESH}") from None

    def begin(self, manifest: dict, room: int) -> None:
        """Claim the folder for this fit, or see that it holds a sound checkpoint of the same."""
        earlier, manifest = self.manifest(), json.loads(json.dumps({"format": FORMAT} | manifest))
        if earlier and earlier.get("format") != FORMAT:
            raise ModelError(
                f"The checkpoint {self.folder} was written by another version of ptecol, in a "
                f"format that this one cannot resume. {AFRESH}"
            )
        if differing := [key for key in manifest if earlier and earlier.get(key) != manifest[key]]:
            raise ModelError(
                f"The checkpoint {self.folder} is of a fit that differs in its {differing[0]}. "
                + AFRESH
            )
        files = [*self.folder.glob("chain-*.state"), *self.folder.glob("chain-*.draws")]
        if not earlier and files:
            raise DataError(f"The checkpoint {self.folder} has lost its {MANIFEST}. {AFRESH}")
        check_disk_space(self.folder, room - sum(path.stat().st_size for path in files))
        self.folder.mkdir(parents=True, exist_ok=True)
        if not earlier:
            with atomic_path(self.folder / MANIFEST, overwrite=True) as path:
                path.write_text(json.dumps(manifest, indent=2))
        for chain in range(manifest["chains"]):
            Journal(self, chain).read()


class Journal:
    """One chain's part of a checkpoint. Call `read` first."""

    def __init__(self, checkpoint: Checkpoint, chain: int) -> None:
        self._checkpoint, self._chain, self._saved_at = checkpoint, chain, time.monotonic()
        self._draws, self._state = (
            checkpoint.folder / f"chain-{chain}.{kind}" for kind in ("draws", "state")
        )
        self._length, self._checksum = 0, 0
        self._unsaved, self._latest, self._has_failed = bytearray(), Arrays(), False

    def read(self) -> list[Batch]:
        """The batches up to the last save. Each comes with the state at that save."""
        if not self._state.exists():
            return []
        try:
            content = self._state.read_bytes()
            if not content[4:] or zlib.crc32(content[4:]).to_bytes(4) != content[:4]:
                raise ValueError("a chain's state has changed")
            (state,) = _decoded(content[4:])
            self._length, self._checksum = state.pop(COVERED).tolist()
            with self._draws.open("rb") as file:
                content = file.read(self._length)
            if zlib.crc32(content) != self._checksum:
                raise ValueError("its draws have changed")
            spans = [(draws.pop(SPAN).tolist(), draws) for draws in _decoded(content)]
            return [Batch(self._chain, first, end, draws, state) for (first, end), draws in spans]
        except (FileNotFoundError, ValueError, KeyError, EOFError) as error:
            raise DataError(
                f"The checkpoint {self._checkpoint.folder} is damaged: {error}. {AFRESH}"
            ) from None

    def add(self, batch: Batch) -> None:
        self._unsaved += _encoded(batch.draws | {SPAN: np.array([batch.first, batch.end])})
        self._latest = batch.state or {}

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._checkpoint.every

    def save(self) -> None:
        """A failure must not end the fit. The next save tries again."""
        self._saved_at = time.monotonic()
        try:
            if self._unsaved:
                self._write()
        except OSError as error:
            if not self._has_failed:
                self._has_failed = True
                message = f"The checkpoint {self._checkpoint.folder} could not be brought up to "
                warnings.warn(f"{message}date ({error}). Sampling goes on.", stacklevel=2)

    def _write(self) -> None:
        length = self._length + len(self._unsaved)
        checksum = zlib.crc32(self._unsaved, self._checksum)
        content = _encoded(self._latest | {COVERED: np.array([length, checksum])})
        self._draws.touch()
        with self._draws.open("rb+") as file:
            file.seek(self._length)
            file.write(self._unsaved)
            file.flush()
            os.fsync(file.fileno())
        with atomic_path(self._state, overwrite=True) as path:
            path.write_bytes(zlib.crc32(content).to_bytes(4) + content)
        self._length, self._checksum, self._unsaved = length, checksum, bytearray()


@contextmanager
def saving(journals: Sequence[Journal], draws: int) -> Iterator[Callback]:
    """A callback that saves each chain when it is due or has its `draws`, and all at the end."""

    def save(batch: Batch) -> None:
        if journals:
            journal = journals[batch.chain]
            journal.add(batch)
            if journal.is_due or batch.end == draws:
                journal.save()

    yield save
    for journal in journals:
        journal.save()


def to_arrays(state: object) -> Arrays:
    """Copy a state, made of arrays, numbers, text, lists, tuples, dicts and records of those."""
    arrays = Arrays()

    def describe(value: object) -> tuple[str, object]:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            arrays[key := str(len(arrays))] = np.array(value)
            return "array" if isinstance(value, np.ndarray) else "scalar", key
        if value is None or isinstance(value, int | float | str):
            return "plain", value
        if isinstance(value, dict):
            return "dict", [describe(item) for item in value.items()]
        if hasattr(value, "_asdict") or hasattr(value, "__dict__"):
            fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
            return "record", {name: describe(each) for name, each in fields.items()}
        if isinstance(value, list | tuple):
            return type(value).__name__, [describe(each) for each in value]
        raise ModelError(f"A checkpoint cannot hold the {type(value).__name__} in a step's state.")

    layout = json.dumps(describe(state))
    return arrays | {LAYOUT: np.array(layout)}


def from_arrays(arrays: Arrays, like: T) -> T:
    """Undo `to_arrays`. Each record takes its class from the same place in a new chain's state."""

    def rebuild(node: list, like: object) -> object:
        kind, content = node
        if kind in ("array", "scalar"):
            return arrays[content] if kind == "array" else arrays[content][()]
        if kind == "plain":
            return content
        if kind != "record":
            like = list(like.items()) if isinstance(like, dict) else like
            models = like if isinstance(like, list | tuple) else []
            pairs = zip(content, itertools.chain(models, itertools.repeat(None)), strict=False)
            items = [rebuild(each, model) for each, model in pairs]
            return {"dict": dict, "list": list, "tuple": tuple}[kind](items)
        if like is None:
            raise DataError(f"The checkpoint holds a state that its step cannot take. {AFRESH}")
        fields = {name: rebuild(x, getattr(like, name, None)) for name, x in content.items()}
        if isinstance(like, tuple):
            return type(like)(**fields)
        vars(record := copy.copy(like)).update(fields)
        return record

    return cast(T, rebuild(json.loads(str(arrays[LAYOUT])), like))


def _encoded(arrays: Arrays) -> bytes:
    """The names, and then each array."""
    stream = io.BytesIO()
    for array in (np.array(list(arrays)), *arrays.values()):
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _decoded(content: bytes) -> list[Arrays]:
    """All that were encoded one after another."""
    stream, found = io.BytesIO(content), []
    read = functools.partial(np.lib.format.read_array, stream, allow_pickle=False)
    while stream.tell() < len(content):
        found.append({name: read() for name in read().tolist()})
    return found


def fingerprint(model: pm.Model) -> str:
    """A hash of the surveys, and of the graph's names, operations and numbers, but not of code."""
    record, digest = records.record(attached_to(model)), hashlib.sha256()
    digest.update(record.attrs["surveys"].encode())
    for array in record.data_vars.values():
        digest.update(array.to_numpy().tobytes())
    variables = [*dict.fromkeys(model.basic_RVs), *model.potentials, *model.deterministics]
    values = [model.rvs_to_values[rv] for rv in dict.fromkeys(model.basic_RVs)]
    nodes = {node: place for place, node in enumerate(ancestors([*variables, *values]))}
    for node in nodes:
        inputs = [nodes[each] for each in node.owner.inputs] if node.owner else []
        digest.update(repr((node.name, _operation(node), inputs)).encode() + _numbers(node))
    return digest.hexdigest()


def _operation(node: Variable) -> list[str]:
    op = node.owner.op if node.owner else None
    return [type(each).__name__ for each in (op, getattr(op, "scalar_op", None))]


def _numbers(node: Variable) -> bytes:
    value = node.data if isinstance(node, Constant) else None
    value = np.asarray(node.get_value() if isinstance(node, SharedVariable) else value)
    return b"" if value.dtype == object else value.tobytes()
