"""Ranks, the empirical copula, and its process."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._algorithms.margins import sort_column
from .._input.arrays import check_unit_interval
from .._input.groups import find_columns
from .._input.options import is_multilinear
from .._input.table import is_one_dimensional, omits_missing, read_table, takes_one_table
from .._types import FloatArray

# Points times rows handled at once, to bound the memory.
_CHUNK_ENTRIES = 2**18


@takes_one_table
def ranks(x: Any, *, nan_policy: str = "raise") -> FloatArray:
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
    table = read_table(x, omit=omits_missing(nan_policy))
    columns = [ordered[places] / 2 for ordered, places in map(sort_column, table.columns)]
    return columns[0] if is_one_dimensional(x) else np.column_stack(columns)


def empirical_copula(
    x: Any, u: ArrayLike, *, ties: str = "midrank", nan_policy: str = "raise"
) -> FloatArray:
    """Evaluate the empirical copula C_n, equation (1.2) of the paper.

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

    Examples
    --------
    >>> dg.empirical_copula([[1, 2], [2, 1], [3, 4], [4, 3]], [[0.5, 0.5], [0.25, 1]]).tolist()
    [0.5, 0.25]
    """
    table = read_table(x, omit=omits_missing(nan_policy))
    points = _read_points(u, [len(table.columns)])
    return _mean_products(table.columns, points, is_multilinear(ties), centred=False)[0]


def copula_process(
    x: Any,
    u: ArrayLike,
    subset: Iterable[Hashable] | None = None,
    *,
    ties: str = "midrank",
    nan_policy: str = "raise",
) -> FloatArray:
    """Evaluate the centred empirical copula process, or one of its Möbius terms (Section 4).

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

    Examples
    --------
    >>> x = {"a": [1, 2, 3, 4], "b": [2, 1, 4, 3], "c": [4, 2, 3, 1]}
    >>> dg.copula_process(x, [[0.5, 0.5]], subset=("a", "b")).tolist()
    [0.5]
    """
    table, multilinear = read_table(x, omit=omits_missing(nan_policy)), is_multilinear(ties)
    d, root = len(table.columns), math.sqrt(table.n)
    if subset is None:
        joint, product = _mean_products(table.columns, _read_points(u, [d]), multilinear, False)
        return root * (joint - product)
    members = find_columns(subset, table.labels, "subset")
    if len(members) < 2 or len(set(members)) < len(members):
        raise ValueError(f"subset must name at least two columns, each once, not {subset!r}.")
    points = _read_points(u, [d, len(members)])
    points = points[..., members] if points.shape[-1] == d else points
    columns = [table.columns[j] for j in members]
    return root * _mean_products(columns, points, multilinear, centred=True)[0]


def _read_points(u: ArrayLike, widths: list[int]) -> FloatArray:
    points = check_unit_interval("u", u)
    if points.ndim == 0 or points.shape[-1] not in widths:
        raise ValueError(
            f"u must have shape (..., {widths[0]}), one coordinate for each column, "
            f"not {points.shape}."
        )
    return points


def _mean_products(
    columns: Sequence[NDArray[Any]], points: FloatArray, multilinear: bool, centred: bool
) -> tuple[FloatArray, FloatArray]:
    """Return the mean over rows of the indicators' product, and the product of their means."""
    n, flat = len(columns[0]), points.reshape(-1, len(columns))
    doubled = [ordered[places] for ordered, places in map(sort_column, columns)]
    counts = [np.bincount(column)[column] for column in doubled]
    joint, product = np.empty(len(flat)), np.ones(len(flat))
    step = max(1, _CHUNK_ENTRIES // n)
    for start in range(0, len(flat), step):
        some = slice(start, start + step)
        terms: Any = 1.0
        for column, count, at in zip(doubled, counts, flat[some].T[:, :, None], strict=True):
            if multilinear:  # a ramp across the ranks that the tied values share
                indicators = np.clip((n * at - (column - count - 1) / 2) / count, 0.0, 1.0)
            else:
                indicators = 1.0 * (column / (2 * n) <= at)
            means = indicators.mean(axis=1)
            product[some] *= means
            terms = terms * (indicators - means[:, None] if centred else indicators)
        joint[some] = terms.mean(axis=1)
    return joint.reshape(points.shape[:-1])[()], product.reshape(points.shape[:-1])[()]
