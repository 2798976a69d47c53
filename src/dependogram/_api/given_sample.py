"""The first stage of a test given covariates: from the table and ``given`` to a design."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._designs.base import Design
from .._designs.covariates.conditional import StrataWithGaps, conditional_design
from .._designs.covariates.conditioning import condition
from .._designs.covariates.strata import Covariates
from .._designs.ranked import Ranked
from .._input.given import read_given, without_gaps_in_covariates
from .._input.groups import Groups, read_groups
from .._input.options import check_choice
from .._input.table import check_testable
from .._kernels.base import Kernel
from .._notes.covariates import (
    Leftover,
    check_rows,
    check_varies,
    hypothesis_clause,
    leftovers,
    on_covariates,
)
from .._notes.gaps import on_gaps
from .._notes.row_order import on_row_order
from .._parallel.runner import Runner
from .sample import KEEP_ROWS, NAN_POLICIES, Sample, sample_of

# Ranks within strata of m rows have the autocorrelation −1 / m if the rows are sorted by stratum.
# From this m on, that is too little for the note on row order to take for memory.
_LONG_STRATUM = 20


def read_sample_given(
    x: Any, given: Any, groups: Groups | None, kind: type[Kernel], nan_policy: str, runner: Runner
) -> Sample:
    """Make each column, or each group of columns, a margin of ranks given the covariates."""
    gaps = check_choice("nan_policy", nan_policy, NAN_POLICIES)
    read = without_gaps_in_covariates(read_given(x, given, gaps=gaps, cure=KEEP_ROWS, nominal=True))
    if len(read.tested.labels) == 1:
        raise ValueError(
            f"Only column {read.tested.labels[0]!r} is left to test, and independence needs two. "
            "The columns that given names are not tested."
        )
    check_testable(read.tested, min_columns=2)
    named = None if groups is None else read_groups(groups, read.labels, read.positions)
    sample, ranked = sample_of(read.tested, named, kind, runner)
    covariates, labels = Covariates.of(read.covariates), sample.variables
    design, notes = sample.design, on_gaps(ranked, labels)
    if covariates.strata.any() or len(covariates.continuous):
        check_rows(covariates)
        design, ranked, left = _conditioned(ranked, sample, covariates, kind)
        notes += on_covariates(covariates, left, labels)
        sample = dataclasses.replace(sample, clause=hypothesis_clause(covariates))
    elif covariates.strata_labels:
        notes.append("The covariates are constant, so this is the test without them.")
    if np.median(np.bincount(covariates.strata)[covariates.strata]) >= _LONG_STRATUM:
        notes += on_row_order(ranked, labels)
    notes = [*sample.notes, *notes]
    return dataclasses.replace(sample, design=design, orders=ranked.orders, notes=tuple(notes))


def _conditioned(
    ranked: Ranked, sample: Sample, covariates: Covariates, kind: type[Kernel]
) -> tuple[Design[Kernel], Ranked, list[Leftover]]:
    """Return the design, the margins that it holds, and what the covariates leave of each."""
    if ranked.present is None:
        for margin, rows, name in zip(
            ranked.margins, ranked.orders[0], sample.source_names, strict=True
        ):
            check_varies(margin.ranks[:, rows], name, covariates)
        found = condition(ranked.margins, ranked.orders, covariates)
        ranks = Ranked(found.margins, found.orders, None)
        return conditional_design(found, kind), ranks, leftovers(found, covariates)
    # With gaps each subset is fitted later, on its own rows. The notes need each margin's own fit.
    left = []
    for j, (margin, name) in enumerate(zip(ranked.margins, sample.source_names, strict=True)):
        rows = np.flatnonzero(ranked.present[j])
        own, orders = covariates.on_rows(rows), ranked.orders[:, [j]].take(rows, axis=2)
        if own.n_free < own.fewest_free:
            left.append(Leftover(1.0, ()))
            continue
        check_varies(margin.ranks[:, orders[0, 0]], name, own)
        left += leftovers(condition([margin], orders, own), own)
    return StrataWithGaps(sample.design.sources, covariates, present=ranked.present), ranked, left
