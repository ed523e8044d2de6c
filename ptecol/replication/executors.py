"""Where replicates run. Each place is made to look like a `concurrent.futures.Executor`."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, ParamSpec, TypeAlias, TypeVar

import loky

from ptecol.core.arguments import as_integer
from ptecol.core.errors import FitWarning, ModelError

if TYPE_CHECKING:
    from distributed import Client

# Text is the address of a Dask scheduler, and None stands for local processes.
ExecutorLike: TypeAlias = "str | Client | Executor | None"
P = ParamSpec("P")
T = TypeVar("T")
# A replicate that ends its process so often is itself the cause.
ATTEMPTS = 3
# So that the workers of a study that was killed do not wait for ever.
IDLE_SECONDS = 120
SETTINGS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# A worker that has grown by so much is replaced. loky's own 300 MB is a few compiled models.
SETTINGS["LOKY_MAX_MEMORY_LEAK_SIZE"] = "2e9"


def check_executor(executor: object, workers: int | None) -> None:
    if workers is not None:
        as_integer("workers", workers, 0)
    if executor is None:
        return
    if workers is not None:
        raise ModelError("workers counts local processes. An executor has its own, so give one.")
    if not (isinstance(executor, str | Executor) or hasattr(executor, "get_executor")):
        raise ModelError(
            "executor is the address of a Dask scheduler, a Dask client or a "
            f"concurrent.futures.Executor, not {type(executor).__name__}."
        )


@contextmanager
def open_pool(executor: ExecutorLike, workers: int | None) -> Iterator[Executor]:
    """Close what this opens, and leave the user's own client or executor open."""
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(IsolatedProcessPool(workers or loky.cpu_count()))
        if isinstance(executor, Executor):
            yield executor
            return
        client = stack.enter_context(_connect(executor)) if isinstance(executor, str) else executor
        if not client.nthreads():
            message = "The scheduler has no worker yet. The study waits for one."
            warnings.warn(message, FitWarning, stacklevel=2)
        yield client.get_executor(pure=False)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("A scheduler needs Dask. Install ptecol with its dask extra.") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from None


class IsolatedProcessPool(Executor):
    """A pool in which a process that dies takes only its own task with it.

    An ordinary pool fails every task then. So each thread here has a pool of one process.
    """

    def __init__(self, workers: int) -> None:
        self._threads, self._lock = ThreadPoolExecutor(workers), threading.Lock()
        self._pools: dict[int, loky.ProcessPoolExecutor] = {}
        self._is_closed = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._lock:
            self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=True)
        self._threads.shutdown(wait=wait)

    def _run(self, task: Callable[[], T]) -> T:
        for _ in range(ATTEMPTS):
            try:
                return self._submit(task).result()
            except BrokenExecutor:
                self._pools.pop(threading.get_ident()).shutdown(wait=False)
        raise RuntimeError(f"Its process died {ATTEMPTS} times, perhaps for want of memory.")

    def _submit(self, task: Callable[[], T]) -> Future[T]:
        with self._lock:
            if self._is_closed:
                raise RuntimeError("The study was stopped.")
            if (thread := threading.get_ident()) not in self._pools:
                self._pools[thread] = loky.ProcessPoolExecutor(
                    1, timeout=IDLE_SECONDS, initializer=_prepare, env=SETTINGS
                )
            return self._pools[thread].submit(task)


def _prepare() -> None:
    # A terminal sends Ctrl-C to every process, and a fit would then hand in half its draws.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
