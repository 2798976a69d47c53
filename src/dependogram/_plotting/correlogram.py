"""The cross-correlogram: evidence against lag, for each pair of series."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Display, Outcome
from .._types import FloatArray, IntArray
from .canvas import (
    AS_TEXT,
    GREY,
    SIGNS,
    Sign,
    add_key,
    lag_label,
    new_axes,
    ratio_axis,
    ratios,
    set_title,
    shorten,
    signs_of,
    stacked,
    tally,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Every pair of four series. More panels would each be too flat to read.
_MAX_PANELS = 6
# In inches.
_PANEL_HEIGHT = 1.5


def draw_correlogram(outcome: Outcome, ax: Axes | None) -> Axes:
    """Draw a panel for each pair of series, or for those with the most evidence."""
    display = outcome._display
    pairs = display.pairs_by_lag(_MAX_PANELS)
    every, scale = ratios(outcome)
    if ax is None:
        ax = new_axes(7.5, 1.2 + _PANEL_HEIGHT * max(len(pairs), 1.7))
    panels, used, remark = stacked(ax, [1] * len(pairs)), set(), ""
    for panel, positions in zip(panels, pairs, strict=True):
        used |= _draw_pair(panel, display, positions, every[positions])
        remark = ratio_axis(panel, outcome, every[pairs], headroom=0.3)
    panels[(len(panels) - 1) // 2].set_ylabel(scale + remark)
    panels[-1].set_xlabel(lag_label(display))
    panels[-1].locator_params(axis="x", integer=True, nbins=12)
    key = {s.name: {"color": s.colour, "marker": s.marker, "ls": ""} for s in SIGNS if s in used}
    place = {"loc": "upper right", "bbox_to_anchor": (1, 0), "borderaxespad": 1.9}
    add_key(panels[-1], key, ncols=3, handletextpad=0, **place)
    set_title(
        ax, display, f"Dependence by lag: {tally(outcome)}{_left_out(outcome, pairs)}", loc="left"
    )
    return ax


def _draw_pair(ax: Axes, display: Display, positions: IntArray, heights: FloatArray) -> set[Sign]:
    """Draw one pair's stems, and return the signs of the significant ones."""
    lags, significant = np.arange(len(positions)) - display.max_lag, display.significant[positions]
    signs = signs_of(display, positions[significant])
    size = float(np.clip(300 / len(lags), 2, 7))
    kinds = [(~significant, GREY, ".")]
    kinds += [(np.array([signs.get(k) is s for k in positions]), s.colour, s.marker) for s in SIGNS]
    for marked, colour, marker in kinds:
        ax.vlines(lags[marked], 0, heights[marked], colour, lw=size / 3.5)
        ax.plot(lags[marked], heights[marked], marker, color=colour, ms=size)
    ax.set_xlim(lags[0] - 0.6, lags[-1] + 0.6)
    first, second = (shorten(display.names[j]) for j in display.variables_of(positions[0]))
    style = {"transform": ax.transAxes, "va": "top", "fontsize": 9, **AS_TEXT}
    ax.text(0.01, 0.99, f"← {second} leads {first}", ha="left", **style)
    ax.text(0.99, 0.99, f"{first} leads {second} →", ha="right", **style)
    return set(signs.values())


def _left_out(outcome: Outcome, pairs: IntArray) -> str:
    """Say, for the title, which subsets have no panel."""
    total, cuts = outcome._display.n_pairs // pairs.shape[1], []
    if len(pairs) < total:
        cuts.append(f"the {len(pairs)} of {total:,} pairs with the most evidence")
    if outcome.max_order > 2:
        cuts.append("pairs only: plot(top=30) draws larger subsets too")
    return f"\n({'; '.join(cuts)})" if cuts else ""
