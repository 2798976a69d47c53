"""Running independent tasks on threads or on a user's executor."""

from __future__ import annotations

import contextlib
import numbers
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ._progress import Progress
from ._types import Workers

_Task = TypeVar("_Task")
_Output = TypeVar("_Output")

# Tasks in flight: enough to keep workers busy, few enough that their outputs stay small.
_QUEUED_PER_THREAD, _QUEUED_ON_EXECUTOR = 4, 256
# Waiting in slices lets Ctrl-C through on every platform.
_POLL_SECONDS = 0.2

_this_thread = threading.local()


def checkpoint() -> None:
    """End the current task if its run has been interrupted. Long loops call this."""
    stop = getattr(_this_thread, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def seeded_blocks(
    rng: np.random.Generator, total: int, size: int
) -> list[tuple[np.random.SeedSequence, int]]:
    """Split ``total`` draws into blocks with a seed each, so that any worker may take any."""
    counts = [min(size, total - start) for start in range(0, total, size)]
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(len(counts))
    return list(zip(seeds, counts, strict=True))


@dataclass(frozen=True)
class Runner:
    """Where tasks run, and whether their progress shows."""

    workers: Workers = 1
    progress: bool | None = False

    @classmethod
    def requested(cls, workers: Workers, progress: bool | None) -> Runner:
        """Check the user's ``workers`` and ``progress``."""
        if progress is not None and not isinstance(progress, bool | np.bool_):
            raise TypeError(f"progress must be True, False or None, not {progress!r}.")
        if isinstance(workers, Executor):
            return cls(workers, progress)
        message = (
            "workers must be a positive number of threads, -1 for all cores, or a "
            f"concurrent.futures.Executor (with Dask, client.get_executor()), not {workers!r}."
        )
        if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
            raise TypeError(message)
        if workers < 1 and workers != -1:
            raise ValueError(message)
        return cls(_cores() if workers == -1 else int(workers), progress)

    def local(self) -> Runner:
        """Return a silent runner for quick work that is not worth sending to another process."""
        return Runner(1 if isinstance(self.workers, Executor) else self.workers)

    def map(
        self, function: Callable[[_Task], _Output], tasks: Sequence[_Task], title: str = ""
    ) -> Iterator[_Output]:
        """Yield ``function(task)`` for each task, in order. A failed task raises its cause."""
        with contextlib.ExitStack() as stack:
            bar = stack.enter_context(Progress(title, len(tasks), self.progress))
            outputs: Iterator[_Output]
            if isinstance(self.workers, Executor):
                outputs = _in_order(stack, self.workers, function, tasks, _QUEUED_ON_EXECUTOR)
            elif self.workers == 1 or len(tasks) == 1:
                outputs = map(function, tasks)
            else:
                stop = threading.Event()
                pool = ThreadPoolExecutor(self.workers, initializer=_listen, initargs=(stop,))
                stack.enter_context(pool)
                stack.callback(stop.set)
                outputs = _in_order(stack, pool, function, tasks, _QUEUED_PER_THREAD * self.workers)
            for output in outputs:
                bar.advance()
                yield output


def _listen(stop: threading.Event) -> None:
    _this_thread.stop = stop


def _in_order(
    stack: contextlib.ExitStack,
    executor: Executor,
    function: Callable[[_Task], _Output],
    tasks: Sequence[_Task],
    queued: int,
) -> Iterator[_Output]:
    pending: deque[Future[_Output]] = deque()
    stack.callback(lambda: [future.cancel() for future in pending])
    for number, task in enumerate(tasks, start=1):
        pending.append(executor.submit(function, task))
        while len(pending) > (queued if number < len(tasks) else 0):
            while not pending[0].done():
                wait([pending[0]], _POLL_SECONDS)
            yield pending.popleft().result()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
