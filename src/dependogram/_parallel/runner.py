"""Running independent tasks on threads or on a user's executor."""

from __future__ import annotations

import contextlib
import functools
import numbers
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from .._types import Workers
from .executors import Feeder, cores, count_workers, feeder_for
from .progress import LONG_SECONDS, Notice, Progress, write

_Task = TypeVar("_Task")
_Output = TypeVar("_Output")
_Block = tuple[np.random.SeedSequence, int]

# Tasks in flight: enough to keep threads busy, few enough that their outputs stay small.
_QUEUED_PER_THREAD = 4

_this_thread = threading.local()


def checkpoint() -> None:
    """Let a long loop be interrupted, and keep the progress bar moving while it runs.

    It raises `CancelledError` on a worker thread whose run has been stopped.
    """
    stop, bar = getattr(_this_thread, "stop", None), getattr(_this_thread, "bar", None)
    if stop is not None and stop.is_set():
        raise CancelledError
    if bar is not None:
        bar.refresh()


class SeededBlocks(Sequence[_Block]):
    """Splits ``total`` draws into blocks with a seed each, so that any worker may take any.

    The seeds are those that ``SeedSequence.spawn`` would give, each made when it is asked for.
    """

    def __init__(self, rng: np.random.Generator, total: int, size: int) -> None:
        self._entropy, self._starts = rng.integers(2**63, size=2).tolist(), range(0, total, size)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: int) -> _Block:  # type: ignore[override]
        start, size = self._starts[index], self._starts.step
        seed = np.random.SeedSequence(self._entropy, spawn_key=(start // size,))
        return seed, min(size, self._starts.stop - start)


@dataclass(frozen=True)
class Runner:
    """Where the tasks of one public call run, and whether their progress shows."""

    workers: Workers = 1
    progress: bool | None = False
    _notice: Notice = field(default_factory=Notice, init=False, repr=False, compare=False)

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
        return cls(cores() if workers == -1 else int(workers), progress)

    def local(self) -> Runner:
        """Return a silent runner for quick work that is not worth sending to another process."""
        return Runner(1 if isinstance(self.workers, Executor) else self.workers)

    @property
    def n_workers(self) -> int:
        """The number of tasks that can run at once."""
        return count_workers(self.workers) if isinstance(self.workers, Executor) else self.workers

    def announce(self, stage: str) -> None:
        """Name a stage that has no steps to count, if the user has asked to see progress."""
        if self.progress:
            write(f"{stage}...\n")

    def advise(self, *cures: str) -> None:
        """Add changes of option that would shorten this call, such as "a smaller max_order".

        Only a public function, or the pipeline that it runs, knows which options its caller has.
        """
        self._notice.cures += cures

    def expect(self, seconds: float) -> None:
        """Say once, on stderr, if work of ``seconds`` on one core will take these workers long."""
        if seconds > LONG_SECONDS and not self._is_silent:
            seconds /= self.n_workers
            if seconds > LONG_SECONDS:
                self._notice.give(seconds)

    def map(
        self, function: Callable[[_Task], _Output], tasks: Sequence[_Task], title: str = ""
    ) -> Iterator[_Output]:
        """Yield ``function(task)`` for each task, in order. A failed task raises its cause."""
        notice = None if self._is_silent else self._notice
        with contextlib.ExitStack() as stack:
            bar = Progress(title, len(tasks), self.progress, notice)
            stack.callback(bar.end_line)
            outputs: Iterator[_Output]
            if feeder := self._feeder(stack, function, len(tasks)):
                fed = feeder.outputs(tasks, bar.refresh)
                outputs = stack.enter_context(contextlib.closing(fed))
            elif self._is_silent:
                outputs = map(function, tasks)
            else:
                outputs = map(functools.partial(_watched, bar, function), tasks)
            for output in outputs:
                bar.advance()
                yield output

    @property
    def _is_silent(self) -> bool:
        """Whether the user asked for no bar and no notice."""
        return self.progress is not None and not self.progress

    def _feeder(
        self, stack: contextlib.ExitStack, function: Callable[[_Task], _Output], n_tasks: int
    ) -> Feeder | None:
        """Return what hands tasks to the workers, or None if this thread should do them."""
        if isinstance(self.workers, Executor):
            return feeder_for(self.workers, function)
        if self.workers == 1 or n_tasks == 1:
            return None
        stop = threading.Event()
        listen = functools.partial(setattr, _this_thread, "stop", stop)  # for `checkpoint`
        pool = ThreadPoolExecutor(self.workers, initializer=listen)
        stack.enter_context(pool)
        stack.callback(stop.set)
        return Feeder(pool, function, _QUEUED_PER_THREAD * self.workers)


def _watched(bar: Progress, function: Callable[[_Task], _Output], task: _Task) -> _Output:
    """Do a task on this thread, and let its checkpoints keep the bar alive."""
    outer, _this_thread.bar = getattr(_this_thread, "bar", None), bar
    try:
        return function(task)
    finally:
        _this_thread.bar = outer
