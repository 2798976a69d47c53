"""What needs no null distribution: ranks, the empirical copula, its process, and the statistics."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core import empirical_copula as core
from .._core.combinations import combine
from .._core.mobius import mobius_term
from .._core.ranks import mid_ranks, tie_counts
from .._input.containers import split_table
from .._input.options import Groups, check_choice, check_unit_interval, find_columns
from .._input.repair import end_trial, lists_every_fault
from .._input.table import read_table
from .._kernels import ties_named
from .._kernels.cramer_von_mises import Multilinear
from .._null.parts import Parts
from .._null.specification import Specification
from .._parallel.runner import Runner
from .._types import FloatArray, NanPolicy, TiesName, Workers
from .sample import read_sample

_Formula: TypeAlias = Callable[[FloatArray], FloatArray]
# Indicators that are held at once, which bounds the memory.
_BATCH_ENTRIES = 2**18


@lists_every_fault
def ranks(x: Any, *, nan_policy: Literal["raise", "omit"] | str = "raise") -> FloatArray:
    """Rank each column from 1 to n; tied values share their mean rank.

    Parameters
    ----------
    x, nan_policy
        As in `independence_test`; x may also be a single column.

    Returns
    -------
    numpy.ndarray
        Of shape (n, d), or (n,) for a single column.

    Examples
    --------
    >>> dg.ranks([10, 30, 10, 20]).tolist()
    [1.5, 4.0, 1.5, 3.0]
    """
    _, columns = _ranked(table := split_table(x), nan_policy)
    return columns[0] if table.is_flat else columns.T.copy()


def empirical_copula(
    x: Any,
    u: ArrayLike,
    *,
    ties: TiesName = "midrank",
    nan_policy: Literal["raise", "omit"] | str = "raise",
) -> FloatArray:
    """Evaluate the empirical copula C_n.

    Parameters
    ----------
    x, ties, nan_policy
        As in `independence_test`.
    u : array_like of shape (..., d)
        Points in the unit cube.

    Returns
    -------
    numpy.ndarray of shape (...)
        The share of rows whose ranks are all at most n u.

    Notes
    -----
    This is equation (1.2) of the paper that `independence_test` cites.

    Examples
    --------
    >>> dg.empirical_copula([[1, 2], [2, 1], [3, 4], [4, 3]], [[0.5, 0.5], [0.25, 1]]).tolist()
    [0.5, 0.25]
    """
    _, columns = _ranked(x, nan_policy)
    return _at_points(core.empirical_copula, columns, u, ties)


def copula_process(
    x: Any,
    u: ArrayLike,
    subset: Iterable[Hashable] | None = None,
    *,
    ties: TiesName = "midrank",
    nan_policy: Literal["raise", "omit"] | str = "raise",
) -> FloatArray:
    """Evaluate the centred empirical copula process, or one of its Möbius terms.

    With U_j the empirical distribution function of column j's ranks over n, the process is
    √n {C_n(u) − Π U_j(u_j)}, and the term of a subset A is n^(−1/2) Σ_i Π_{j∈A} {1(R_ij ≤ n u_j)
    − U_j(u_j)}. The terms, each times the U_j of the other columns, add up to the process.

    Parameters
    ----------
    x, ties, nan_policy
        As in `independence_test`.
    u : array_like of shape (..., d)
        Points in the unit cube, in column order. With a subset of fewer than d columns, the
        points may instead have one coordinate for each of its columns, in its order.
    subset : sequence of columns, optional
        Two or more labels or positions. By default, the whole process.

    Returns
    -------
    numpy.ndarray of shape (...)

    Notes
    -----
    This is the finite-sample centring of Section 4 of the paper that `independence_test` cites.

    Examples
    --------
    >>> x = {"a": [1, 2, 3, 4], "b": [2, 1, 4, 3], "c": [4, 2, 3, 1]}
    >>> dg.copula_process(x, [[0.5, 0.5]], subset=("a", "b")).tolist()
    [0.5]
    """
    labels, columns = _ranked(x, nan_policy)
    if subset is None:
        return _at_points(core.centred_process, columns, u, ties)
    members = find_columns(subset, labels, "subset")
    if len(members) < 2 or len(set(members)) < len(members):
        raise ValueError(f"subset must name at least two columns, each once, not {subset!r}.")
    return _at_points(mobius_term, columns, u, ties, members)


def _ranked(x: Any, nan_policy: str) -> tuple[tuple[Hashable, ...], FloatArray]:
    """Return the columns' labels, and their ranks with a row for each column."""
    table = read_table(x, gaps=check_choice("nan_policy", nan_policy, ("raise", "omit")))
    return table.labels, np.array([mid_ranks(column) for column in table.columns])


def _at_points(
    formula: _Formula, ranks: FloatArray, u: ArrayLike, ties: str, members: Sequence[int] = ()
) -> FloatArray:
    """Apply a formula to the indicators of all the columns or of some, a few points at a time."""
    u, d = check_unit_interval("u", u), len(ranks)
    if u.ndim == 0 or u.shape[-1] not in (d, len(members) or d):
        raise ValueError(
            f"u must have shape (..., {d}), one coordinate for each column, not {u.shape}."
        )
    if members:
        ranks, u = ranks[members], u[..., members] if u.shape[-1] == d else u
    indicators_at = functools.partial(core.rank_indicators, ranks)
    if ties_named(ties) is Multilinear:
        indicators_at = functools.partial(core.multilinear_indicators, ranks, tie_counts(ranks))
    points = u.reshape(-1, len(ranks))
    values, step = np.empty(len(points)), max(1, _BATCH_ENTRIES // ranks.size)
    for start in range(0, len(points), step):
        values[start : start + step] = formula(indicators_at(points[start : start + step]))
    return values.reshape(u.shape[:-1])[()]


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
