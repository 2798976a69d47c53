"""Notes on what a test's p-values can and cannot show, which are known once it has run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from .._core.subsets import ALL_SUBSETS_UP_TO
from .._null.base import Inference, Null
from .._null.parts import Parts
from .._null.replicates import ResampledNull
from .._null.rotation.pvalues import RotationNull
from .._null.specification import Specification, left_out
from .._types import BoolArray
from .._words import agreeing, join_words

# With fewer separate windows of lags than this, the test is conservative at 5%.
_FEW_WINDOWS = 12
# A reader expects ranks to reach this p-value, so a note says if they stop above it.
_EXPECTED_RESOLUTION = 0.01
# A note names this many sets of series at most.
_MOST_NAMED = 3
# Replicates within this relative distance are equal but for rounding.
_TIED = 1e-8


def on_letters(test: Specification, null: Null) -> Iterator[str]:
    """Say why a standard statistic, or its p-value, is missing."""
    by_reason: dict[str, list[str]] = {}
    for letter, why in left_out(test.design, has_target=test.has_target).items():
        by_reason.setdefault(why, []).append(letter)
    for why, letters in by_reason.items():
        yield f"{join_words(letters)} {agreeing(len(letters), 'is', 'are')} left out: {why}."
    yield from (f"{c.name} has no p-value: {why}." for c, why in null.without_pvalue.items())


def on_levels_left_out(parts: Parts) -> Iterator[str]:
    """Say if some statistics could not afford every combination of nominal levels."""
    if any(part.omits_levels for part, _ in parts.located):
        has_cure = "hybrid" in parts.test.design.nulls  # covariates limit every kernel's terms
        yield (
            "Some subsets have more combinations of levels than they can weigh, so some of those "
            "of the less frequent levels were left out."
            + (" kernel='cvm' uses them all." if has_cure else "")
        )


def on_subsets(test: Specification, significant: BoolArray) -> Iterator[str]:
    """Say what a reader of the subsets' p-values could get wrong."""
    if test.design.after_a_finding and significant.sum() > 1:
        yield test.design.after_a_finding
    is_cut = test.subsets.max_order == 2 < test.design.n_variables <= ALL_SUBSETS_UP_TO
    if is_cut and not test.has_target and not test.design.affords_every_subset:
        yield (
            "With these gaps each subset needs its own smooth fit, so by default only the pairs "
            "are tested. For larger subsets, pass max_order or nan_policy='omit'."
        )


def why_undecided(parts: Parts, inference: Inference, *, is_stored: bool) -> str:
    """Say why no p-value can reach ``alpha``, if that is so."""
    test, null, alpha = parts.test, inference.null, inference.alpha
    if not parts.tested.any():
        return "Nothing could be tested: no two variables vary together on enough complete rows."
    if inference.pvalues[test.asked] <= alpha or null.smallest_pvalue is None:
        return ""
    if isinstance(null, RotationNull) and null.is_held(test.asked, alpha):
        return (
            "The dependence rests on too few stretches of time, such as separate bursts, which "
            "could have met by accident. Test longer series."
        )
    if null.smallest_pvalue > alpha:
        return (
            f"With {round(1 / null.smallest_pvalue) - 1} resamples no p-value can reach {alpha:g}, "
            f"so the critical values are infinite. Pass n_resamples={math.ceil(1 / alpha) - 1} or "
            f"more{' to simulate_null' if is_stored else ''}."
        )
    if (smallest := _smallest_attainable(parts, null)) <= alpha:
        return ""
    cure = "If x is a table of counts, pass a row for each observation instead."
    if test.design.reuses_rows:
        cure = "Test a longer series, less any pattern that repeats."
    return (
        f"With so few rows or distinct values no p-value can reach {alpha:g}: the smallest is "
        f"about {smallest:.2g}. {cure}"
    )


def on_rotations(n: int, max_lag: int) -> Iterator[str]:
    """Say that rotation needs series that are long enough for their lags."""
    if (windows := n // (2 * max_lag + 1)) < _FEW_WINDOWS:
        cure = " Lower max_lag." if max_lag > 0 else ""
        yield (
            f"The series are short for max_lag={max_lag}: {n} rows hold only {windows} separate "
            f"windows of lags, so the test has little power.{cure}"
        )


def on_small_pvalues(inference: Inference, names: Sequence[str]) -> Iterator[str]:
    """Say where p-values come from if they are below any rank, and what keeps them from falling."""
    if not isinstance(null := inference.null, RotationNull):
        return
    smallest = min(inference.pvalues.values())
    if smallest < null.window_share > _EXPECTED_RESOLUTION:
        yield (
            f"These rotations resolve p-values down to {null.window_share:.2g}. Smaller ones come "
            "from a large-sample law."
        )
    if smallest <= inference.alpha and smallest in null.floors:
        yield (
            f"The p-values stop at {smallest:.3g}, which allows for a few stretches of time that "
            "meet by accident."
        )
    for members, floor in null.held_sets(inference.alpha)[:_MOST_NAMED]:
        yield (
            f"{join_words([names[j] for j in members])} line up better than in any rotation, but "
            f"in so few stretches of time that their p-value cannot be below {floor:.3g}."
        ).replace("series", "Series", 1)


def _smallest_attainable(parts: Parts, null: Null) -> float:
    """Estimate the smallest p-value that any arrangement could get, if it is above ``alpha``.

    With few rows or few values even the most extreme arrangement is a common one, and the test
    cannot reject. The candidates for it are the largest replicate and the rows in sorted order.
    """
    if not isinstance(null, ResampledNull) or parts.single is None:
        return 0.0  # with gaps, no one arrangement is extreme for every subset
    test = parts.test
    largest = null.replicates(test.asked)[-1:]
    smallest = float(null.tail(test.asked, largest * (1 - _TIED))[0])
    if smallest <= parts.alpha:
        return smallest
    # Rare values that coincide may be too unlikely for any replicate to have shown them.
    orders = test.design.sorted_orders()
    values = null.combiner.lowered_values(test.fastest(len(orders))(orders))
    column = null.combiner.combinations.index(test.asked)
    return min(smallest, float(null.tail(test.asked, values[:, column]).min()))
