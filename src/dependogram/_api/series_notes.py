"""Notes on what the order of the rows shows, where that puts a test's assumptions in doubt."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from .._diagnostics.row_order import autocorrelated, drifts
from .._input.faults import join_words
from .._margins.arrangement import Ranked

# A note names this many variables at most.
_MAX_NAMED = 5
# With fewer separate windows of lags than these, the test is conservative at 5%, and a p-value of
# 1% rests on the fitted tail.
_FEW_WINDOWS, _RESOLVED_WINDOWS = 12, 100


def on_row_order(ranked: Ranked, labels: Sequence[Hashable]) -> list[str]:
    """Point series to their own test. One autocorrelated column does no harm; two do."""
    if len(found := autocorrelated(ranked)) < 2:
        return []
    return [
        f"{_named(labels, found)} are autocorrelated in row order. That is harmless if the table "
        "is only sorted. If its rows are in time order, or repeat a subject, the p-values are too "
        "small: for series, use cross_independence_test(x, max_lag=0)."
    ]


def on_permuted_series(ranked: Ranked, labels: Sequence[Hashable]) -> list[str]:
    """Say that series which are permuted should have no autocorrelation."""
    if not (found := autocorrelated(ranked)):
        return []
    return [
        f"{_named(labels, found)} {'is' if len(found) == 1 else 'are'} autocorrelated, so these "
        "p-values can be too small. Use method='shift', or test the residuals of a model."
    ]


def on_rotations(ranked: Ranked, labels: Sequence[Hashable], max_lag: int) -> list[str]:
    """Say that rotation needs stationary series, long enough for their lags."""
    notes, n = [], ranked.orders.shape[2]
    if found := [j for j in range(len(labels)) if drifts(ranked, j)]:
        notes.append(
            f"{_named(labels, found)} {'has' if len(found) == 1 else 'have'} a trend, or may be "
            "near a unit root. That can make unrelated series look dependent, or hide a real link: "
            "test their differences, or what is left once the trend is removed."
        )
    if (windows := n // (2 * max_lag + 1)) < _FEW_WINDOWS:
        notes.append(
            f"The series are short for max_lag={max_lag}: {n} rows hold only {windows} separate "
            "windows of lags, so the test has little power." + " Lower max_lag." * (max_lag > 0)
        )
    if windows < _RESOLVED_WINDOWS:
        notes.append(
            f"Rotations resolve p-values down to about {1 / windows:.2g} here. Smaller ones are "
            "extrapolated, and give only an order of magnitude."
        )
    return notes


def _named(labels: Sequence[Hashable], positions: Sequence[int]) -> str:
    names = [repr(labels[j]) for j in positions[:_MAX_NAMED]]
    names += [f"{len(positions) - _MAX_NAMED} more"] * (len(positions) > _MAX_NAMED)
    return join_words(names)
