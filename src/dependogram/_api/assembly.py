"""The last stage of the pipeline: from statistics and their null to a result."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from .._combinations import Maximum
from .._findings.clusters import clusters_of, minimal_among
from .._findings.effects import Effects
from .._findings.outcome import Display
from .._input.faults import join_words
from .._margins.kernels.cramer_von_mises import CramerVonMises
from .._null.base import Null
from .._null.choice import Route
from .._null.permutation.attainable import smallest_attainable
from .._null.permutation.replicates import can_reach
from .._null.specification import Plan, left_out
from .._subsets import members_of
from .._types import BoolArray, FloatArray, IntArray
from .result import IndependenceResult
from .sample import Sample

# With gaps, a note counts the subsets that have fewer complete rows than this.
_FEW_ROWS = 10


def assemble(
    sample: Sample,
    route: Route,
    observed: FloatArray,
    null: Null,
    alpha: float,
    for_strengths: type[CramerVonMises],
    where_resamples: str,
) -> IndependenceResult:
    """Weigh the observed statistics. ``where_resamples`` ends the advice to pass more."""
    plan, evidence, statistics = route.plan, null.weigh(observed[None]), observed[:-1]
    design, asked = plan.design, plan.asked
    critical = {
        c: null.critical_values(c, alpha) for c in plan.combinations if isinstance(c, Maximum)
    }
    values = {c: float(evidence.values[c][0]) for c in plan.combinations}
    values |= {c: float((statistics[: len(own)] / own).max()) for c, own in critical.items()}
    pvalues = {
        c.name: float(evidence.pvalues[c][0])
        for c in plan.combinations
        if c not in null.without_pvalue
    }
    adjusted = null.adjusted_pvalues(observed, evidence.scores[0])
    significant = adjusted <= alpha
    minimal = minimal_among(significant, design, plan.subsets)
    clusters = clusters_of(minimal, design, plan.subsets)
    subset_n = design.complete_rows(plan.subsets)
    capped = critical.get(asked) if isinstance(asked, Maximum) and asked.cap else None
    notes = [
        *sample.notes,
        *route.notes,
        *_on_letters(plan, null),
        *_on_subsets(sample, subset_n, significant),
    ]
    display = Display(
        title=f"{design.kind.title} test of {design.title}",
        noun=sample.noun,
        names=_distinct_names(sample.variables),
        variables=design.variables(),
        lags=design.lags(),
        cluster_numbers=clusters,
        symbol=design.kind.symbol,
        meanings={c.name: c.meaning for c in plan.combinations},
        blocks=plan.subsets.blocks,
        scores=np.where(subset_n > 1, evidence.scores[0], 0.0),
        means=null.means,
        significant=significant,
        minimal=minimal,
        significant_for_verdict=None if capped is None else statistics[: len(capped)] > capped,
        effects=Effects(design, sample.orders, statistics, for_strengths),
        smallest_pvalue=null.smallest_pvalue,
        undecided=_undecided(plan, null, pvalues[asked.name], alpha, where_resamples),
    )
    subsets = plan.subsets.labelled(sample.labels)
    return IndependenceResult(
        statistic=values[asked],
        pvalue=pvalues[asked.name],
        statistics={c.name: value for c, value in values.items()},
        pvalues=pvalues,
        subsets=subsets,
        subset_statistics=statistics,
        subset_pvalues=evidence.subset_pvalues[0],
        subset_log_pvalues=evidence.subset_log_pvalues[0],
        critical_values=critical[Maximum()],
        significant_subsets=tuple(itertools.compress(subsets, significant.tolist())),
        statistic_name=asked.name,
        method=route.method,
        n=design.length,
        n_dropped=sample.n_dropped,
        n_resamples=null.n_resamples,
        max_order=plan.subsets.max_order,
        alpha=alpha,
        notes=tuple(filter(None, [*notes, display.undecided])),
        subset_n=subset_n,
        adjusted_pvalues=adjusted,
        minimal_subsets=tuple(itertools.compress(subsets, minimal.tolist())),
        clusters=tuple(tuple(sample.variables[j] for j in own) for own in members_of(clusters)),
        _display=display,
    )


def _on_letters(plan: Plan, null: Null) -> Iterator[str]:
    """Say why a standard statistic, or its p-value, is missing."""
    by_reason: dict[str, list[str]] = {}
    for letter, why in left_out(plan.design).items():
        by_reason.setdefault(why, []).append(letter)
    for why, letters in by_reason.items():
        yield f"{join_words(letters)} {'are' if len(letters) > 1 else 'is'} left out: {why}."
    yield from (f"{c.name} has no p-value: {why}." for c, why in null.without_pvalue.items())


def _on_subsets(sample: Sample, subset_n: IntArray, significant: BoolArray) -> Iterator[str]:
    """Say what a reader of the subsets' p-values could get wrong."""
    if sample.design.present is not None and (few := np.count_nonzero(subset_n < _FEW_ROWS)):
        yield (
            f"{few:,} of the subsets have fewer than {_FEW_ROWS} complete rows (see subset_n), so "
            "the test can say little about them."
        )
    if sample.design.after_a_finding and significant.sum() > 1:
        yield sample.design.after_a_finding


def _undecided(plan: Plan, null: Null, pvalue: float, alpha: float, where_resamples: str) -> str:
    """Say why no p-value can reach ``alpha``, if that is so."""
    if pvalue <= alpha or null.smallest_pvalue is None:
        return ""
    if null.smallest_pvalue > alpha and can_reach(alpha, null.n_resamples or 0):
        return (
            f"A series has so few separate bursts that no p-value can reach {alpha:g}: they could "
            f"meet another's by chance. Lower max_lag, or test longer series."
        )
    if null.smallest_pvalue > alpha:
        return (
            f"With {round(1 / null.smallest_pvalue) - 1} resamples no p-value can reach {alpha:g}, "
            f"so the critical values are infinite. Pass n_resamples={math.ceil(1 / alpha) - 1} or "
            f"more{where_resamples}."
        )
    if (smallest := smallest_attainable(plan, null, alpha)) <= alpha:
        return ""
    cure = "If x is a table of counts, pass a row for each observation instead."
    if plan.design.reuses_rows:
        cure = "Test a longer series, less any pattern that repeats."
    return (
        f"With so few rows or distinct values no p-value can reach {alpha:g}: the smallest is "
        f"about {smallest:.2g}. {cure}"
    )


def _distinct_names(labels: Sequence[Hashable]) -> tuple[str, ...]:
    """Write labels on one line each; add the position to those that would look alike."""
    names = ["".join(c if c.isprintable() else " " for c in str(label)) for label in labels]
    uses = Counter(names)
    return tuple(name if uses[name] == 1 else f"{name} [{j}]" for j, name in enumerate(names))
