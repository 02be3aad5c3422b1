"""One sentence for each way in which the machines under a study can fail."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from butlerkit._errors import OUT_OF_MEMORY, RESUMES, InputError, RunError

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


@contextlib.contextmanager
def explained(client: Any) -> Iterator[None]:
    """Around the running of jobs, through this Dask client or without one."""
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
