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
_LOG_REMARK = "\n(log scale above 1)"


def ratios(outcome: Outcome) -> tuple[FloatArray, str]:
    """Return each subset's statistic on a scale that all sizes share, and the scale's name.

    A subset that could not be tested gets NaN, and so is not drawn.
    """
    unit, name = outcome.critical_values, "statistic / critical value"
    if not _has_critical_values(outcome):
        unit, name = outcome._display.null_means, "statistic / null mean"
    return outcome.subset_statistics / np.where(outcome._display.testable, unit, np.nan), name


def _has_critical_values(outcome: Outcome) -> bool:
    """Say whether any subset could have been significant."""
    return bool(np.isfinite(outcome.critical_values).any())


def ratio_axis(ax: Axes, outcome: Outcome, drawn: FloatArray, headroom: float) -> str:
    """Fit the y axis to the ratios that are drawn, and add the critical line.

    ``headroom`` is the share of the height that is left above the highest stem. Axes that share
    their y axis keep room for each other's stems. Return a remark on the scale, for the label.
    """
    ax.spines[["top", "right"]].set_visible(False)
    if _has_critical_values(outcome):
        ax.axhline(1, color=ink(ax), lw=1, ls="--")
    shared = [own for own in ax.get_shared_y_axes().get_siblings(ax) if own is not ax]
    others = [own.dataLim.y1 for own in shared if own.has_data()]
    highest = float(np.nanmax([1.0, *others, *drawn.ravel()]))
    if highest <= _LINEAR_UP_TO:
        ax.set_ylim(0, highest * (1 + headroom))
        return ""
    decades = np.log10(highest)
    linear = max(0.6, decades / 2)
    ax.set_yscale("symlog", linthresh=1, linscale=linear)
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    ticks = [0, *(step * 10**k for k in range(int(decades) + 1) for step in steps)]
    ax.set_yticks(ticks, [f"{tick:,g}" for tick in ticks])
    ax.set_ylim(0, highest * 10 ** (headroom * (decades + linear)))
    for own in shared:
        if own.get_ylabel().startswith("statistic /") and _LOG_REMARK not in own.get_ylabel():
            own.set_ylabel(own.get_ylabel() + _LOG_REMARK)
    return _LOG_REMARK


def tally(outcome: Outcome) -> str:
    """Count the significant subsets, for a title."""
    if outcome._display.undecided:
        return f"the test cannot decide at {100 * outcome.alpha:g}%"
    found, total = len(outcome.significant_subsets), len(outcome.subsets)
    untested = np.count_nonzero(~outcome._display.testable)
    counts = f"{found:,} of {total:,} significant at {100 * outcome.alpha:g}%"
    return counts + f", {untested:,} not tested" * bool(untested)
