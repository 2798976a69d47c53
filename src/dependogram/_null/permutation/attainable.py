"""The smallest p-value that data with these margins could have."""

from __future__ import annotations

from ..base import Null
from ..specification import Specification
from .replicates import ResampledNull

# Replicates within this relative distance are equal but for rounding.
_TIED = 1e-8


def smallest_attainable(test: Specification, null: Null, alpha: float) -> float:
    """Estimate the smallest p-value that any arrangement could get, if it is above ``alpha``.

    With few rows or few values even the most extreme arrangement is a common one, and the test
    cannot reject. The candidates for it are the largest replicate and the rows in sorted order.
    """
    if not isinstance(null, ResampledNull) or "parts" in test.design.algorithms:
        return 0.0  # with gaps, no one arrangement is extreme for every subset
    largest = null.replicates(test.asked)[-1:]
    smallest = float(null.tail(test.asked, largest * (1 - _TIED))[0])
    design = test.design
    if smallest <= alpha:
        return smallest
    # Rare values that coincide may be too unlikely for any replicate to have shown them.
    orders = design.sorted_orders()
    values = null.combiner.lowered_values(test.fastest(len(orders))(orders))
    column = null.combiner.combinations.index(test.asked)
    return min(smallest, float(null.tail(test.asked, values[:, column]).min()))
