"""The size of a computation, as the number of elementary operations that it would take.

`choice` and `truncation` decide from these counts which null a test gets and whether its statistics
are exact, so the counts are part of the statistical rule, and they are frozen. They depend on the
shape and the ties of the data alone. A billion of them is about a second on one core, but they are
not to be refitted when a loop is tuned: that would change users' p-values. Estimates of time are
each algorithm's own, and only choose between algorithms that give the same number.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._algorithms.calculator import Truncated, WantedStatistics
from .._algorithms.features.expansion import Expansion, FeatureAlgorithm
from .._designs.base import Design
from .._kernels.base import QuadraticKernel
from .._kernels.cramer_von_mises import CramerVonMises

#: Converts a count into a rough time, for the notice of a long run and the choice of an engine.
OPERATIONS_PER_SECOND = 1e9


def exact_statistics(wanted: WantedStatistics, count: int) -> float:
    """Count the operations for the exact statistics of that many arrangements, the best way."""
    design, subsets = wanted.design, wanted.subsets
    ways = [count * (int(subsets.sizes.sum()) + 10 * subsets.d) * (2000 + design.n**2.0)]
    if design.has_only(CramerVonMises):
        ways += [count * _over_pairs_of_rows(wanted), count * _by_sorting(wanted)]
    ways += [
        feature_sums(algorithm, count)
        for algorithm in wanted.candidates(numba=True)
        if isinstance(algorithm, FeatureAlgorithm)
    ]
    return float(min(ways))


def permutations(wanted: WantedStatistics, count: int) -> float:
    """Count the operations to permute the rows that many times, and compute exact statistics."""
    return exact_statistics(wanted, count) + count * shuffle(wanted.design)


def replicate(wanted: WantedStatistics) -> float:
    """Count the operations for one permutation of many, by which their number is chosen.

    Unlike `permutations`, it allows for counting bits, and for tables of evidence.
    """
    design, subsets = wanted.design, wanted.subsets
    statistics = (exact_statistics(wanted, 1001) - exact_statistics(wanted, 1)) / 1000
    can_count_bits = design.has_only(CramerVonMises) and "sorting" in design.algorithms
    if can_count_bits and subsets.max_order == 2:
        values = sum(k.margin.n_distinct * (1 + (k.drops is not None)) for k in design.kernels)
        statistics = min(statistics, values**2 / 2 * (0.15 + design.n / 640))
    return statistics + shuffle(design) / 2 + 20.0 * len(subsets)


def truncated_statistics(truncated: Truncated) -> float:
    """Count the operations for the truncated statistics of one arrangement."""
    exact_pairs = exact_statistics(truncated.pairs, 1) if truncated.pairs else 0.0
    return feature_sums(truncated.expansion, 1) + exact_pairs


def feature_sums(algorithm: FeatureAlgorithm[Any], count: int) -> float:
    """Count the operations to plan sums of features, and to add them up that many times."""
    planning = 1e6 + 3e5 * len(set(algorithm.design.sources)) + 1000 * algorithm.size[0]
    return planning + count * one_feature_sum(algorithm)


def one_feature_sum(algorithm: FeatureAlgorithm[Any]) -> float:
    """Count the operations to add up products of features over the rows of one arrangement."""
    terms, features = algorithm.size
    per_row = 0.075 * terms + 0.8 * features + 1.5 * math.sqrt(terms)
    return per_row * algorithm.design.n + 8 * terms


def entry_sums(kernel: QuadraticKernel) -> float:
    """Count the operations for a kernel's moments, if they need all its entries; else 0."""
    margin = kernel.margin
    return (4.0 + 2 * margin.width) * margin.n_distinct**2 * kernel.needs_entry_sums


def shuffle(design: Design[Any]) -> float:
    """Count the operations to permute every source once."""
    return 25.0 * design.length * len(design.sources)


def evidence(wanted: WantedStatistics) -> float:
    """Count the operations to turn one arrangement's statistics into evidence."""
    return 160.0 * len(wanted.subsets)


def drawn(wanted: WantedStatistics) -> float:
    """Count the operations to draw and combine the remainders of one hybrid replicate."""
    return 60.0 * len(wanted.subsets)


def count_table(leading: Expansion, bins: list[int], *, by_pairs: bool) -> float:
    """Count the operations for one replicate that is drawn as counts in each margin's ``bins``."""
    if by_pairs:
        return 75 * float(leading.subsets.products(np.array(bins, dtype=float)).sum())
    cells = min(math.prod(bins), leading.design.n)
    return 5e5 + cells * (300 + one_feature_sum(leading) / leading.design.n)


def _over_pairs_of_rows(wanted: WantedStatistics) -> float:
    """Count the operations of the double sum over rows i and l, with subsets sharing products."""
    design, subsets, n = wanted.design, wanted.subsets, wanted.design.n
    columns = sum(kernel.margin.width for kernel in design.kernels)
    has_drops = any(kernel.drops is not None for kernel in design.sources)
    free, size = subsets.d - subsets.n_common, subsets.max_order - subsets.n_common

    # As one matrix product, of the subsets of half the margins or of half the size.
    half = free // 2
    by_margin = _subsets_up_to(half, size), _subsets_up_to(free - half, size)
    by_size = _subsets_up_to(free, size // 2), _subsets_up_to(free, size - size // 2)
    left, right = min(by_margin, by_size, key=math.prod)
    is_symmetric = (left, right) != by_margin and left == right
    per_pair = (4.0 if has_drops else 2.6) * columns + 0.5 * (left + right)
    per_pair += (0.035 if is_symmetric else 0.1) * left * right
    as_product = per_pair * n * (n // 2 + 1)
    if subsets.d > 22 or 2**subsets.d > 64 * len(subsets):
        return as_product

    # Few margins: through the lattice of all their subsets, eight at a time.
    passes = _subsets_up_to(max(free - 3, 0), subsets.max_order)
    if free <= 4 and columns <= 12:
        per_pair = 0.15 * columns + 0.5 * passes
    else:
        per_pair = (0.6 if has_drops or columns > subsets.d else 0.35) * columns + 0.55 * passes
    return min(as_product, per_pair * (n + 30) * ((n + 1) // 2))


def _by_sorting(wanted: WantedStatistics) -> float:
    """Count the operations of dominance sums, which serve pairs and triples of single columns."""
    design, subsets, n = wanted.design, wanted.subsets, wanted.design.n
    too_large = subsets.max_order > 3 or (wanted.needs_whole and subsets.d > 3)
    if too_large or any(kernel.margin.width > 1 for kernel in design.sources):
        return math.inf
    has_drops = any(kernel.drops is not None for kernel in design.sources)
    pairs, depth = subsets.n_pairs, math.log2(n)
    triples = max(len(subsets) - pairs, wanted.needs_whole)
    total = pairs * (180_000 + 150 * n) * (1.8 if triples else 1.0)
    total += triples * (700_000 + 45 * n * depth)
    if has_drops or triples or design.length >= 2**21:
        return total * (1.8 if has_drops else 1.0)
    per_row = 8 + 1.6 * depth
    return min(total, n * (pairs * per_row + 6 * subsets.d))


def _subsets_up_to(count: int, size: int) -> int:
    """Count the subsets of up to ``size`` of ``count`` things, the empty one included."""
    return sum(math.comb(count, k) for k in range(size + 1))
