"""Which null a design with gaps gets, and drawing it.

The rule is that of `_null.choice`, with the workloads added up over the parts. The limit laws need
every part to have the rows for them. Under the hybrid null a part that is too short for it, and so
is cheap, is permuted in full.
"""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._kernels.base import QuadraticKernel
from ..._parallel.runner import Runner
from ..._types import FloatArray, IntArray
from .. import workload
from ..base import Null, WithUntested
from ..choice import AFFORDABLE, EXACT_METHODS, NullChoice, is_cheap, settle_doubt
from ..coupled import permutations
from ..evidence import SOFTNESS, EvidenceScale, GammaScale
from ..hybrid.replicates import softness_for
from ..hybrid.thinned import MIN_HYBRID_PART_ROWS, hybrid_replicator
from ..mixture_laws import AdaptiveLimitNull, AdaptiveScale
from ..parts import Parts, Summary
from ..replicates import Combiner, Resampling
from ..rows_needed import hybrid_rows_needed
from ..specification import Specification
from ..truncation import truncation_note
from .limit import LimitNullWithGaps


@dataclass(frozen=True, kw_only=True)
class ChoiceByParts(NullChoice):
    """The null of a design with gaps. Choosing it took a pass that also found the statistics."""

    summary: Summary | None  # None if no subset can be tested

    @property
    def observed(self) -> FloatArray:
        """Each subset's statistic, 0 if it is not tested, and then 0 for the whole process."""
        return self.summary.observed if self.summary else np.zeros(len(self.test.subsets) + 1)

    def null(self, resampling: Resampling) -> Null:
        """Derive or draw the null of the tested subsets, and put the others back among them."""
        test, summary = self.test, self.summary
        if summary is None:
            return WithUntested(None, self.observed[:-1] > 0, test.subsets, test.combinations)
        null: Null
        if self.method == "asymptotic":
            null = _limit_null(test, summary)
        else:
            is_hybrid = self.method == "hybrid" and test.design.has_only(QuadraticKernel)
            observed = summary.observed[np.append(summary.parts.tested, True)]
            replicator = (hybrid_replicator if is_hybrid else permutations)(summary, resampling)
            null = resampling.null_for(observed, replicator, _combiner(test, summary, is_hybrid))
        return WithUntested(null, summary.parts.tested, test.subsets, test.combinations)


def choose_by_parts(
    test: Specification, orders: IntArray, method: str, count: int, alpha: float, runner: Runner
) -> ChoiceByParts:
    """Resolve the ``method`` option for ``count`` resamples, given the observed arrangement."""
    parts = Parts.of(test, orders, is_exact=method in EXACT_METHODS)
    if not parts.groups:
        return ChoiceByParts(test, "permutation" if method == "auto" else method, summary=None)
    summary, notes = Summary.of(parts, alpha, runner), []
    cut = [facts.variance_kept for facts in summary.facts if facts.truncated_moments is not None]
    if cut:
        has_exact_pairs = all(kernel.margin.width == 1 for kernel in test.design.sources)
        notes.append(truncation_note(min(cut), has_exact_pairs=has_exact_pairs))
    is_forced, shapes = method == "asymptotic", ((own.n, own.subsets) for own in parts.groups)
    if is_forced or (method == "auto" and not is_cheap(shapes, count, alpha)):
        needs = zip(parts.groups, (facts.limit_need for facts in summary.facts), strict=True)
        worst, (needed, reason) = max(needs, key=lambda need: need[1][0] / need[0].n)
        doubt = (
            f"Large-sample p-values need about {needed:,} complete rows in a subset that has "
            f"{worst.n:,}: {reason}."
        )
        if worst.n >= needed or settle_doubt(test.design, doubt, notes, is_forced=is_forced):
            method = "asymptotic"
    if method == "auto":
        has_hybrid = test.design.has_only(QuadraticKernel)
        method = "hybrid" if has_hybrid and (cut or _is_slow(parts, count)) else "permutation"
    return ChoiceByParts(test, method, notes=tuple(notes), summary=summary)


def _is_slow(parts: Parts, count: int) -> bool:
    """Say whether it would be slow to permute in full the parts that are not very short."""
    long = (part for shared, part in parts if shared.n >= MIN_HYBRID_PART_ROWS)
    wanted = (WantedStatistics(part.design, part.subsets, False) for part in long)
    workloads = (
        workload.exact_statistics(own, count) + count * workload.shuffle(own.design)
        for own in wanted
    )
    return any(total > AFFORDABLE for total in itertools.accumulate(workloads))


def _limit_null(test: Specification, summary: Summary) -> Null:
    """Return the limit laws of the tested subsets."""
    if test.design.has_only(QuadraticKernel):
        return LimitNullWithGaps(test, summary)
    return AdaptiveLimitNull(dataclasses.replace(test, subsets=summary.subsets), summary.models)


def _combiner(test: Specification, summary: Summary, is_hybrid: bool) -> Combiner:
    """Put the tested subsets on one scale of evidence, each by its own moments or limit law."""
    scale: EvidenceScale
    if test.design.has_only(QuadraticKernel):
        parts = summary.parts
        typical = int(np.median([shared.n for shared in parts.groups]))
        softness = softness_for(typical, hybrid_rows_needed(test, parts.n_tested), parts.n_tested)
        scale = GammaScale(summary.moments, softness if is_hybrid else SOFTNESS)
    else:
        scale = AdaptiveScale(test.design, summary.subsets, fine=False, models=summary.models)
    return Combiner(test.combinations, summary.subsets, scale, test.design.n, 1.0)
