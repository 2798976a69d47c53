"""Feeding tasks to an executor, fast enough to keep it busy and with few bytes in flight.

The *job* is the function that every task calls, with the arrays that it carries.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import itertools
import os
import pickle
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from types import FunctionType, SimpleNamespace
from typing import Any

_Job = Callable[[Any], Any]
#: A batch's outputs, and the seconds that they took.
_TimedOutputs = tuple[list[Any], float]

# Submissions in flight: enough for a cluster that grows, few enough to cancel promptly.
_QUEUED = 256
# Jobs and outputs in flight. The client and a scheduler may each hold a few copies of them.
_BYTES_IN_FLIGHT = 64 * 2**20
# Whatever they weigh, a worker has one submission in hand and one waiting.
_QUEUED_PER_WORKER = 2
# What an output is taken to weigh until one has come back; few weigh more.
_UNSEEN_OUTPUT_BYTES = 4 * 2**20
# A batch works a second for each 20 MB of its job, about ten times as long as sending that takes.
_BYTES_PER_SECOND_OF_WORK = 20 * 2**20
# A job this light fits in flight with every task, which spares Dask's workers fetching it.
_LIGHT_JOB_BYTES = _BYTES_IN_FLIGHT // _QUEUED
# Dask warns of any submission over 10 MB.
_PIECE_BYTES = 4 * 2**20
# Waiting in slices lets Ctrl-C through on every platform.
_POLL_SECONDS = 0.2

_LOST = (
    "The executor dropped this run's tasks, as it does when it is restarted or shut down. "
    "Call again once it is running."
)


def cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def count_workers(executor: Executor) -> int:
    """Return how many tasks an executor runs at once: one a local core, unless it says."""
    if _is_dask(executor):
        client = executor._client  # type: ignore[attr-defined]
        stated = sum(client.nthreads().values()) if client.status == "running" else None
    else:
        stated = getattr(executor, "_max_workers", None)
    return stated if isinstance(stated, int) and stated > 0 else cores()


def feeder_for(executor: Executor, job: _Job) -> Feeder:
    """Choose how to send a job's tasks to a user's executor."""
    if _is_dask(executor):
        return _DaskFeeder(executor, job)
    shares_memory = isinstance(executor, ThreadPoolExecutor)
    return Feeder(executor, job) if shares_memory else _RemoteFeeder(executor, job)


class Feeder:
    """Submits tasks one by one, to workers that share this process's memory."""

    def __init__(self, executor: Executor, job: _Job, queued: int = _QUEUED) -> None:
        self._executor, self._job, self._queued = executor, job, queued
        self._batch_size = 1

    def outputs(self, tasks: Sequence[Any], idle: Callable[[], None]) -> Generator[Any, None, None]:
        """Yield the outputs in order, and call ``idle`` now and then while waiting for them."""
        pending: deque[tuple[list[Any], Future[_TimedOutputs]]] = deque()
        unsent, n_unsent = iter(tasks), len(tasks)
        try:
            while n_unsent or pending:
                while n_unsent and len(pending) < self._queued:
                    batch = list(itertools.islice(unsent, self._batch_size))
                    pending.append((batch, self._submit(batch)))
                    n_unsent -= len(batch)
                batch, future = pending[0]
                while not (future.done() or self._is_lost()):
                    wait([future], _POLL_SECONDS)
                    idle()
                if future.cancelled() or not future.done():
                    raise CancelledError(_LOST)
                if self._lost_its_output(future):
                    pending[0] = batch, self._submit(batch)
                    continue
                pending.popleft()
                outputs, seconds = future.result()
                self._adapt(outputs, seconds, n_unsent)
                yield from outputs
        finally:
            for _, future in pending:
                future.cancel()

    def _submit(self, batch: list[Any]) -> Future[_TimedOutputs]:
        """Hand one batch of tasks to the executor."""
        return self._executor.submit(_run, batch, self._job)

    def _is_lost(self) -> bool:
        """Say whether the futures in flight may never end."""
        return False

    def _lost_its_output(self, future: Future[_TimedOutputs]) -> bool:
        """Say whether a batch ran, and the executor then dropped its output."""
        return False

    def _adapt(self, outputs: list[Any], seconds: float, n_unsent: int) -> None:
        """Size later submissions by one that has come back."""


class _RemoteFeeder(Feeder):
    """Sends the job with every submission: the heavier it is, the fewer and longer they are."""

    def __init__(self, executor: Executor, job: _Job) -> None:
        super().__init__(executor, job)
        self._fewest = _QUEUED_PER_WORKER * count_workers(executor)
        self._job_bytes, self._output_bytes = _pickled_size(job), 1
        self._limit_queue(_UNSEEN_OUTPUT_BYTES)

    def _adapt(self, outputs: list[Any], seconds: float, n_unsent: int) -> None:
        """Make batches long enough to repay sending the job, and short enough for memory."""
        self._output_bytes = max(self._output_bytes, _pickled_size(outputs) // len(outputs))
        wanted_seconds = self._job_bytes / _BYTES_PER_SECOND_OF_WORK
        repaying = int(len(outputs) * wanted_seconds / seconds) if seconds else n_unsent
        fitting = _BYTES_IN_FLIGHT // (self._fewest * self._output_bytes)
        self._batch_size = max(min(repaying, fitting, n_unsent // self._fewest), 1)
        self._limit_queue(self._batch_size * self._output_bytes)

    def _limit_queue(self, batch_bytes: int) -> None:
        """Allow as many batches in flight as fit in memory, but enough to keep workers busy."""
        fitting = _BYTES_IN_FLIGHT // (self._job_bytes + batch_bytes)
        self._queued = max(min(fitting, _QUEUED), self._fewest)


class _DaskFeeder(_RemoteFeeder):
    """Puts a heavy job on the cluster once, from where each worker fetches it.

    It goes as a task's result. Unlike scattered data, that outlives the worker that holds it.
    """

    def __init__(self, executor: Any, job: _Job) -> None:
        self._client, self._generation = executor._client, executor._client.generation
        pickled = importlib.import_module("cloudpickle").dumps(job)
        if len(pickled) <= _LIGHT_JOB_BYTES:
            super().__init__(executor, _PickledJob(pickled))
            return
        submit = functools.partial(self._client.submit, **executor._kwargs | {"pure": False})
        starts = range(0, len(pickled), _PIECE_BYTES)
        pieces = [submit(bytes, pickled[start : start + _PIECE_BYTES]) for start in starts]
        super().__init__(executor, submit(_PickledJob, *pieces))

    def _submit(self, batch: list[Any]) -> Future[_TimedOutputs]:
        """Send a batch with a reference to the job, which Dask resolves on the worker."""
        # Dask looks for futures in arguments, but not in the function. Were the task pure, a rerun
        # would get the outcome of the last one, errors included.
        run: Any = functools.partial(_run, batch)
        try:
            return self._executor.submit(run, self._job, pure=False)
        except CancelledError as error:
            raise CancelledError(_LOST) from error

    def _is_lost(self) -> bool:
        """Say whether the cluster was restarted or closed since the run began."""
        # A future whose output was on its way at that moment is neither finished nor cancelled.
        restarted: bool = self._client.generation != self._generation
        return restarted or self._client.status == "closed"

    def _lost_its_output(self, future: Future[_TimedOutputs]) -> bool:
        """Recognise the error by which Dask's executor drops a finished batch's output."""
        # If a worker leaves just after sending an output, Dask's executor takes that output for
        # an error, and fails to unpack it.
        error = future.exception()
        frames = traceback.extract_tb(error.__traceback__) if isinstance(error, ValueError) else []
        return bool(frames) and frames[-1].name == "_cascade_future" and "unpack" in str(error)


class _PickledJob:
    """A pickled job, which a worker opens when it first calls it."""

    def __init__(self, *pieces: bytes) -> None:
        self._pickled = b"".join(pieces)

    def __reduce__(self) -> tuple[type[_PickledJob], tuple[bytes]]:
        return _PickledJob, (self._pickled,)

    def __call__(self, task: Any) -> Any:
        return self._job(task)

    @functools.cached_property
    def _job(self) -> Any:
        """The job itself, unpickled once on each worker."""
        return pickle.loads(self._pickled)


def _run(batch: list[Any], job: _Job) -> _TimedOutputs:
    """Do a batch of tasks on a worker, and time it so that later batches can be sized."""
    start = time.perf_counter()
    return [job(task) for task in batch], time.perf_counter() - start


def _is_dask(executor: Executor) -> bool:
    """Recognise Dask's executor by the attributes used here; without them it is like any other."""
    client = getattr(executor, "_client", None)
    return hasattr(client, "generation") and hasattr(executor, "_kwargs")


class _DataPickler(pickle.Pickler):
    """Passes over functions and classes, which only some executors can pickle."""

    def persistent_id(self, value: Any) -> str | None:
        """Replace a function or a class by a placeholder."""
        return "code" if isinstance(value, FunctionType | type) else None


def _pickled_size(value: Any) -> int:
    """Estimate the bytes of a value's pickle, without copying its arrays."""
    sizes: list[int] = []

    def count(data: Any) -> None:
        sizes.append(memoryview(data).nbytes)

    with contextlib.suppress(Exception):  # what cannot be sent is the executor's to report
        _DataPickler(SimpleNamespace(write=count), protocol=5, buffer_callback=count).dump(value)
    return sum(sizes)
