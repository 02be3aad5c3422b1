"""The one Monte-Carlo runner.

A study cuts its trials into jobs whose size does not depend on the workers, and reads their results
in order. So the same seed gives the same numbers wherever the jobs ran.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any, TypeVar

from butlerkit._checks import checked_whole, named
from butlerkit._version import __version__
from butlerkit.execution.checkpoint import Arrays, Checkpoint
from butlerkit.execution.workers import WatchedFuture, core_count, explained, local_pool, run_job

Progress = Callable[[str, int, int], None]
Job = TypeVar("Job")


def batches(trials: int, size: int, first: int = 0) -> Generator[range, None, None]:
    for start in range(first, first + trials, size):
        yield range(start, min(start + size, first + trials))


class Runner:
    """Runs jobs on `workers` local processes (default: all cores) or through a Dask `client`."""

    def __init__(
        self,
        workers: int | None = None,
        client: Any = None,
        out: Path | None = None,
        progress: Progress | None = None,
        fingerprint: Callable[[], Any] = dict,
    ) -> None:
        self.workers = (
            core_count() if workers is None else named("workers", checked_whole, workers, 1, 512)
        )
        self.client, self.out, self.progress = client, out, progress
        self.fingerprint = fingerprint  # all that decides the results, as JSON
        self._checkpoints: dict[Path, Checkpoint] = {}
        self._rounds = 0

    def map(
        self,
        function: Callable[[Job], Arrays],
        jobs: Iterable[Job],
        count: int,
        label: str,
    ) -> Generator[Arrays, None, None]:
        """Each job's result, in order. Only a few jobs exist at a time, however many there are."""
        self._rounds += 1
        prefix = f"{self._rounds}-"
        checkpoint = Checkpoint(self.out, self.fingerprint()) if self.out else None
        if checkpoint:
            self._checkpoints[checkpoint.folder] = checkpoint
        with explained(self.client):
            submit, window = self._submitter(function, count)
        waiting: deque[tuple[int, Any]] = deque()

        def next_result() -> Arrays:
            index, item = waiting[0]
            with explained(self.client):
                result: Arrays = item if isinstance(item, dict) else item.result()
            waiting.popleft()
            if checkpoint and result is not item:
                checkpoint.save(f"{prefix}{index}", result)
            self.report(label, index + 1, count)
            return result

        self.report(label, 0, count)
        try:
            for index, job in enumerate(jobs):
                saved = checkpoint.load(f"{prefix}{index}") if checkpoint else None
                with explained(self.client):
                    waiting.append((index, submit(job) if saved is None else saved))
                if len(waiting) >= window:
                    yield next_result()
            while waiting:
                yield next_result()
        finally:
            for _, item in waiting:
                if not isinstance(item, dict):
                    item.cancel()

    def report(self, label: str, done: int, total: int) -> None:
        """Work without a label is a small part of something that reports for itself."""
        if self.progress and label:
            self.progress(label, done, total)

    def finish(self) -> None:
        """Drop the checkpoints, once the result is safe on disk."""
        for checkpoint in self._checkpoints.values():
            checkpoint.remove()

    def _submitter(self, function: Callable[[Any], Arrays], count: int) -> tuple[Any, int]:
        """A function from a job to its future, and how many futures to keep going."""
        if (client := self.client) is not None:
            window = 4 * max(sum(client.nthreads().values()), 2)
            return lambda job: WatchedFuture(client, _Call(function, job)), window
        if self.workers == 1 or count == 1:
            return lambda job: _Call(function, job), 1
        pool = local_pool(self.workers)
        return lambda job: pool.submit(_Call(function, job)), 3 * self.workers


class _Call:
    """A job as one opaque callable, which Dask does not look into, and as its own lazy future."""

    def __init__(self, function: Callable[[Any], Arrays], job: Any) -> None:
        self.function, self.job, self.version = function, job, __version__

    def __call__(self) -> Arrays:
        return run_job(self.function, self.job, self.version)

    def result(self) -> Arrays:
        return self()

    def cancel(self) -> None:
        """Nothing runs before `result` is asked for."""
