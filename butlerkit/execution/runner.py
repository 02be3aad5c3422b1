"""The one Monte-Carlo runner.

`Runner.evaluate` cuts the trials into jobs whose size does not depend on the workers, and reads
them in order. So the same seed gives the same numbers wherever the jobs ran.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from butlerkit._checks import checked_whole, named
from butlerkit._version import __version__
from butlerkit.execution.checkpoint import Arrays, Checkpoint
from butlerkit.execution.workers import WatchedFuture, core_count, explained, local_pool, run_job

Progress = Callable[[str, int, int], None]
Job = TypeVar("Job")
Variant = TypeVar("Variant", bound=Hashable)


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

    def evaluate(
        self,
        score: Callable[[list[Variant], range], list[Arrays]],
        variants: Sequence[Variant],
        trials: int,
        per_job: int,
        label: str,
        narrowed: Callable[[Variant, range], Variant] = lambda variant, _: variant,
        first: int = 0,
    ) -> Generator[list[Arrays], None, None]:
        """Yield every variant's scores on each batch of the same numbered trials.

        `score` must draw by a trial's number alone, which is what pairs the variants. It gets them
        together so that they can share their draws, and equal ones only once. `narrowed` cuts a
        variant down to what a worker needs for one batch. The trials count from `first`.
        """
        places = {variant: place for place, variant in enumerate(dict.fromkeys(variants))}
        order = [places[variant] for variant in variants]
        jobs = (
            (score, [narrowed(variant, batch) for variant in places], batch)
            for batch in batches(trials, per_job, first)
        )
        results = self.run_jobs(_scored, jobs, math.ceil(trials / per_job), label)
        with closing(results):
            for result in results:
                scores: list[Arrays] = [{} for _ in places]
                for key, values in result.items():
                    place, name = key.split(".", 1)
                    scores[int(place)][name] = values
                yield [scores[place] for place in order]

    def run_jobs(
        self, function: Callable[[Job], Arrays], jobs: Iterable[Job], count: int, label: str
    ) -> Generator[Arrays, None, None]:
        """Yield each job's result, in order.

        Only a few jobs exist at a time, however many there are.
        """
        self._rounds += 1
        prefix = f"{self._rounds}-"
        waiting: deque[tuple[int, Any]] = deque()

        def next_result(checkpoint: Checkpoint | None) -> Arrays:
            index, item = waiting[0]
            result: Arrays = item if isinstance(item, dict) else item.result()
            waiting.popleft()
            if checkpoint and result is not item:
                checkpoint.save(f"{prefix}{index}", result)
            self.report(label, index + 1, count)
            return result

        with explained(self.client):
            submit, window = self._submitter(function, count)
            if checkpoint := Checkpoint(self.out, self.fingerprint()) if self.out else None:
                self._checkpoints[checkpoint.folder] = checkpoint
            self.report(label, 0, count)
            try:
                for index, job in enumerate(jobs):
                    saved = checkpoint.load(f"{prefix}{index}") if checkpoint else None
                    waiting.append((index, submit(job) if saved is None else saved))
                    if len(waiting) >= window:
                        yield next_result(checkpoint)
                while waiting:
                    yield next_result(checkpoint)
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
        """Return a function from a job to its future, and how many futures to keep going."""
        if (client := self.client) is not None:
            window = 4 * max(sum(client.nthreads().values()), 2)
            return lambda job: WatchedFuture(client, _Call(function, job)), window
        if self.workers == 1 or count == 1:
            return lambda job: _Call(function, job), 1
        pool = local_pool(self.workers)
        return lambda job: pool.submit(_Call(function, job)), 3 * self.workers


def _scored(job: tuple[Callable[..., list[Arrays]], list[Any], range]) -> Arrays:
    """Put all variants' scores in one flat mapping, which a checkpoint can hold."""
    score, variants, trials = job
    scores = enumerate(score(variants, trials))
    return {f"{place}.{name}": values for place, each in scores for name, values in each.items()}


class _Call:
    """A job as one opaque callable, which Dask does not look into, and as its own lazy future."""

    def __init__(self, function: Callable[[Any], Arrays], job: Any) -> None:
        self.function, self.job, self.version = function, job, __version__

    def __call__(self) -> Arrays:
        return run_job(self.function, self.job, self.version)

    def result(self) -> Arrays:
        return self()

    def cancel(self) -> None:
        """Do nothing, since nothing runs before `result` is asked for."""
