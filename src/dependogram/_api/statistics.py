"""The Cramér–von Mises statistics, without p-values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.combinations import combine
from .._input.groups import Groups
from .._input.repair import end_trial, lists_every_fault
from .._kernels import ties_named
from .._null.parts import Parts
from .._null.specification import Specification
from .._parallel.runner import Runner
from .._types import FloatArray, NanPolicy, TiesName, Workers
from .sample import read_sample


@dataclass(frozen=True, eq=False)
class CvmStatistics:
    """The output of `cvm_statistics`.

    Attributes
    ----------
    subsets : tuple of tuples
        The subsets, by size and then in column order.
    subset_statistics : numpy.ndarray
        B_A for each.
    statistics : dict
        L, W and L2, and B if every subset was computed. M and T need a null distribution.
    n, n_dropped, max_order : int
        Rows used, rows dropped for missing values, and the size of the largest subset.

    Examples
    --------
    >>> dg.cvm_statistics({"a": [1, 2, 3, 4], "b": [2, 1, 4, 3]}).subsets
    (('a', 'b'),)
    """

    subsets: tuple[tuple[Hashable, ...], ...] = field(repr=False)
    subset_statistics: FloatArray
    statistics: dict[str, float]
    n: int
    n_dropped: int
    max_order: int


@lists_every_fault
def cvm_statistics(
    x: Any,
    *,
    max_order: int | None = None,
    groups: Groups | None = None,
    ties: TiesName = "midrank",
    nan_policy: NanPolicy = "raise",
    workers: Workers = 1,
    progress: bool | None = None,
) -> CvmStatistics:
    """Compute B_n, each B_{A,n}, and their sums L_n and W_n, exactly.

    Parameters
    ----------
    x, max_order, groups, ties, nan_policy, workers, progress
        As in `independence_test`.

    Returns
    -------
    CvmStatistics

    Notes
    -----
    The statistics are those of Section 4 of the paper that `independence_test` cites.

    Examples
    --------
    >>> result = dg.cvm_statistics([[1, 2], [2, 1], [3, 4], [4, 3]])
    >>> round(result.statistics["B"], 6)
    0.035156
    """
    runner = Runner.requested(workers, progress)
    sample = read_sample(x, groups, ties_named(ties), nan_policy, runner)
    test = Specification.requested(sample.design, "L", max_order)
    end_trial()
    runner.advise(*test.fewer_subsets())
    observed = Parts(test, sample.orders, 0.0, runner, is_exact=True, for_null=False).statistics()
    sums = [combination for combination in test.combinations if not combination.uses_evidence]
    values = combine(sums, test.subsets, observed, np.empty(0)).tolist()
    return CvmStatistics(
        test.subsets.labelled(sample.labels),
        observed[:-1],
        {combination.name: value for combination, value in zip(sums, values, strict=True)},
        sample.table.n,
        sample.table.n_dropped,
        test.subsets.max_order,
    )
