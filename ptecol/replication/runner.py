"""Hand replicates out, and keep each in the study's folder as it comes back."""

import hashlib
import json
import queue
import re
import warnings
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import numpy as np
import pymc as pm
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ptecol.core.arguments import as_integer
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.files import atomic_path, check_disk_space
from ptecol.core.text import plural
from ptecol.replication.executors import ExecutorLike, check_executor, open_pool
from ptecol.replication.replicate import Record, Scenario, Seed, run_replicate
from ptecol.sampling.fitting import integer_seed
from ptecol.sampling.stopping import noticing
from ptecol.storage import records

MANIFEST, RECORD_BYTES = "study.json", 2000


@dataclass(frozen=True)
class StudyFolder:
    """Says what the study is, and has a file for each replicate that has ended."""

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


Key = tuple[str, int]
CANCELLED = "It was cancelled, as happens when a Dask scheduler is lost."


class Outcome(NamedTuple):
    """The records are in the order of the scenarios and replicates, however they ended."""

    records: dict[Key, Record]
    stopped: bool


@dataclass(frozen=True, kw_only=True)
class Runner:
    replicates: int
    folder: str | PathLike[str] | None
    executor: ExecutorLike
    workers: int | None
    progressbar: bool
    # Whether, on resuming, one saved replicate is fitted again to see that it comes out the same.
    refits: bool = False

    def __post_init__(self) -> None:
        as_integer("replicates", self.replicates)
        if not (self.folder is None or isinstance(self.folder, str | PathLike)):
            raise ModelError(f"folder is the path of a folder, not {self.folder!r}.")
        if pm.Model.get_context(error_if_none=False) is not None:
            raise ModelError(
                "Each replicate builds its own model. Call this outside `with model:`."
            )
        check_executor(self.executor, self.workers)

    @property
    def saved_in(self) -> StudyFolder | None:
        return None if self.folder is None else StudyFolder(Path(self.folder))

    def integer_seed(self, given: Seed) -> int:
        seed = integer_seed(given, self.saved_in)
        np.random.default_rng(seed)  # Refuses a negative one now, and not in each worker.
        return seed

    def run(self, scenarios: Mapping[str, Scenario], manifest: Record) -> Outcome:
        """`manifest` is what must stay the same for a study to go on."""
        keys = [
            (name, k)
            for name, scenario in scenarios.items()
            for k in range(self.replicates if callable(scenario.source) else 1)
        ]
        pickled = {name: _pickled(scenario) for name, scenario in scenarios.items()}
        saved_in, is_stopped = self.saved_in, False
        found = _resume(saved_in, scenarios, keys, manifest) if saved_in else {}
        if saved_in and found and self.refits:
            ((key, again),) = self._results([next(iter(found))], pickled)
            if not isinstance(again, dict) or _outcome_of(again) != _outcome_of(found[key]):
                raise saved_in.foreign("its sampler or its quantities gave other results")
        waiting = sorted((key for key in keys if key not in found), key=lambda key: key[1])
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        console = Console(stderr=True)
        progress = Progress(*columns, console=console, disable=not self.progressbar, transient=True)
        bar = progress.add_task("Replicates", total=len(keys), completed=len(found))
        try:
            with progress, closing(self._results(waiting, pickled)) as results:
                for (name, k), result in results:
                    record = (
                        result
                        if isinstance(result, dict)
                        else scenarios[name].failed("running", result)
                    )
                    if saved_in:
                        saved_in.write(name, k, record)
                    found[name, k] = record
                    progress.advance(bar)
        except KeyboardInterrupt:
            if not found:
                raise
            is_stopped = True
        outcome = Outcome({key: found[key] for key in keys if key in found}, is_stopped)
        _report(outcome, len(keys))
        return outcome

    def _results(
        self, keys: list[Key], pickled: Mapping[str, bytes]
    ) -> Generator[tuple[Key, Record | BaseException], None, None]:
        if self.workers == 0 or not keys:
            for name, k in keys:
                # A fit would put Ctrl-C off, or take it as the end of its draws.
                with noticing() as pressed:
                    record = run_replicate(pickled[name], k)
                if pressed.is_set():
                    raise KeyboardInterrupt
                yield (name, k), record
        else:
            with open_pool(self.executor, self.workers) as pool:
                yield from _as_completed(pool, keys, pickled)


def _as_completed(
    pool: Executor, keys: list[Key], pickled: Mapping[str, bytes]
) -> Iterator[tuple[Key, Record | BaseException]]:
    futures: dict[Future[Record], Key] = {}
    ended: queue.SimpleQueue[Future[Record]] = queue.SimpleQueue()
    try:
        for name, k in keys:
            futures[future := pool.submit(run_replicate, pickled[name], k)] = (name, k)
            future.add_done_callback(ended.put)
        while futures:
            try:
                # Without a timeout, Windows would not hear Ctrl-C.
                future = ended.get(timeout=0.5)
            except queue.Empty:
                continue
            lost = RuntimeError(CANCELLED) if future.cancelled() else future.exception()
            yield futures.pop(future), lost or future.result()
    finally:
        for future in futures:
            future.cancel()


def _pickled(scenario: Scenario) -> bytes:
    try:
        return bytes(cloudpickle.dumps(scenario))
    except Exception as error:
        raise ModelError(
            f"The scenario {scenario.name!r}, or a model, cannot be sent to a worker: {error}"
        ) from None


def _resume(
    saved_in: StudyFolder, scenarios: Mapping[str, Scenario], keys: list[Key], manifest: Record
) -> dict[Key, Record]:
    """The replicates that ended well. One that failed is tried again."""
    saved_in.begin(manifest | {"versions": records.versions()}, len(keys))
    saved = ((key, saved_in.read(*key)) for key in keys)
    found = {key: record for key, record in saved if record and not _failures(record)}
    first_of_each = dict(list(found)[::-1])
    for name, k in first_of_each.items():
        if not scenarios[name].has_made(k, found[name, k]):
            raise saved_in.foreign(f"the truth, the data or the models of {name!r} were different")
    return found


def _outcome_of(record: Record) -> str:
    return json.dumps([fit | {"seconds": 0} for fit in record["models"].values()])


def _failures(record: Record) -> list[Record]:
    return [each for each in record["models"].values() if "error" in each]


def _report(outcome: Outcome, wanted: int) -> None:
    ended = outcome.records.values()
    failures = [each for record in ended for each in _failures(record)]
    fits, messages = sum(len(record["models"]) for record in ended), []
    if len(failures) == fits:
        message = f"Every fit failed. While {failures[0]['stage']}: {failures[0]['error']}"
        raise ModelError(message) from RuntimeError(failures[0]["traceback"])
    if failures:
        messages.append(
            f"{len(failures)} of {plural(fits, 'fit')} failed, the first with "
            f"{failures[0]['error']} They are listed in `failures`."
        )
    if outcome.stopped:
        messages.append(f"This was stopped after {len(ended)} of {plural(wanted, 'replicate')}.")
    ours = records.versions()
    if others := [x["versions"] for x in ended if x.get("versions", ours) != ours]:
        messages.append(f"A worker had other versions, so its draws may differ: {others[0]}.")
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=4)
