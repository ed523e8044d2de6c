"""Hand replicates out, and keep each as it comes back."""

import json
import queue
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ptecol.core.arguments import as_integer
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.text import plural
from ptecol.replication.ledger import Ledger, Record
from ptecol.replication.pools import check_place, open_pool
from ptecol.replication.replicate import Scenario, run_replicate
from ptecol.sampling.fitting import whole_seed
from ptecol.sampling.stopping import noticing
from ptecol.storage import records

Key = tuple[str, int]
CANCELLED = "It was cancelled, as happens when a Dask scheduler is lost."


class Outcome(NamedTuple):
    """The records are in the order of the scenarios and replicates, however they ended."""

    records: dict[Key, Record]
    stopped: bool


@dataclass(frozen=True, kw_only=True)
class Runner:
    replicates: int
    folder: Any
    executor: Any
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
        check_place(self.executor, self.workers)

    @property
    def ledger(self) -> Ledger | None:
        return None if self.folder is None else Ledger(Path(self.folder))

    def whole_seed(self, given: Any) -> int:
        seed = whole_seed(given, self.ledger)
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
        ledger, is_stopped = self.ledger, False
        found = _resume(ledger, scenarios, keys, manifest) if ledger else {}
        if ledger and found and self.refits:
            ((key, again),) = self._endings([next(iter(found))], pickled)
            if not isinstance(again, dict) or _outcome_of(again) != _outcome_of(found[key]):
                raise ledger.foreign("its sampler or its quantities gave other results")
        waiting = sorted((key for key in keys if key not in found), key=lambda key: key[1])
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        console = Console(stderr=True)
        progress = Progress(*columns, console=console, disable=not self.progressbar, transient=True)
        bar = progress.add_task("Replicates", total=len(keys), completed=len(found))
        try:
            with progress, closing(self._endings(waiting, pickled)) as endings:
                for (name, k), ending in endings:
                    record = (
                        ending
                        if isinstance(ending, dict)
                        else scenarios[name].failed("running", ending)
                    )
                    if ledger:
                        ledger.write(name, k, record)
                    found[name, k] = record
                    progress.advance(bar)
        except KeyboardInterrupt:
            if not found:
                raise
            is_stopped = True
        outcome = Outcome({key: found[key] for key in keys if key in found}, is_stopped)
        _report(outcome, len(keys))
        return outcome

    def _endings(self, keys: list[Key], pickled: Mapping[str, bytes]) -> Any:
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
                yield from _as_they_end(pool, keys, pickled)


def _as_they_end(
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
    ledger: Ledger, scenarios: Mapping[str, Scenario], keys: list[Key], manifest: Record
) -> dict[Key, Record]:
    """The replicates that ended well. One that failed is tried again."""
    ledger.begin(manifest | {"versions": records.versions()}, len(keys))
    saved = ((key, ledger.read(*key)) for key in keys)
    found = {key: record for key, record in saved if record and not _failures(record)}
    first_of_each = dict(list(found)[::-1])
    for name, k in first_of_each.items():
        if not scenarios[name].has_made(k, found[name, k]):
            raise ledger.foreign(f"the truth, the data or the models of {name!r} were different")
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
