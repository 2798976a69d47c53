"""The dependogram."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._findings.outcome import Display, Outcome
from .._types import IntArray
from . import membership
from .canvas import (
    AS_TEXT,
    BLUE,
    GREY,
    MAX_LEVEL_CHARACTERS,
    ORANGE,
    add_key,
    new_axes,
    paper,
    shorten,
    stacked,
)
from .ratios import ratio_axis, ratios, tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without a matrix of dots, up to this many subsets each get a label; beyond, a few are numbered.
_MAX_LABELLED, _NUMBERED = 60, 8
# Numbers closer than this share of the axis would overprint.
_TAG_SHARE = 0.02
# In inches: the panel of stems, a row of dots, and a character of an upright label.
_STEMS_HEIGHT, _ROW_HEIGHT, _CHARACTER_HEIGHT = 3.0, 0.21, 0.07


def draw_dependogram(outcome: Outcome, shown: IntArray, ax: Axes | None) -> Axes:
    """Draw the subsets at positions ``shown``, in that order."""
    display, count = outcome._display, len(shown)
    every, scale = ratios(outcome)
    rows = [] if _by_lag(outcome) else membership.rows(display, shown)
    labels = [_label(outcome, k) for k in shown] if not rows and count <= _MAX_LABELLED else []
    longest = max(map(len, labels), default=0)
    upright = longest * count > MAX_LEVEL_CHARACTERS
    if ax is None:
        below = _ROW_HEIGHT * len(rows) + _CHARACTER_HEIGHT * longest * upright
        ax = new_axes(float(np.clip(2.5 + 0.2 * count, 6.5, 12)), _STEMS_HEIGHT + 0.9 + below)
    dots = stacked(ax, [_STEMS_HEIGHT, _ROW_HEIGHT * len(rows)])[1] if rows else None
    slots = membership.share_width(ax, display.links.found[shown], widen=bool(rows))
    kinds = _kinds(display, shown, ax)
    for marked, style in kinds.values():
        places, heights = np.flatnonzero(marked), np.nan_to_num(every[shown[marked]])
        slot = float(slots[marked].min(initial=slots.max()))
        ax.vlines(places, 0, heights, style["color"], lw=np.clip(slot / 4, 0.4, 2))
        ax.plot(places, heights, **style, ms=np.clip(0.8 * slot, 2.5, 6.5))
    ax.set_ylabel(scale + ratio_axis(ax, outcome, every[shown], headroom=0.22))
    key = {label: style for label, (marked, style) in reversed(kinds.items()) if marked.any()}
    add_key(ax, key, loc="upper right", ncols=4, handletextpad=0, borderaxespad=0)
    if dots is not None:
        ax.tick_params(axis="x", bottom=False)
        colours = [(marked, style["color"]) for marked, style in kinds.values()]
        membership.draw_dots(dots, display, shown, rows, colours, slots)
        _mark_sizes(dots, display.sizes[shown], shown, shaded=ax)
    elif labels:
        size = 10 if count <= 30 else 8
        ax.set_xticks(range(count), labels, rotation=90 * upright, fontsize=size, **AS_TEXT)
        ax.set_xlabel("lag" if _by_lag(outcome) else f"subset of {display.noun}")
    else:
        _mark_sizes(ax, display.sizes[shown], shown, shaded=ax)
        _number_strongest(ax, outcome, shown)
    cut = f"; the top {count:,}" * (count < len(outcome.subsets))
    ax.set_title(f"Dependogram: {tally(outcome)}{cut}", loc="left")
    return ax


def _kinds(display: Display, shown: IntArray, ax: Axes) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return which subsets are of each kind, and how it is drawn; the most important last."""
    significant, links = display.significant[shown], display.links.found[shown]
    point = {"ls": "none", "marker": "o"}
    all_are_links = (display.significant == display.links.found).all()
    return {
        "not tested": (~display.testable[shown], {**point, "color": GREY, "marker": "x"}),
        "not significant": (
            ~significant & display.testable[shown],
            {**point, "color": GREY, "marker": ".", "zorder": 2},
        ),
        "significant, but no link": (
            significant & ~links,
            {**point, "color": BLUE, "mfc": paper(ax), "zorder": 3},
        ),
        "significant" if all_are_links else "link": (
            links,
            {**point, "color": ORANGE, "zorder": 4},
        ),
    }


def _by_lag(outcome: Outcome) -> bool:
    """Say whether each subset is one lag of one series against lag 0, so that the lag names it."""
    return outcome._display.noun == "lags" and outcome.max_order == 2


def _label(outcome: Outcome, position: int) -> str:
    """Name a subset in a few characters."""
    if outcome._display.noun == "lags":
        return ", ".join(map(str, outcome.subsets[position][_by_lag(outcome) :]))
    return ", ".join(map(shorten, outcome._display.members(position)))


def _mark_sizes(ax: Axes, sizes: IntArray, shown: IntArray, shaded: Axes) -> None:
    """Label and shade the runs of subsets of one size, if the subsets are in that order."""
    if (shown != np.arange(len(shown))).any():
        ax.set(xticks=[], xlabel="subsets, most evidence first")
        return
    if sizes[-1] == 2:
        ax.set(xticks=[], xlabel="pairs, in order")
        return
    values, starts, counts = np.unique(sizes, return_index=True, return_counts=True)
    for start, count in zip(starts[1::2], counts[1::2], strict=True):
        shaded.axvspan(start - 0.5, start + count - 0.5, color=GREY, alpha=0.12, lw=0)
    roomy = counts >= len(sizes) / _MAX_LABELLED
    ax.set_xticks((starts + (counts - 1) / 2)[roomy], [str(size) for size in values[roomy]])
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("subsets, by size")


def _number_strongest(ax: Axes, outcome: Outcome, shown: IntArray) -> None:
    """Number the links with the most evidence, and name them beside the plot."""
    display, heights, key = outcome._display, ratios(outcome)[0], []
    places = np.flatnonzero(display.links.found[shown])
    places = places[np.argsort(-display.evidence[shown[places]], kind="stable")[:_NUMBERED]]
    tags: dict[int, list[str]] = {}  # neighbours share the tag of the first
    for number, place in enumerate(places.tolist(), start=1):
        near = (other for other in tags if abs(other - place) < _TAG_SHARE * len(shown))
        tags.setdefault(next(near, place), []).append(str(number))
        key.append(f"{number}: {'lag ' * _by_lag(outcome)}{_label(outcome, shown[place])}")
    for place, numbers in tags.items():
        point, text = (place, float(heights[shown[place]])), ",".join(numbers)
        ax.annotate(text, point, (0, 4), textcoords="offset points", ha="center", fontsize=8)
    if key:
        ax.text(1.01, 1, "\n".join(key), transform=ax.transAxes, va="top", fontsize=9, **AS_TEXT)
