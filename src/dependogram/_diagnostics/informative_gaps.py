"""Whether one margin's gaps depend on another's values. A pairwise test assumes that none do."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._linalg import product
from .._margins.arrangement import Ranked

# The check reads this many rows at most, evenly spaced.
_MAX_ROWS = 5000
# The chance that gaps at random are reported.
_FALSE_ALARM = 0.002


def informative_gaps(ranked: Ranked) -> list[tuple[int, int]]:
    """List the (a, b) for which a's gaps go with high, low, central or extreme ranks of b."""
    if ranked.present is None:
        return []
    some = np.s_[:: -(-ranked.present.shape[1] // _MAX_ROWS)]
    present, d = ranked.present[:, some].astype(np.float64), len(ranked.margins)
    ranks = np.array(
        [
            m.ranks[0].take(rows[some], mode="clip") / m.n - 1
            for m, rows in zip(ranked.margins, ranked.orders[0], strict=True)
        ]
    )
    n, gaps = np.maximum(present.sum(axis=1), 2), np.subtract(1.0, present)
    shares = product(gaps, present.T) / n  # of b's rows, in which a has a gap
    z = -special.ndtri(_FALSE_ALARM / (4 * d * d))
    excess = np.zeros((d, d))
    for values in (ranks, ranks**2):
        values = (values - ((values * present).sum(axis=1) / n)[:, None]) * present
        spread = np.sqrt(shares * (1 - shares) * (values**2).sum(axis=1) * n / (n - 1))
        # The second term allows for the long tail that rare values or rare gaps give (Bernstein).
        limit = z * spread + z * z / 3 * np.abs(values).max(axis=1) + np.finfo(float).tiny
        excess = np.maximum(excess, np.abs(product(gaps, values.T)) / limit)
    found = np.argwhere(excess > 1)
    return [(a, b) for a, b in found[np.argsort(-excess[excess > 1])].tolist()]
