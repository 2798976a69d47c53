"""The scale of evidence that the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Outcome
from .._types import FloatArray
from .canvas import ink

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past this ratio, a linear axis would flatten everything near the critical line.
_LINEAR_UP_TO = 4.0


def ratios(outcome: Outcome) -> tuple[FloatArray, str]:
    """Return each subset's statistic on a scale that all sizes share, and the scale's name."""
    if np.isinf(outcome.critical_values[0]):
        return outcome.subset_statistics / outcome._display.means, "statistic / null mean"
    return outcome.subset_statistics / outcome.critical_values, "statistic / critical value"


def ratio_axis(ax: Axes, outcome: Outcome, highest: float, headroom: float) -> str:
    """Fit the y axis to the ratios, and draw the critical line. Return a remark on the scale.

    ``headroom`` is the share of the height that is added above the highest stem.
    """
    ax.spines[["top", "right"]].set_visible(False)
    if np.isfinite(outcome.critical_values[0]):
        ax.axhline(1, color=ink(ax), lw=1, ls="--")
    if highest <= _LINEAR_UP_TO:
        ax.set_ylim(0, max(highest, 1.0) * (1 + headroom))
        return ""
    decades = np.log10(highest)
    linear = max(0.6, decades / 2)
    ax.set_yscale("symlog", linthresh=1, linscale=linear)
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    ticks = [0, *(step * 10**k for k in range(int(decades) + 1) for step in steps)]
    ax.set_yticks(ticks, [f"{tick:,g}" for tick in ticks])
    ax.set_ylim(0, highest * 10 ** (headroom * (decades + linear)))
    return "\n(log scale above 1)"


def tally(outcome: Outcome) -> str:
    """Count the significant subsets, for a title."""
    if outcome._display.undecided:
        return f"the test cannot decide at {100 * outcome.alpha:g}%"
    found, total = len(outcome.significant_subsets), len(outcome.subsets)
    return f"{found:,} of {total:,} significant at {100 * outcome.alpha:g}%"
