"""Notes on what a test reports or cannot report, which are known once it has run."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._algorithms.features.mixture import leaves_out_levels
from .._input.faults import join_words
from .._null.base import Null
from .._null.inference import Inference
from .._null.permutation.attainable import smallest_attainable
from .._null.specification import Specification, left_out
from .._types import BoolArray
from .column_notes import on_recodings
from .sample import Sample
from .series_notes import few_stretches

# A recoding matters because it crowds the top of a report, so only this many pairs are examined.
_PAIRS_EXAMINED = 50


def on_letters(test: Specification, null: Null) -> Iterator[str]:
    """Say why a standard statistic, or its p-value, is missing."""
    by_reason: dict[str, list[str]] = {}
    for letter, why in left_out(test.design).items():
        by_reason.setdefault(why, []).append(letter)
    for why, letters in by_reason.items():
        yield f"{join_words(letters)} {'are' if len(letters) > 1 else 'is'} left out: {why}."
    yield from (f"{c.name} has no p-value: {why}." for c, why in null.without_pvalue.items())


def on_levels_left_out(test: Specification) -> Iterator[str]:
    """Say if the adaptive kernel could not afford every combination of nominal levels."""
    if "stratified" in test.design.nulls:
        return  # its terms are chosen otherwise, and its null has its own note
    if leaves_out_levels(test.design, test.subsets):
        yield (
            "Some subsets have more combinations of levels than this kernel can weigh, so some of "
            "those of the less frequent levels were left out. kernel='cvm' uses them all."
        )


def on_built_in_links(sample: Sample, test: Specification, inference: Inference) -> list[str]:
    """Name the columns that only recode another, among the pairs with the most evidence."""
    pairs = test.subsets.blocks[0]
    linked = np.flatnonzero(inference.significant[: len(pairs)])
    if sample.table is None or not len(linked):
        return []
    strongest = linked[np.argsort(-inference.evidence[linked], kind="stable")[:_PAIRS_EXAMINED]]
    return on_recodings(sample.table, pairs[strongest].tolist())


def on_subsets(sample: Sample, significant: BoolArray) -> Iterator[str]:
    """Say what a reader of the subsets' p-values could get wrong."""
    if sample.design.after_a_finding and significant.sum() > 1:
        yield sample.design.after_a_finding


def why_undecided(
    test: Specification, inference: Inference, testable: BoolArray, *, is_stored: bool
) -> str:
    """Say why no p-value can reach ``alpha``, if that is so."""
    null, alpha = inference.null, inference.alpha
    if not testable.any():
        return "Nothing could be tested: no two variables vary together on enough complete rows."
    if inference.pvalues[test.asked] <= alpha or null.smallest_pvalue is None:
        return ""
    if why := few_stretches(inference, test.asked):
        return why
    if null.smallest_pvalue > alpha:
        return (
            f"With {round(1 / null.smallest_pvalue) - 1} resamples no p-value can reach {alpha:g}, "
            f"so the critical values are infinite. Pass n_resamples={math.ceil(1 / alpha) - 1} or "
            f"more{' to simulate_null' if is_stored else ''}."
        )
    if (smallest := smallest_attainable(test, null, alpha)) <= alpha:
        return ""
    cure = "If x is a table of counts, pass a row for each observation instead."
    if test.design.reuses_rows:
        cure = "Test a longer series, less any pattern that repeats."
    return (
        f"With so few rows or distinct values no p-value can reach {alpha:g}: the smallest is "
        f"about {smallest:.2g}. {cure}"
    )
