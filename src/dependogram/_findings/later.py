"""The workers of a call that has returned, for what its result computes on first use."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from .._parallel.runner import Runner
from .._types import Workers

# Work of fewer operations than this, about a second's, is not worth sending to an executor.
_WORTH_SENDING = 1e9


@dataclass(frozen=True)
class LaterRunner:
    """The ``workers`` and ``progress`` of the call that made a result."""

    workers: Workers
    progress: bool | None

    def for_work(self, operations: float) -> Runner:
        """Return a runner with those options. An executor that has been shut down is left out."""
        workers = self.workers
        if isinstance(workers, Executor) and (operations < _WORTH_SENDING or _is_closed(workers)):
            workers = 1
        return Runner(workers, self.progress)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave an executor behind, since it cannot be pickled."""
        workers = 1 if isinstance(self.workers, Executor) else self.workers
        return LaterRunner, (workers, self.progress)


def _is_closed(executor: Executor) -> bool:
    """Say whether an executor refuses work. Only submitting some can tell."""
    try:
        executor.submit(int)
    except Exception:  # each library has an exception of its own for this
        return True
    return False
