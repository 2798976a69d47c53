"""The last stage of the pipeline: from p-values and findings to a labelled result."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Sequence

from .._core.combinations import Maximum
from .._core.subsets import members_of
from .._findings.leads import Leads
from .._findings.outcome import Display
from .._findings.structure import Findings
from .._notes.gaps import on_short_subsets
from .._notes.pvalues import (
    on_built_in_links,
    on_letters,
    on_levels_left_out,
    on_small_pvalues,
    on_subsets,
    why_undecided,
)
from .._null.base import Inference
from .._null.choice import NullChoice
from .result import IndependenceResult
from .sample import Sample


def assemble(
    sample: Sample, choice: NullChoice, inference: Inference, findings: Findings, *, is_stored: bool
) -> IndependenceResult:
    """Label the numbers, and add the notes. ``is_stored`` says if `simulate_null` drew the null."""
    test, null, significant = choice.test, inference.null, inference.significant
    design, asked = test.design, test.asked
    series = design.time_series(sample.orders)
    tested = choice.parts.tested
    subset_n = design.complete_rows(test.subsets)
    capped = inference.critical_values.get(asked) if asked.cap else None
    notes = [
        *sample.notes,
        *on_built_in_links(sample.table, test, inference),
        *choice.notes,
        *on_small_pvalues(inference, sample.source_names),
        *on_letters(test, null),
        *on_levels_left_out(choice.parts),
        *on_short_subsets(subset_n, ~tested, design.n),
        *on_subsets(test, significant),
    ]
    display = Display(
        title=f"{design.kind.title} test of {design.title}",
        noun=sample.noun,
        names=_distinct_names(sample.variables),
        variables=design.variables(),
        lags=design.lags(),
        level_names=tuple(sample.level_names[j] for j in design.windows[:, 0].tolist()),
        symbol=design.kind.symbol,
        meanings={c.name: c.meaning for c in test.combinations},
        by_size=test.subsets.by_size,
        evidence=inference.evidence,
        null_means=null.means,
        testable=tested,
        significant=significant,
        minimal=findings.minimal,
        links=findings.links,
        significant_for_verdict=(
            None if capped is None else inference.statistics[: len(capped)] > capped
        ),
        effects=findings.effects,
        levels=findings.levels,
        leads=Leads.prepared(series, inference, sample.step, sample.no_leader),
        may_hide_links=bool(sample.season_note),
        hypothesis_clause=sample.clause + design.basis(choice.method, len(choice.parts.located)),
        smallest_pvalue=null.smallest_pvalue,
        undecided=why_undecided(choice.parts, inference, is_stored=is_stored),
    )
    subsets = test.subsets.labelled(sample.labels)
    clusters = members_of(findings.links.cluster_numbers)
    return IndependenceResult(
        statistic=inference.values[asked],
        pvalue=inference.pvalues[asked],
        statistics={c.name: value for c, value in inference.values.items()},
        pvalues={c.name: pvalue for c, pvalue in inference.pvalues.items()},
        subsets=subsets,
        subset_statistics=inference.statistics,
        subset_pvalues=inference.subset_pvalues,
        subset_log_pvalues=inference.subset_log_pvalues,
        critical_values=inference.critical_values[Maximum()],
        significant_subsets=tuple(itertools.compress(subsets, significant.tolist())),
        statistic_name=asked.name,
        method=choice.method,
        n=design.length - sample.n_between_sites,
        n_dropped=sample.n_dropped,
        n_resamples=null.n_resamples,
        max_order=test.subsets.max_order,
        alpha=inference.alpha,
        notes=tuple(filter(None, [*notes, display.undecided])),
        subset_n=subset_n,
        adjusted_pvalues=inference.adjusted_pvalues,
        minimal_subsets=tuple(itertools.compress(subsets, findings.minimal.tolist())),
        links=tuple(itertools.compress(subsets, findings.links.confirmed.tolist())),
        clusters=tuple(tuple(sample.variables[j] for j in cluster) for cluster in clusters),
        _display=display,
    )


def _distinct_names(labels: Sequence[Hashable]) -> tuple[str, ...]:
    """Write labels on one line each; add the position to those that would look alike."""
    names = ["".join(c if c.isprintable() else " " for c in str(label)) for label in labels]
    uses = Counter(names)
    return tuple(name if uses[name] == 1 else f"{name} [{j}]" for j, name in enumerate(names))
