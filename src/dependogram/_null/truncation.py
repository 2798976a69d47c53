"""The choice between exact and truncated statistics, by their costs with numba on one core."""

from __future__ import annotations

import dataclasses
from typing import TypeVar

from .._algorithms.calculator import Job
from .._algorithms.engine import use_numba
from .._algorithms.truncated import Truncated
from .._margins.kernels.base import QuadraticKernel
from .._margins.kernels.finite import Sketch
from .._parallel import Runner
from .moments.whole import whole_moments

_Job = TypeVar("_Job", bound=Job)

# Beyond this cost, exact statistics would take a minute or so: half that with numba, more without.
_EXACT_SECONDS = 30.0
# They are truncated only if that is this much quicker.
_WORTHWHILE = 1.5
# A group whose survey would cost more than this is sketched, if statistics are truncated anyway.
_SURVEY_SECONDS = 1.0
# A note says that truncation changes little if every subset keeps this share of its null variance.
_NEARLY_ALL = 0.9


def affordable(job: _Job, runner: Runner) -> tuple[_Job, Truncated | None]:
    """Return the job and how to truncate it, if exact statistics would take too long."""
    if not job.design.has_only(QuadraticKernel):
        return job, None
    exact_seconds = job.seconds(1) + _survey_seconds(job)
    has_quick_way = job.subsets.max_order == 2 and not job.needs_whole and not _survey_seconds(job)
    if exact_seconds <= _EXACT_SECONDS or has_quick_way:
        return job, None
    cut, truncated = truncate(job, runner, numba=True)
    if _WORTHWHILE * truncated.seconds() > exact_seconds:
        return job, None
    return (cut, truncated) if use_numba(exact_seconds) else truncate(cut, runner, numba=False)


def truncate(job: _Job, runner: Runner, *, numba: bool) -> tuple[_Job, Truncated]:
    """Sketch the job's large groups, and cut its series short."""
    design = job.design.through(lambda k: Sketch(k) if k.survey_seconds > _SURVEY_SECONDS else k)
    survey(cut := dataclasses.replace(job, design=design), runner, for_null=True)
    mean = whole_moments([k.invariants for k in design.kernels])[0] if job.needs_whole else None
    return cut, Truncated.of(cut, mean, numba)


def truncation_note(truncated: Truncated) -> str:
    """Say which statistics are truncated, and how much that can matter."""
    kept = truncated.expansion.variance_kept()[truncated.n_exact :].min(initial=1.0)
    which = "those of three or more columns come" if truncated.pairs else "they come"
    effect = "which changes little"
    if kept < _NEARLY_ALL:
        effect = f"which see as little as {100 * kept:.2g}% of a subset with many levels or columns"
    return (
        f"Exact statistics would take too long, so {which} from the leading terms of their series, "
        f"{effect}. method='asymptotic' and cvm_statistics compute them exactly."
    )


def survey(job: Job, runner: Runner, *, for_null: bool) -> None:
    """Make the passes that groups need over all their pairs of rows, on the workers."""
    if job.design.has_only(QuadraticKernel):
        runner.expect(_survey_seconds(job), "method='auto' would shorten it")
        for kernel in dict.fromkeys(job.design.sources):
            kernel.survey(runner, for_null=for_null)


def _survey_seconds(job: Job) -> float:
    return float(sum(kernel.survey_seconds for kernel in set(job.design.sources)))
