"""The dependogram."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Outcome
from .._types import FloatArray, IntArray
from .ratios import AS_TEXT, new_axes, ratios, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Orange and grey stay apart under colour blindness and in print.
_SIGNIFICANT, _OTHER = "#d55e00", "#7b8794"
# Up to this many subsets each gets a label; beyond, the strongest few are numbered.
_MAX_LABELLED, _NUMBERED = 60, 8
# Past this ratio, a linear axis would flatten everything near the critical line.
_LINEAR_UP_TO = 4.0


def draw_dependogram(outcome: Outcome, shown: IntArray, ax: Axes | None) -> Axes:
    """Draw the subsets at positions ``shown``, in that order."""
    display, count, total = outcome._display, len(shown), len(outcome.subsets)
    every, scale = ratios(outcome)
    heights, significant, places = every[shown], display.significant[shown], np.arange(count)
    labelled = count <= _MAX_LABELLED
    labels = [_label(outcome, k) for k in shown] if labelled else []
    longest = max(map(len, labels), default=0)
    upright = longest * count > 60
    if ax is None:
        width = float(np.clip(2 + 0.2 * count, 6, 11))
        ax = new_axes(width, 4.2 + 0.06 * longest * upright)
    for marked, colour in ((~significant, _OTHER), (significant, _SIGNIFICANT)):
        ax.vlines(places[marked], 0, heights[marked], colour, lw=np.clip(150 / count, 0.4, 2))
        size = float(np.clip(400 / count, 3 if colour == _SIGNIFICANT else 1.2, 6))
        ax.plot(places[marked], heights[marked], "o", color=colour, ms=size)
    if np.isfinite(outcome.critical_values[0]):
        ax.axhline(1, color="black", lw=1, ls="--")
    _scale_axis(ax, float(heights.max()), scale)
    margin = max(0.7, 0.01 * count)
    ax.set_xlim(-margin, count - 1 + margin)
    ax.spines[["top", "right"]].set_visible(False)
    if labelled:
        size = 10 if count <= 30 else 8
        ax.set_xticks(places, labels, rotation=90 * upright, fontsize=size, **AS_TEXT)
        ax.set_xlabel(f"subset of {display.noun}")
    else:
        _mark_sizes(ax, np.array([len(outcome.subsets[k]) for k in shown]))
        _number_strongest(ax, outcome, shown, heights)
    found = len(outcome.significant_subsets)
    title = f"{found:,} of {total:,} significant at {100 * outcome.alpha:g}%"
    ax.set_title(
        f"Dependogram: {title}" + f"; the strongest {count:,}" * (count < total), loc="left"
    )
    return ax


def _label(outcome: Outcome, position: int) -> str:
    return ", ".join(map(shorten, outcome._display.members(position)))


def _scale_axis(ax: Axes, highest: float, scale: str) -> None:
    if highest <= _LINEAR_UP_TO:
        ax.set_ylim(0, max(highest, 1.0) * 1.12)
        ax.set_ylabel(scale)
        return
    decades = np.log10(highest)
    ax.set_yscale("symlog", linthresh=1, linscale=max(0.6, decades / 2))
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    ticks = [0, 0.5] + [step * 10**k for k in range(int(decades) + 1) for step in steps]
    ax.set_yticks(ticks, [f"{tick:,g}" for tick in ticks])
    ax.set_ylim(0, highest**1.12 * 1.15)
    ax.set_ylabel(f"{scale} (log scale above 1)")


def _mark_sizes(ax: Axes, sizes: IntArray) -> None:
    """Shade and label the runs of subsets of one size, if the subsets are in that order."""
    if (np.diff(sizes) < 0).any():
        ax.set_xlabel("subsets, strongest first")
        return
    values, starts, counts = np.unique(sizes, return_index=True, return_counts=True)
    for start, count in zip(starts[1::2], counts[1::2], strict=True):
        ax.axvspan(start - 0.5, start + count - 0.5, color="black", alpha=0.05, lw=0)
    roomy = counts >= len(sizes) / 60
    ax.set_xticks((starts + (counts - 1) / 2)[roomy], [str(size) for size in values[roomy]])
    ax.set_xlabel("subsets, by size")


def _number_strongest(ax: Axes, outcome: Outcome, shown: IntArray, heights: FloatArray) -> None:
    """Number the strongest significant subsets, and name them in a key beside the plot."""
    display, key = outcome._display, []
    for number, k in enumerate(display.strongest(_NUMBERED).tolist(), start=1):
        if display.significant[k]:
            place = int(np.flatnonzero(shown == k)[0])
            point = (place, float(heights[place]))
            ax.annotate(
                str(number), point, (0, 4), textcoords="offset points", ha="center", fontsize=8
            )
            key.append(f"{number}: ({_label(outcome, k)})")
    if key:
        ax.text(1.01, 1, "\n".join(key), transform=ax.transAxes, va="top", fontsize=9, **AS_TEXT)
