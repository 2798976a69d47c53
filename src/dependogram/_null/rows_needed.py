"""When large-sample and hybrid p-values can be trusted.

``docs/accuracy.md`` states the rule, and ``benchmarks/validation/level.py`` tests it at its edges.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._algorithms.calculator import WantedStatistics
from .._core.ranks import Margin
from .._core.subsets import Subsets
from .._designs.covariates.conditional import Strata
from .._kernels.base import QuadraticKernel
from .._kernels.finite import ScoreKernel
from .._types import BoolArray, FloatArray
from .moments import diagonal_spread

# Below this many rows the limit laws were never accurate enough, and permutation is quick.
_MIN_ROWS = 200
# A bound can overflow; no table has this many rows.
_NEVER = 10**15
# Users read p-values down to 1%, whatever their alpha.
_USUAL_SMALLEST_ALPHA = 0.01
# The terms i = l have a variance of order Π (peakedness / energy) / n relative to the others, and
# a skewness that two moments miss. At a quarter of this, B rejects 1.6% at the 1% level.
_DIAGONAL_ROWS = 0.3
# B's own diagonal has a long tail, and its law has only two exact moments. With 2, 3.5 and 5 times
# `diagonal_spread` in rows, it rejects 1.5%, 1.4% and 1.25% at the 1% level.
_WHOLE_DIAGONAL_ROWS = 5.5
# n / Π peakedness is about the number of rows that carry a subset's statistic.
_SPARSE_ROWS = 20
# Each −2 log p has a bias of 0.1 Π peakedness / n, or up to 1.8 times Π peakedness / n among
# binary variables. These keep the sum of the biases under 0.07 standard deviations of T.
_BIAS_ROWS, _BIAS_ROWS_BINARY = 0.8, 15.0
# A margin whose first eigenvalue has this share of the total behaves like a binary one.
_NEARLY_BINARY = 0.9
# The cell count of a 2 × 2 table, of variance n / Π (peakedness + 3), needs a deviation of 8.
_LATTICE_ROWS = 64
# A score has one eigenvalue whatever its column; it makes such a lattice if it has this few values.
_LATTICE_VALUES = 3
# Statistics of different lags have correlations of order 1 / n, which the moments leave out.
_SERIAL_ROWS = 50
# The adaptive statistic's law is matched to no exact moment, so it needs more rows of each kind.
_ADAPTIVE_SPARSE_ROWS, _ADAPTIVE_BIAS_ROWS = 200, 40
# Within strata no law has an exact variance either, so the same numbers hold for every kernel. Rows
# are counted less one for each stratum, and this many are needed at least.
_MIN_STRATIFIED_ROWS = 400
# A hybrid replicate's evidence is biased by up to 0.25 / n standard deviations, or 0.08 / n if
# no margin is more peaked than this. These, times √subsets, keep T's bias under 0.1 deviations.
_HYBRID_BIAS_ROWS, _HYBRID_BIAS_ROWS_EVEN, _EVEN_PEAKEDNESS = 2.5, 0.8, 1.3
# A gamma law with more than this skewness has most of its mass at its lower end, and so lacks the
# ordinary spread of a statistic that also has rare jumps.
_HYBRID_SKEWNESS = 4.0

_RARE = "a few rare values carry much of the statistics"
_FEW_ROWS = "a few rows carry much of some statistics"
_STEPS = "a pair of nearly binary variables takes few distinct statistics"
_MANY = "there are many subsets, or a small alpha"


class Need(NamedTuple):
    """The rows from which some subsets' large-sample p-values hold their level."""

    rows: int
    reason: str
    #: For each pair, the rows that its own law needs, and those that T would need if every subset
    #: had that pair's bias.
    of_pairs: FloatArray
    for_bias: FloatArray


class _Bound(NamedTuple):
    """A subset needs so many ``rows``, times the ``factors`` of up to ``order`` of its margins."""

    rows: float
    reason: str
    factors: FloatArray | None = None
    order: int = 2


def limit_rows_needed(wanted: WantedStatistics, alpha: float, m: int = 0) -> Need:
    """Return the n from which large-sample p-values hold their level, and what sets it.

    If ``wanted`` is only part of a test, ``m`` is the number of subsets in the whole test.
    """
    design, subsets, m = wanted.design, wanted.subsets, m or len(wanted.subsets)
    unit = 1.0
    with np.errstate(over="ignore"):
        if isinstance(design, Strata):
            bounds, bias = _within_strata(design, subsets, alpha, m)
            unit = design.n / design.n_free
        elif design.has_only(QuadraticKernel):
            bounds, bias = _of_quadratic(wanted, alpha, m)
        elif design.kind.has_models:
            bounds, bias = _of_mixture(wanted, alpha, m)
        else:
            raise ValueError(
                f"The {design.kind.title} test has no limit laws. Use method='permutation'."
            )
        bias *= unit * math.sqrt(m)
    needs, (first, second) = [(float(bias.mean()), _MANY)], subsets.by_size[0].T
    of_pairs = np.zeros(len(first))
    for rows, reason, factors, order in bounds:
        needs.append((unit * rows * (1 if factors is None else _top(factors, order)), reason))
        by_pair = 1 if factors is None else factors[first] * factors[second]
        np.maximum(of_pairs, unit * rows * by_pair, out=of_pairs)
    needed, reason = max(needs)
    return Need(math.ceil(min(needed, _NEVER)), reason, of_pairs, bias[: len(first)])


def _of_quadratic(
    wanted: WantedStatistics, alpha: float, m: int
) -> tuple[list[_Bound], FloatArray]:
    """Return the bounds of the weighted chi-square laws, and the bias of each subset's evidence."""
    subsets, kernels = wanted.subsets, wanted.design.kernels
    largest = subsets.d if wanted.with_whole else subsets.max_order
    peaks = np.array([kernel.invariants.peakedness for kernel in kernels])
    energies = np.array([kernel.invariants.energy for kernel in kernels])
    binary = np.array([kernel.invariants.eigenvalues[0] > _NEARLY_BINARY for kernel in kernels])
    bias = np.where(subsets.products(1.0 * binary) > 0, _BIAS_ROWS_BINARY, _BIAS_ROWS)
    if issubclass(wanted.design.kind, ScoreKernel):
        binary &= [_is_discrete(kernel.margin) for kernel in kernels]
    bounds = [
        _Bound(_DIAGONAL_ROWS, "large subsets reach their limit slowly", peaks / energies, largest),
        _Bound(_SPARSE_ROWS, _RARE, peaks, largest),
        *_of_any_kernel(wanted, alpha, m, peaks, binary),
    ]
    return bounds, bias * subsets.products(peaks)


def _of_mixture(wanted: WantedStatistics, alpha: float, m: int) -> tuple[list[_Bound], FloatArray]:
    """Return the same for the adaptive kernel's tabulated laws."""
    subsets, kernels = wanted.subsets, wanted.design.kernels
    peaks = np.array([kernel.peakedness for kernel in kernels])
    binary = np.array([len(kernel.features) == 1 for kernel in kernels])
    reason = _RARE if peaks.max() > 5 else "rough features reach their limit slowly"
    bounds = [
        _Bound(_ADAPTIVE_SPARSE_ROWS, reason, peaks, subsets.max_order),
        *_of_any_kernel(wanted, alpha, m, peaks, binary),
    ]
    return bounds, _ADAPTIVE_BIAS_ROWS * subsets.products(peaks)


def _of_any_kernel(
    wanted: WantedStatistics, alpha: float, m: int, peaks: FloatArray, binary: BoolArray
) -> list[_Bound]:
    """Return the bounds that every kernel has, given each margin's peakedness.

    M reads each of m subsets' laws at a tail of α / m, and the further out that is, the more rows
    the law needs. The statistic of two nearly ``binary`` margins is a function of one count, and so
    moves in steps.
    """
    depth = math.log(m) - math.log(min(alpha, _USUAL_SMALLEST_ALPHA))
    return [
        _Bound(_MIN_ROWS, "the sample is small"),
        _Bound(depth**2, _RARE if peaks.max() > depth else _MANY, peaks),
        _Bound(_SERIAL_ROWS * m * wanted.design.reuses_rows, "there are many sets of lags"),
        _Bound(_LATTICE_ROWS, _STEPS, (peaks + 3) * binary),
    ]


def _within_strata(
    design: Strata[Any], subsets: Subsets, alpha: float, m: int
) -> tuple[list[_Bound], FloatArray]:
    """Return the bounds and the biases of the limit laws within strata, under any kernel."""
    peaks = np.array([_kurtosis(features.table, features.indices) for features in design.features])
    is_discrete = np.array([k.margin.n_distinct <= _LATTICE_VALUES for k in design.sources])
    bounds = [
        _Bound(_MIN_STRATIFIED_ROWS, "the sample is small"),
        _Bound(_ADAPTIVE_SPARSE_ROWS, _FEW_ROWS, peaks, subsets.max_order),
        _Bound(math.log(m / alpha) ** 2, "alpha is small", peaks),
        _Bound(_LATTICE_ROWS, _STEPS, (peaks + 3) * is_discrete),
    ]
    return bounds, _ADAPTIVE_BIAS_ROWS * subsets.products(peaks)


def _kurtosis(table: FloatArray, indices: FloatArray) -> float:
    """Average the features' kurtoses, with the more weight the larger and smoother a feature is."""
    second, fourth = np.transpose([(s.mean(), s @ s / len(s)) for s in map(np.square, table)])
    if not second.any():
        return 1.0
    kurtoses = fourth / np.where(second > 0, second, 1) ** 2
    return float(np.average(kurtoses, weights=second / indices))


def whole_rows_needed(wanted: WantedStatistics) -> int:
    """Return the n from which B's large-sample p-value holds its level, if the others do."""
    if not wanted.needs_whole:
        return 0
    spread = diagonal_spread([kernel.invariants for kernel in wanted.design.kernels])
    return math.ceil(min(_WHOLE_DIAGONAL_ROWS * spread, _NEVER))


def hybrid_rows_needed(wanted: WantedStatistics, m: int = 0) -> int:
    """Return the n from which the hybrid p-value of T holds its level.

    If ``wanted`` is only part of a test, ``m`` is the number of subsets that share the error.
    """
    is_even = all(k.invariants.peakedness < _EVEN_PEAKEDNESS for k in wanted.design.sources)
    rows = _HYBRID_BIAS_ROWS_EVEN if is_even else _HYBRID_BIAS_ROWS
    return math.ceil(rows * math.sqrt(m or len(wanted.subsets)))


def hybrid_misses_rare_levels(wanted: WantedStatistics) -> bool:
    """Say whether two nominal margins have levels too rare for a hybrid null under a score kernel.

    Those kernels put no cap on a level's weight, so a statistic jumps when two rare levels meet in
    a row. That adds √2 Π_j (mean D_j³ / energy_j^(3/2)) / n to the skewness of a pair's B_A.
    """
    design = wanted.design
    if not design.has_only(ScoreKernel):
        return False
    nominal = [k.invariants for k in design.kernels if any(k.margin.nominal) and k.exact_rank > 1]
    factors = np.array([m.sums.triple_edge / m.n**2 / m.energy**1.5 for m in nominal])
    return len(factors) > 1 and math.sqrt(2) * _top(factors, 2) / design.n > _HYBRID_SKEWNESS


def _is_discrete(margin: Margin) -> bool:
    """Say whether a margin has very few values, or one that fills most of it.

    The statistic of two such margins takes few distinct values, as that of a 2 × 2 table does.
    """
    return margin.n_distinct <= _LATTICE_VALUES or margin.run_lengths.max() > margin.n / 2


def _top(factors: FloatArray, count: int) -> float:
    """Multiply the ``count`` largest factors; an overflow gives infinity, without a warning."""
    return float(math.prod(sorted(factors.tolist())[-count:]))
