"""Notes on what rotations can and cannot show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._core.combinations import Combination
from .._input.faults import join_words
from .._null.inference import Inference
from .._null.rotation.pvalues import RotationNull

# With fewer separate windows of lags than this, the test is conservative at 5%.
_FEW_WINDOWS = 12
# A reader expects ranks to reach this p-value, so a note says if they stop above it.
_EXPECTED_RESOLUTION = 0.01
# A note names this many sets of series at most.
_MOST_NAMED = 3


def on_rotations(n: int, max_lag: int) -> list[str]:
    """Say that rotation needs series that are long enough for their lags."""
    if (windows := n // (2 * max_lag + 1)) >= _FEW_WINDOWS:
        return []
    return [
        f"The series are short for max_lag={max_lag}: {n} rows hold only {windows} separate "
        "windows of lags, so the test has little power." + " Lower max_lag." * (max_lag > 0)
    ]


def on_small_pvalues(inference: Inference, names: Sequence[str]) -> Iterator[str]:
    """Say where p-values come from if they are below any rank, and what keeps them from falling."""
    if not isinstance(null := inference.null, RotationNull):
        return
    smallest = min(inference.pvalues.values())
    if smallest < null.own_share > _EXPECTED_RESOLUTION:
        yield (
            f"These rotations resolve p-values down to {null.own_share:.2g}. Smaller ones come "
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


def few_stretches(inference: Inference, asked: Combination) -> str:
    """Say so if the verdict is withheld only because the dependence could be a coincidence."""
    if isinstance(null := inference.null, RotationNull) and null.is_held(asked, inference.alpha):
        return (
            "The dependence rests on too few stretches of time, such as separate bursts, which "
            "could have met by accident. Test longer series."
        )
    return ""
