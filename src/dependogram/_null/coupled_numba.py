"""The loop of `coupled`, in numba: the ranks of keys among some rows, without sorting again."""

from __future__ import annotations

from typing import Any

from .._algorithms.jit import loop


@loop(reorder=False)
def rank_among(order: Any, sources: Any, rows: Any, strata: Any, starts: Any, out: Any) -> None:
    """Fill ``out`` with each row's rank by stratum and then by key, for each replicate and margin.

    ``order`` lists each source's positions by increasing key, and ``rows`` gives each margin's row
    at each position, or −1. The first rank in stratum s is ``starts[s]``.
    """
    for r in range(out.shape[0]):
        for j in range(out.shape[1]):
            following, row_at, ranks = starts.copy(), rows[j], out[r, j]
            for position in order[r, sources[j]]:
                row = row_at[position]
                if row >= 0:
                    ranks[row] = following[strata[row]]
                    following[strata[row]] += 1
