"""Notes on missing values."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from .._diagnostics.informative_gaps import informative_gaps
from .._margins.arrangement import Ranked

# A note names this many pairs of variables at most.
_MAX_NAMED = 5


def on_gaps(ranked: Ranked, labels: Sequence[Hashable]) -> list[str]:
    """Say if the gaps of one variable follow the values of another."""
    if not (found := informative_gaps(ranked)):
        return []
    listed = "; ".join(f"{labels[a]!r} by {labels[b]!r}" for a, b in found[:_MAX_NAMED])
    return [
        f"Whether a value is missing is predicted by another variable ({listed}"
        f"{'; ...' * (len(found) > _MAX_NAMED)}). The p-values of their subsets can then be wrong: "
        "test those columns alone, with nan_policy='omit'."
    ]
