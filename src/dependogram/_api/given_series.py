"""The first stage of the tests on series, given covariates: a season, a site, or time itself."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._core.ranks import Margin
from .._designs.base import Design
from .._designs.covariates.strata import Covariates
from .._designs.ranked import Ranked
from .._designs.series.given import AdjustedSeries, GivenCrossLags, GivenLags
from .._input.faults import join_words
from .._input.series import TimedTable
from .._input.table import MIN_ROWS
from .._kernels.base import Kernel
from .._kernels.finite import Normal
from .._types import BoolArray, FloatArray, IntArray

# If a smooth fit leaves less than this share of a series' variance, its own errors can matter.
_LITTLE_LEFT = 0.02


class Lagged(NamedTuple):
    """Series as a design of lags, with what the notes and the report need to know of them."""

    design: Design[Kernel]
    orders: IntArray  # the observed arrangement, as a batch of one
    scores: list[FloatArray]  # the normal scores of what is tested, in time order; NaN at the gaps
    level_names: tuple[tuple[str, ...] | None, ...]
    clause: str = ""  # for the report's null hypothesis
    notes: Sequence[str] = ()


def lagged_given(
    data: TimedTable, ranked: Ranked, names: Sequence[str], kind: type[Kernel], max_lag: int
) -> Lagged:
    """Take the covariates out of each series. A single one is tested against its own past."""
    (covariates, is_known), sites = _covariates(data), data.timeline.sites
    is_serial, blocks, observed = len(names) == 1, sites.copy(), ranked.orders[0].copy()
    kernels, scores = [], []
    notes: list[str] = []
    for margin, rows, name in zip(ranked.margins, observed, names, strict=True):
        series, is_used = _adjusted(margin, rows, covariates, is_known, name)
        notes += _on_fit(series, int((rows < margin.n).sum()), name)
        kernels.append(series.kernel(kind))
        rows[:], rows[is_used] = series.margin.n, series.rows
        left = kernels[-1].as_kind(Normal).features.table[: margin.width]
        scores += [np.append(own, np.nan)[rows] for own in left]
        if is_serial:
            blocks[is_used] = series.blocks

    # The last site needs gaps after it too, where lags wrap round.
    ends = np.flatnonzero(np.diff(sites, append=sites[-1] if is_serial else 0)) + 1
    between = np.repeat(ends, max_lag)
    gap_rows = np.array([[kernel.n] for kernel in kernels])
    observed, blocks = (
        np.insert(observed, between, gap_rows, axis=1),
        np.insert(blocks, between, -1),
    )
    design: GivenLags[Kernel] | GivenCrossLags[Kernel]
    if is_serial:
        smoother = series.smoother if len(covariates.continuous) else None
        design = GivenLags(
            tuple(kernels), max_lag, observed=observed, blocks=blocks, smoother=smoother
        )
    else:
        design = GivenCrossLags(tuple(kernels), max_lag, observed=observed, blocks=blocks)
    orders = design.wrapped(design.observed[None])
    # Which levels go together overall says nothing of which do so given the covariates.
    return Lagged(
        design, orders, scores, (None,) * len(names), _clause(covariates, is_serial), notes
    )


def _covariates(data: TimedTable) -> tuple[Covariates, BoolArray]:
    """Return the covariates where they are known, and mark those positions. Sites are strata."""
    table = data.covariates
    assert table is not None
    is_known = np.ones(table.n, dtype=bool) if table.present[0] is None else table.present[0]
    nominal = tuple(
        is_nominal or label in data.timeline.site_labels
        for label, is_nominal in zip(table.labels, table.nominal, strict=True)
    )
    complete = dataclasses.replace(table, nominal=nominal, n=int(is_known.sum()))
    return Covariates.of(complete), is_known


def _adjusted(
    margin: Margin, rows: IntArray, covariates: Covariates, is_known: BoolArray, name: str
) -> tuple[AdjustedSeries, BoolArray]:
    """Adjust one series where it has a value that is free to vary, and mark those positions."""

    def on(is_used: BoolArray) -> AdjustedSeries:
        """Adjust the series at these positions alone."""
        if is_used.sum() < MIN_ROWS:
            raise ValueError(
                f"The covariates leave nothing of {name} to test: it is a function of them, or "
                "they put nearly every row in a stratum of its own. Use fewer or coarser ones."
            )
        return AdjustedSeries.of(margin, rows[is_used], covariates.on_rows(is_used[is_known]))

    series = on(is_used := rows < margin.n)
    if (varies := series.varies()).all():
        return series, is_used
    is_used[is_used] = varies
    return on(is_used), is_used


def _on_fit(series: AdjustedSeries, n_values: int, name: str) -> Iterator[str]:
    """Say where the covariates leave little or nothing of a series that had so many values."""
    if n_fixed := n_values - len(series.rows):
        yield (
            f"The covariates all but fix the value of {name} in {n_fixed:,} rows, which say "
            "nothing more and were taken as gaps."
        )
    if series.unexplained < _LITTLE_LEFT:
        yield (
            f"The ranks of {name} are almost a function of the covariates, so errors of the fit "
            "can look like dependence. If it climbs or falls steadily, test its differences."
        )


def _clause(covariates: Covariates, is_serial: bool) -> str:
    """Name the covariates, and say what the p-values rest on."""
    labels = (*covariates.strata_labels, *covariates.continuous_labels)
    names = join_words("the covariate" if own == "given" else repr(own) for own in labels)
    if len(covariates.continuous):
        return f" given {names} (by a smooth fit)"
    return f" given {names} ({'exactly, ' * is_serial}within strata)"
