"""Where jobs run (in this process, on local cores or on Dask), and how that can fail."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from functools import cache
from typing import Any

from butlerkit._errors import OUT_OF_MEMORY, RESUMES, InputError, RunError
from butlerkit._version import __version__
from butlerkit.execution.checkpoint import Arrays

WORKER_WAIT_S = 60
_POLL_S = 1
_KILLED = (
    "A worker process was killed, most often for lack of memory. Use fewer --workers, or free some "
    f"memory. {RESUMES}"
)
_KILLED_ON_DASK = (
    "A job ended every Dask worker that tried it, most often for lack of memory. Give the workers "
    f"more, and read their logs. {RESUMES}"
)
_NO_WORKERS = f"The Dask scheduler has no workers left. Start one with dask worker. {RESUMES}"
_LOST = (
    "The connection to the Dask scheduler was lost. Start it again, or run without --scheduler. "
    f"{RESUMES}"
)
_THREAD_LIMITS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate, which threadpoolctl cannot reach
)
_CLUSTER_TIMEOUT_S = 20


@contextlib.contextmanager
def explained(client: Any) -> Iterator[None]:
    """Turn the failures of running jobs, with this Dask client or none, into plain errors."""
    try:
        yield
    except (InputError, RunError):
        raise
    except MemoryError as error:
        raise MemoryError(OUT_OF_MEMORY) from error
    except BrokenExecutor as error:
        raise RunError(_KILLED) from error
    except Exception as error:
        if client is None:
            raise
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        if isinstance(error, KilledWorker):
            raise RunError(_KILLED_ON_DASK) from error
        # What Dask raises depends on the call that meets the closed connection.
        if isinstance(error, CancelledError | CommClosedError) or not _is_connected(client):
            raise RunError(_LOST) from error
        raise


def _is_connected(client: Any) -> bool:
    stream = client.scheduler_comm
    return client.status == "running" and stream is not None and not stream.closed()


class WatchedFuture:
    """Dask's own future waits for ever once the scheduler has shut down or has no workers."""

    def __init__(self, client: Any, call: Callable[[], Any]) -> None:
        self._client, self._future = client, client.submit(call, pure=False)

    def result(self) -> Any:
        done, staffed_at = threading.Event(), time.monotonic()
        self._future.add_done_callback(lambda _: done.set())
        while not (self._future.done() or done.wait(_POLL_S)):
            if not _is_connected(self._client):
                raise RunError(_LOST)
            # A cluster that scales itself may take long to get workers from its queue.
            if self._client.cluster is not None or self._client.nthreads():
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > WORKER_WAIT_S:
                raise RunError(_NO_WORKERS)
        return self._future.result()

    def cancel(self) -> None:
        if _is_connected(self._client):
            with contextlib.suppress(OSError):
                self._future.cancel()


def core_count() -> int:
    import loky

    return int(loky.cpu_count())


def local_pool(workers: int) -> Any:
    """Return loky's pool, whose processes are reused and do not import the user's script."""
    import loky

    return loky.get_reusable_executor(
        max_workers=workers,
        timeout=60,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_LIMITS, "1"),
    )


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at `address`, or `None` without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install butlerkit with its extra: pip install ".[cluster]".'
        ) from None
    try:
        client = Client(address, timeout=_CLUSTER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, which looks "
            "like tcp://host:8786."
        ) from None
    with _without_logs(), client:
        with explained(client):
            try:
                client.wait_for_workers(1, timeout=WORKER_WAIT_S)
            except TimeoutError:
                raise InputError(
                    f"The scheduler at {address} has no workers. Start one with: dask worker "
                    f"{address}"
                ) from None
        yield client


@contextlib.contextmanager
def _without_logs() -> Iterator[None]:
    """Silence Dask, whose tracebacks would bury the sentence that explains a lost connection."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def run_job(function: Callable[[Any], Arrays], job: Any, version: str) -> Arrays:
    if version != __version__:
        raise InputError(
            f"A worker runs butlerkit {__version__}, but the study {version}. Install the same "
            "version everywhere."
        )
    with one_blas_thread:
        return function(job)


@cache
def _touch_blas_buffers() -> None:
    """Make OpenBLAS map more of its work space than small matrices use, by two thin products.

    On one virtual machine this takes a sixth off a trade study. The likely cause is that OpenBLAS
    prefetches past its data, and that prefetching an unmapped page is slow there.
    """
    import numpy as np
    from scipy.linalg.blas import zgemm

    square = np.ones((600, 600), complex)
    for first, second in ((square, square[:, :8]), (square[:8], square)):
        np.matmul(first, second)
        zgemm(1, first, second)


@cache
def _keep_freed_memory() -> None:
    """Free one large block, which raises the size up to which glibc keeps memory for reuse.

    Otherwise every job gives its arrays back to the system, and pays for their pages again.
    See "dynamic mmap threshold" in mallopt(3), which stops at 32 MiB.
    """
    import numpy as np

    np.empty(30 * 2**20, np.uint8)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread:
    """Keeps BLAS on one thread while any job runs, also when a Dask worker runs several at once.

    The matrices are too small to gain from threads, and one thread gives the same bits everywhere.
    """

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._running:
                self._limit = _thread_pools().limit(limits=1)
                _touch_blas_buffers()
                _keep_freed_memory()
            self._running += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
